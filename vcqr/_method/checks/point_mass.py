"""Atoms of the response at the fitted quantile, where it has no density."""

import numpy as np

from vcqr import _calibration as calibration
from vcqr import _flags as flags
from vcqr._flags import Flag
from vcqr._local.sample import Sample
from vcqr._local.window import Window
from vcqr._memo import memoized
from vcqr._types import Floats, Positions


def point_mass(window: Window, fit: np.void, residual: Floats) -> list[Flag]:
    """Look for ties that hold the fit.

    The excess counts the rows on the fit beyond its coefficients. Their share, against the noise of
    the mean score, is how many standard errors the truth could move before the fit would. The fit
    is held as well if the rows within that reach of it have only a few responses among them,
    or very common ones. Finer rounding that the covariates smooth over does no harm, and passes.
    """
    m, excess, ties = len(residual), int(fit["excess"]), ties_of(window.sample)
    share, count, twins = fit["ties"].tolist()
    if (
        ties is not None
        and twins > 1
        and excess < m / 3
        and _all_repeated(ties[window.places], residual)
    ):
        return [flags.ALL_REPEATED]
    if excess > fit["reach"]:
        commonest = 1 if ties is None else np.bincount(ties[window.places]).max()
        flag = flags.REPRODUCED_RESPONSE if excess - commonest > m / 3 else flags.ATOM_ON_FIT
        return [(flags.CONSTANT_RESPONSE if commonest == m else flag)(excess=excess, rows=m)]
    if share > calibration.TIED_SHARE or count < calibration.FEW_UNITS:
        return [flags.COMMON_RESPONSE(share=share)]
    return []


@memoized
def ties_of(sample: Sample) -> Positions | None:
    """A code for the response at each place, unless all are distinct."""
    y = sample.y[sample.geometry.rows]
    return None if np.diff(np.sort(y)).all() else np.unique(y, return_inverse=True)[1]


def _all_repeated(ties: Positions, residual: Floats) -> bool:
    """Whether no row is unique in its response and residual, as when each comes twice."""
    counts = np.unique(ties + 1j * residual.round(9), return_counts=True)[1]
    return bool(counts.min() > 1 and len(counts) > calibration.FEWEST_ROWS)

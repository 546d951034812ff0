"""Atoms of the response at the fitted quantile, where it has no density."""

import math

import numpy as np

from vcqr import _calibration as calibration
from vcqr import _flags as flags
from vcqr._flags import Flag
from vcqr._local.sample import Sample
from vcqr._local.window import Window
from vcqr._memo import memoized
from vcqr._types import Floats, Positions
from vcqr._vectors import effective_size


def point_mass(window: Window, residual: Floats, excess: int, tau: float) -> list[Flag]:
    """Look for ties that hold the fit.

    `excess` counts the rows on the fit beyond its coefficients. Their share, against the noise of
    the mean score, is how many standard errors the truth could move before the fit would. The fit
    is held as well if the rows within that reach of it have only a few responses among them,
    or very common ones. Finer rounding that the covariates smooth over does no harm, and passes.
    """
    m, ties = len(residual), _ties(window.sample)
    reach = math.ceil(m * calibration.STUCK * math.sqrt(tau * (1 - tau) / window.size))
    if ties is not None and excess < m / 3 and _all_repeated(ties[window.rows], residual):
        return [flags.ALL_REPEATED]
    if excess > reach:
        commonest = 1 if ties is None else np.bincount(ties[window.rows]).max()
        flag = flags.REPRODUCED_RESPONSE if excess - commonest > m / 3 else flags.ATOM_ON_FIT
        return [(flags.CONSTANT_RESPONSE if commonest == m else flag)(excess=excess, rows=m)]
    if ties is not None:
        near = np.argpartition(np.abs(residual), min(2 * reach, m - 1))[: 2 * reach]
        own, weights = ties[window.rows], window.weights
        share = np.average(np.bincount(own, weights)[own[near]], weights=weights[near])
        count = effective_size(np.bincount(own[near], weights[near]).astype(float))
        if share > calibration.TIED_SHARE or count < calibration.FEW_UNITS:
            return [flags.COMMON_RESPONSE(share=share)]
    return []


@memoized
def _ties(sample: Sample) -> Positions | None:
    """A code for each value of the response, unless all are distinct."""
    values, codes = np.unique(sample.y, return_inverse=True)
    return codes if len(values) < len(codes) else None


def _all_repeated(ties: Positions, residual: Floats) -> bool:
    """Whether no row is unique in its response and residual, as when each comes twice."""
    if np.count_nonzero((ties == ties[0]) & (np.abs(residual - residual[0]) < 1e-9)) == 1:
        return False
    counts = np.unique(ties + 1j * residual.round(9), return_counts=True)[1]
    return bool(counts.min() > 1 and len(counts) > calibration.FEWEST_ROWS)

"""Atoms of the response at the fitted quantile, where it has no density."""

import math

import numpy as np

from vcqr import _calibration as calibration
from vcqr import _flags as flags
from vcqr._flags import Flag
from vcqr._local.window import Window
from vcqr._memo import memoized
from vcqr._method.influence import Linearization
from vcqr._types import Floats, Positions


def point_mass_in(linear: Linearization) -> list[Flag]:
    """`point_mass` for an unpenalised fit."""
    fit = linear.fit
    if not fit.solution.converged:
        return []
    return point_mass(fit.window, fit.solution.residual, fit.excess_on_fit, linear.band[1], fit.tau)


def point_mass(
    window: Window, residual: Floats, excess: int, nearness: Floats, tau: float
) -> list[Flag]:
    """Look for ties that hold the fit, or that are common among the responses near it.

    `excess` counts the rows on the fit beyond its coefficients. Their share, against the noise of
    the mean score, is how many standard errors the truth could move before the fit would. Rounding
    that the covariates smooth over does no harm, and passes.
    """
    m, ties = len(window.y), _ties(window)
    if ties is None and _all_repeated(window, residual):
        return [flags.ALL_REPEATED]
    if excess / m > calibration.STUCK * math.sqrt(tau * (1 - tau) / window.size):
        return [_why_on_fit(window, excess)(excess=excess, rows=m)]
    if ties is not None and nearness.any():
        mass = np.bincount(ties, window.weights)[ties] - window.weights
        share = float((mass * nearness).sum() / nearness.sum())
        if share > calibration.TIED_SHARE:
            return [flags.COMMON_RESPONSE(share=share)]
    return []


def _why_on_fit(window: Window, excess: int) -> Flag:
    m, ties = len(window.y), _ties(window)
    commonest = 1 if ties is None else np.bincount(ties).max()
    if commonest == m:
        return flags.CONSTANT_RESPONSE
    return flags.REPRODUCED_RESPONSE if excess - commonest > m / 3 else flags.ATOM_ON_FIT


@memoized
def _ties(window: Window) -> Positions | None:
    """A code for each value of the response, if any value is at all common."""
    ordered = np.sort(window.y)
    run = max(4, len(ordered) // 100)
    return ordered.searchsorted(window.y) if (ordered[run:] == ordered[:-run]).any() else None


def _all_repeated(window: Window, residual: Floats) -> bool:
    """Whether no row is unique in its response and residual, as when each comes twice."""
    if np.count_nonzero(window.y == window.y[0]) == 1:
        return False
    return bool(np.unique(window.y + 1j * residual.round(9), return_counts=True)[1].min() > 1)

"""The penalties of the two group lassos, which lie just above the largest score of mere noise."""

import math
from functools import lru_cache

from scipy.special import chdtri, ndtri

from vcqr import _calibration as calibration
from vcqr._local.window import Window
from vcqr._types import Floats


def pilot_penalty(window: Window, tau: float, factor: float) -> float:
    """lambda_b, of Step 1."""
    factor *= _chi_ratio(1 + window.sample.geometry.dimensions, 2, window.n_covariates)
    return factor * math.sqrt(tau * (1 - tau) * _largest_null_square(window) / window.size)


def debias_rule(window: Window, factor: float, size: float) -> float:
    """lambda_V over rms(V Gamma), for a Hessian made of `size` effective rows."""
    factor *= _chi_ratio((1 + window.sample.geometry.dimensions) ** 2, 4, window.n_covariates)
    largest = math.sqrt(_largest_null_square(window)) + calibration.DEBIAS_MARGIN
    return factor * largest / math.sqrt(size)


def by_strength(strength: Floats) -> list[int]:
    """The covariates of positive strength, strongest first."""
    return sorted((strength > 0).nonzero()[0].tolist(), key=strength.item, reverse=True)


@lru_cache
def normal_density(tau: float) -> float:
    """The standard normal's density at its quantile tau."""
    return math.exp(-(float(ndtri(tau)) ** 2) / 2) / math.sqrt(2 * math.pi)


def _largest_null_square(window: Window) -> float:
    return 2 * math.log(calibration.PENALTY_ODDS * window.n_covariates)


@lru_cache
def _chi_ratio(entries: int, calibrated: int, n_covariates: int) -> float:
    """How much longer the largest null score is with more entries than the penalty was set for."""
    tail = 1 / (calibration.PENALTY_ODDS * n_covariates)
    return math.sqrt(chdtri(max(entries, calibrated), tail) / chdtri(calibrated, tail))

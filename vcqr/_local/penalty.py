"""How large a score of mere noise can be: the penalties of the two group lassos lie just above it.

Design effects are the factors by which dependence between the rows raises a score's variance.
"""

import math
from functools import lru_cache

import numpy as np
from scipy.special import chdtri, ndtri

from vcqr import _calibration as calibration
from vcqr._covariance.sandwich import Clustered
from vcqr._kernels import accumulate
from vcqr._local.window import Window
from vcqr._memo import memoized
from vcqr._types import Floats
from vcqr._vectors import squares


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


def design_effects(window: Window, errors: Floats) -> Floats:
    """For each group of the window's design, when it multiplies these errors.

    With a and b for the two factors' own design effects, that of their product is Moulton's in
    clusters, and (ab + 1) / (a + b) in time, as for two AR(1) series. Two ways' excesses add up.
    """
    effects, weights = np.ones(window.design.n_groups), window.weights
    for way in window.ways:
        values = np.array([weights * (errors - (weights * errors).sum()), weights])
        if way.blocks is not None and values[0].any():
            own, size = squares(way.blocks.sums(values)) / squares(values)
            ratios = _cluster_ratios(window, way.blocks)
            divisor = max(size - 1, own - 1, 1e-9) if way.blocks is way else own + ratios
            effects += max(own - 1, 0) * np.maximum(ratios - 1, 0) / divisor
    return effects


@memoized
def _cluster_ratios(window: Window, blocks: Clustered) -> Floats:
    """The design effects for errors that are equal within the blocks."""
    return accumulate.cluster_ratios(window.design, window.weights, blocks.codes, len(blocks.units))

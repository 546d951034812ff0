"""The Gaussian multiplier bootstrap, with no refitting.

A draw is sum_u xi_u phi_u over the independent units u (rows or clusters), with standard normal
multipliers xi and the estimates' influences phi. Estimated standard errors give the statistics
Student tails, so maxima are compared on the scale of normal scores.
"""

from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from vcqr._covariance.influence import Influences, correlation, correlation_of, loadings
from vcqr._input.arrays import as_count
from vcqr._types import Floats

DRAWS, SEED = 2000, 0  # the defaults
_DRAWS_AT_ONCE = 128


def to_normal(statistic: Floats, df: Floats) -> Floats:
    """The size of the standard normal that is as rare as this Student statistic."""
    return -ndtri(np.maximum(stdtr(df, -np.abs(statistic)), 1e-300))


def to_student(size: float, df: Floats) -> Floats:
    """The inverse of `to_normal`."""
    return -stdtrit(df, ndtr(-size))


def generator_for(n_draws: int, random_state: Any) -> np.random.Generator:
    """Check both arguments."""
    try:
        generator = np.random.default_rng(random_state)
    except (TypeError, ValueError):
        raise ValueError(
            f"random_state must be None, a seed or a Generator, not {random_state!r:.60}."
        ) from None
    if as_count(n_draws, "n_draws", minimum=20) > 10**8:
        raise ValueError("n_draws must be at most 100,000,000.")
    return generator


def draw(influences: Influences, n_draws: int, generator: np.random.Generator) -> Floats:
    """Draws of the standardised errors, (estimates, n_draws)."""
    if len(influences[0].covariance.ways) > 1:  # No loadings give a two-way correlation.
        return _with_correlation(correlation(influences), n_draws, generator)
    matrix = loadings(influences)
    count, n_units = matrix.shape
    if count > n_units:
        dense = matrix.toarray()
        sizes = np.diff([*range(0, n_draws, _DRAWS_AT_ONCE), n_draws])
        return np.hstack([dense @ generator.standard_normal((n_units, size)) for size in sizes])
    # Given the data the draws are exactly normal with this correlation, so it is cheaper to draw
    # one number per estimate than one per unit. The order of the rows then has no effect either.
    return _with_correlation(correlation_of(matrix), n_draws, generator)


def _with_correlation(matrix: Floats, n_draws: int, generator: np.random.Generator) -> Floats:
    variances, axes = np.linalg.eigh(matrix)
    root = (axes * np.sqrt(np.where(variances > 1e-10, variances, 0))) @ axes.T
    return root @ generator.standard_normal((len(matrix), n_draws))


def tail_share(maxima: Floats, observed: float) -> float:
    """The bootstrap p-value, which counts the observed value as a draw."""
    return (1 + np.count_nonzero(maxima >= observed)) / (1 + len(maxima))

"""P-values adjusted across the targets, separately at each point and quantile."""

import numpy as np

from vcqr._covariance import bootstrap
from vcqr._result.estimates import Estimates
from vcqr._types import Floats

METHODS = ("holm", "bh", "romano_wolf")


def adjust(result: Estimates, method: str, n_draws: int, generator: np.random.Generator) -> Floats:
    """Targets with no answer stay NaN, and do not count as tests."""
    raw = result.p_value
    adjusted = np.full(raw.shape, np.nan)
    for cell in np.ndindex(raw.shape[:2]):
        count = np.count_nonzero(np.isfinite(raw[cell]))
        if not count:
            continue
        order = np.argsort(raw[cell], kind="stable")[:count]
        ordered, rank = raw[cell][order], np.arange(1, count + 1)
        holm = np.minimum(1, np.maximum.accumulate(ordered * rank[::-1]))
        if method == "holm":
            adjusted[cell][order] = holm
        elif method == "bh":
            adjusted[cell][order] = np.minimum.accumulate((ordered * count / rank)[::-1])[::-1]
        else:
            # Holm's and the raw p-values bound these exactly, where the draws are too few to tell.
            stepped = _romano_wolf(result, cell, order, n_draws, generator)
            adjusted[cell][order] = np.clip(stepped, ordered, holm)
    return adjusted


def _romano_wolf(
    result: Estimates,
    cell: tuple[int, ...],
    order: np.ndarray,
    n_draws: int,
    generator: np.random.Generator,
) -> Floats:
    """Compare each statistic with the largest draw among the targets not more significant."""
    draws = np.abs(bootstrap.draw(result._influence[cell][order], n_draws, generator))
    maxima = np.maximum.accumulate(draws[::-1], axis=0)[::-1]
    statistic = (result.estimate[cell] / result.std_error[cell])[order]
    observed = bootstrap.to_normal(statistic, result.df[cell][order])
    return np.maximum.accumulate(list(map(bootstrap.tail_share, maxima, observed)))

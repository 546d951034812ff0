"""Quantiles, spreads, ranks and counts of weighted values."""

import math

import numpy as np

from vcqr._types import Floats


def weighted_quantile(values: Floats, weights: Floats, share: float | Floats) -> Floats:
    """The value with `share` of the weight below it; the midpoint if that falls between two.

    The midpoint makes the quantiles of -values the mirror image.
    """
    order = np.argsort(values)
    below = np.cumsum(weights[order])
    low, high = (
        values[order[below[:-1].searchsorted(share * below[-1] * nudge)]]
        for nudge in (1 - 1e-12, 1 + 1e-12)
    )
    return low + (high - low) / 2


def winsorize(values: Floats, weights: Floats, share: float = 0.05) -> Floats:
    """Move in the values that lie further from the bulk than its own length.

    The bulk leaves out this share of the weight at each end.
    """
    low, high = weighted_quantile(values, weights, np.array([share, 1 - share]))
    margin = high - low or np.inf
    return values.clip(low - margin, high + margin)


def winsorized_deviation(values: Floats, weights: Floats) -> float:
    """The standard deviation after `winsorize`, or 1 for a constant.

    It is worked out in units of the range, so that no square overflows.
    """
    values = winsorize(values, weights)
    if not (extent := float(np.ptp(values))):
        return 1.0
    share, position = weights / weights.sum(), (values - values.min()) / extent
    position -= (share * position).sum()
    return extent * math.sqrt((share * position**2).sum()) or 1.0


def shares_below(weights: Floats) -> Floats:
    """The share of the weight before each row, and then 1."""
    return np.append(0, weights.cumsum()) / weights.sum()


def midranks(values: Floats, weights: Floats) -> Floats:
    """Each value's place from -1 to 1, by the weight below it. Ties share their middle."""
    order = np.argsort(values)
    ordered, below, ranks = values[order], shares_below(weights[order]), np.empty(len(values))
    ends = np.flatnonzero(np.concatenate([[True], ordered[1:] != ordered[:-1], [True]]))
    ranks[order] = np.repeat(below[ends[:-1]] + below[ends[1:]] - 1, np.diff(ends))
    return ranks

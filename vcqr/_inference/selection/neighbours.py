"""A test of whether rows that are neighbours in the index err together."""

import math

import numpy as np

from vcqr._calibration import HARMFUL_BIAS
from vcqr._inference.windows.window import Window
from vcqr._types import Floats
from vcqr._vectors import squares, unit_direction

_FEWEST_PLACES = 20  # With fewer, the statistic is far from normal.
_LAGS = {1: (1,), 2: (1, 2, 3)}  # A place has two neighbours on a line, and six on a plane.


def serial_statistic(window: Window, direction: Floats, score: Floats) -> float:
    """Evidence that dependence between neighbours inflates the variance of direction @ score.

    It is the sum of the scores' products over all pairs at the same or at adjacent places, over its
    standard error. That is reported only if the direction is persistent too, so that it matters.
    It is 0 where the dependence between rows is allowed for.
    """
    if window.dependence.inflates or not len(window.basis.offsets):
        return 0.0
    sites, lags = window.site_ranks, _LAGS[len(window.basis.offsets)]
    if sites.max() + 1 < _FEWEST_PLACES:
        return 0.0

    def products(values: Floats) -> float:
        sums = np.bincount(sites, values)
        adjacent = sum(np.einsum("i,i", sums[lag:], sums[:-lag]) for lag in lags)
        return float(adjacent + (squares(sums) - squares(values)) / 2)

    score = unit_direction(score)
    total, variance = products(score), products(score**2)
    if not (total > 0 and variance > 0):
        return 0.0
    correlation = len(score) * total / products(np.ones(len(score)))
    inflation = 1 + 2 * correlation * products(unit_direction(direction))
    harmful = inflation > 1 + HARMFUL_BIAS**2  # This costs as much coverage as that bias would.
    return total / math.sqrt(variance) if harmful else 0.0

"""A test of whether rows that are neighbours in the index err together."""

import math

import numpy as np

from vcqr._calibration import HARMFUL_BIAS
from vcqr._inference.windows.window import Window
from vcqr._types import Floats
from vcqr._vectors import unit_direction

_FEWEST_PLACES = 20  # With fewer, the statistic is far from normal.


def serial_statistic(window: Window, direction: Floats, score: Floats) -> float:
    """Evidence that dependence between neighbours inflates the variance of direction @ score.

    It is the sum of the scores' products over all pairs at the same or at adjacent places, over its
    standard error. That is reported only if the direction is persistent too, so that it matters.
    It is 0 where the dependence between rows is allowed for.
    """
    if window.dependence.inflates or not len(window.basis.offsets):
        return 0.0
    neighbours = window.neighbourhood
    if neighbours.n_places < _FEWEST_PLACES:
        return 0.0
    direction, score = map(unit_direction, (direction, score))
    total, variance = neighbours.products(score), neighbours.products(score**2)
    correlation = len(score) * total / neighbours.products(np.ones(len(score)))
    inflation = 1 + 2 * correlation * neighbours.products(direction)
    harmful = inflation > 1 + HARMFUL_BIAS**2  # This costs as much coverage as that bias would.
    return total / math.sqrt(variance) if harmful and variance > 0 else 0.0

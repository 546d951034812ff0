"""A test of whether rows that are neighbours in the index err together."""

import math
from functools import partial

import numpy as np

from vcqr._calibration import HARMFUL_BIAS
from vcqr._inference.windows.window import Window
from vcqr._kernels import accumulate
from vcqr._types import Floats
from vcqr._vectors import unit_direction

_FEWEST_PLACES = 20  # With fewer, the statistic is far from normal.
# By the number of index columns: the lags to look at, and the share of the inflation that they
# show. Over two columns, the rows' order brings only some neighbours together.
_LAGS = {1: (1, 1), 2: (6, 1 / 3)}


def serial_statistic(window: Window, direction: Floats, score: Floats) -> float:
    """Evidence that dependence between neighbours inflates the variance of direction @ score.

    It is the sum of the scores' products over all pairs at the same or at adjacent places, over its
    standard error. That is reported only if the direction is persistent too, so that it matters.
    It is 0 where the dependence between rows is allowed for.
    """
    if window.dependence.inflates or not len(window.basis.offsets):
        return 0.0
    sites, (n_lags, shown) = window.site_ranks, _LAGS[len(window.basis.offsets)]
    if (n_places := sites.max() + 1) < _FEWEST_PLACES:
        return 0.0
    products = partial(accumulate.lag_products, places=sites, n_places=n_places, n_lags=n_lags)
    score = unit_direction(score)
    totals, variance = products(score), products(score**2).sum()
    if not (totals.sum() > 0 and variance > 0):
        return 0.0
    correlations = len(score) * totals / products(np.ones(len(score)))
    inflation = 1 + 2 * (correlations * products(unit_direction(direction))).sum() / shown
    harmful = inflation > 1 + HARMFUL_BIAS**2  # This costs as much coverage as that bias would.
    return float(totals.sum() / math.sqrt(variance)) if harmful else 0.0

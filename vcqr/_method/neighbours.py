"""A test of whether rows that are neighbours in the index err together."""

import math

import numpy as np

from vcqr import _calibration as calibration
from vcqr._geometry.base import Geometry
from vcqr._kernels import accumulate
from vcqr._local.window import Window
from vcqr._memo import memoized
from vcqr._types import Floats, Positions
from vcqr._vectors import effective_size


def serial_statistic(window: Window, direction: Floats, score: Floats) -> float:
    """Evidence that dependence between neighbours inflates the variance of direction @ score.

    It is the sum of the scores' products over all pairs at the same or at adjacent places, over its
    standard error. That is reported only if the direction is persistent too, so that it matters.
    It is 0 where the dependence between rows is allowed for, and where the index is heaped: rows
    that share a favourite value are no series.
    """
    dimensions = len(window.basis.offsets)
    if not (window.covariance.independent_rows and dimensions) or _is_heaped(
        window.sample.geometry
    ):
        return 0.0
    places, (n_lags, shown) = _places(window), calibration.NEIGHBOUR_LAGS[dimensions]
    if (n_places := places.max() + 1) < calibration.FEWEST_PLACES:
        return 0.0
    total, variance, persistence = accumulate.neighbour_products(
        direction, score, places, n_places=n_places, n_lags=n_lags
    )
    # Such a rise in the variance costs as much coverage as the bias would.
    harmful = 2 * persistence / shown > calibration.HARMFUL_BIAS**2
    return total / math.sqrt(variance) if harmful and total > 0 and variance > 0 else 0.0


@memoized
def _is_heaped(geometry: Geometry) -> bool:
    if geometry.dimensions != 1 or geometry.scale.origin is not None:
        return False
    counts = np.bincount(geometry.value_codes[geometry.rows]).astype(np.float64)
    return effective_size(counts) < calibration.HEAPED * len(counts)


@memoized
def _places(window: Window) -> Positions:
    """Each row's number among the window's distinct values of the index."""
    codes = window.sample.geometry.value_codes[window.rows]
    steps = np.diff(codes, prepend=codes[0])
    # A window of all the rows, which has every value, is in their own order.
    return codes if steps.min() < 0 else np.cumsum(steps > 0)

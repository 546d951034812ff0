"""Fitted quantiles that pass a limit of the response, whether or not the user has named it."""

import numpy as np
from scipy.special import ndtri

from vcqr import _calibration as calibration
from vcqr import _flags as flags
from vcqr._covariance.influence import Influence
from vcqr._flags import Flag
from vcqr._local.sample import Sample
from vcqr._local.window import Window
from vcqr._memo import memoized
from vcqr._types import Floats
from vcqr._vectors import squares, unit_direction, unit_length

_ON_LIMIT = 1e-7  # of the response's spread
_FEWEST_IN_HEAP, _HEAP_RATIO = 5, 3  # rows; and times the rows at each of the next few values


def limits_reached(
    window: Window, residual: Floats, scale: float, influence: Influence | None
) -> list[Flag]:
    """A row whose fitted quantile is beyond a limit can only err to one side, and so pulls the fit.

    The sum of those rows' influences estimates the bias.
    """
    limits = window.sample.limits
    if limits is None and not _heaps(window.sample):
        return []
    fitted = window.sample.y[window.rows] - scale * residual
    if limits is not None:
        if influence is None:
            return []
        lower, upper = limits[:, window.rows]
        beyond = squares(
            unit_direction(influence.directions[0])[(fitted < lower) | (fitted > upper)]
        )
        return [flags.STILL_CENSORED] * bool(beyond > calibration.CENSORED_SHARE)
    for side, limit, share in _heaps(window.sample):
        reached = side * (fitted - limit) > -_ON_LIMIT * scale
        harmful = window.weights[reached & (residual == 0)].sum() > calibration.CENSORED_SHARE / 2
        if influence is not None and reached.any() and not harmful:
            pulls = unit_direction(influence.directions[0] * influence.score)[reached]
            harmful = abs(pulls.sum()) > calibration.HARMFUL_BIAS and (
                abs(unit_length(pulls).sum()) > -ndtri(calibration.FALSE_ALARMS)
            )
        if harmful:
            pair = f"({limit:.10g}, None)" if side < 0 else f"(None, {limit:.10g})"
            end = "least" if side < 0 else "greatest"
            return [flags.CENSORED(share=share, end=end, pair=pair)]
    return []


@memoized
def _heaps(sample: Sample) -> list[tuple[int, float, float]]:
    """At the least and the greatest response: the side, the value, and its share of the rows."""
    y, found = sample.y[sample.geometry.rows], []
    for side, limit in ((-1, y.min()), (1, y.max())):
        if (count := np.count_nonzero(y == limit)) >= _FEWEST_IN_HEAP and count < len(y):
            next_counts = np.unique(-side * y, return_counts=True)[1][1:6]
            if len(next_counts) == 5 and count > _HEAP_RATIO * np.median(next_counts):
                found.append((side, float(limit), float(count / len(y))))
    return found

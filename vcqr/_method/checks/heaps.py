"""Heaps in the response: at a limit that the fitted quantiles pass, or at the quantile itself."""

import numpy as np
from scipy.special import ndtri

from vcqr import _calibration as calibration
from vcqr import _flags as flags
from vcqr._covariance.influence import Influence
from vcqr._flags import Flag
from vcqr._local.sample import Sample
from vcqr._local.window import Window
from vcqr._memo import memoized
from vcqr._types import Floats, Positions
from vcqr._vectors import squares, unit_direction, unit_length

_ON_LIMIT = 1e-7  # of the response's spread
_FEWEST_IN_HEAP, _HEAP_RATIO = 5, 3  # rows; and times the rows at each of the next few values


def limits_reached(
    window: Window, residual: Floats, scale: float, influence: Influence | None
) -> list[Flag]:
    """A row whose fitted quantile is beyond a limit can only err to one side, and so pulls the fit.

    The sum of those rows' influences estimates the bias.
    """
    limits, heaps = window.sample.limits, _heaps(window.sample)
    if limits is None and not heaps:
        return []
    fitted = window.sample.y[window.rows] - scale * residual
    if limits is not None and influence is not None:
        lower, upper = limits[:, window.rows]
        beyond = unit_direction(influence.directions[0])[(fitted < lower) | (fitted > upper)]
        if squares(beyond) > calibration.CENSORED_SHARE:
            return [flags.STILL_CENSORED]
    for side, limit, share in heaps:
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
    for side, limit in () if sample.heaps_are_real else ((-1, y.min()), (1, y.max())):
        if (count := np.count_nonzero(y == limit)) >= _FEWEST_IN_HEAP and count < len(y):
            next_counts = np.unique(-side * y, return_counts=True)[1][1:6]
            if len(next_counts) == 5 and count > _HEAP_RATIO * np.median(next_counts):
                found.append((side, float(limit), float(count / len(y))))
    return found


def point_mass(window: Window, fit: np.void, residual: Floats) -> list[Flag]:
    """Look for ties that hold the fit.

    The excess counts the rows on the fit beyond its coefficients. Their share, against the noise of
    the mean score, is how many standard errors the truth could move before the fit would. The fit
    is held as well if the rows within that reach of it have only a few responses among them,
    or very common ones. Finer rounding that the covariates smooth over does no harm, and passes.
    """
    m, excess, ties = len(residual), int(fit["excess"]), ties_of(window.sample)
    share, count, twins = fit["ties"].tolist()
    if (
        ties is not None
        and twins > 1
        and excess < m / 3
        and _all_repeated(ties[window.places], residual)
    ):
        return [flags.ALL_REPEATED]
    if excess > fit["reach"]:
        commonest = 1 if ties is None else np.bincount(ties[window.places]).max()
        flag = flags.REPRODUCED_RESPONSE if excess - commonest > m / 3 else flags.ATOM_ON_FIT
        return [(flags.CONSTANT_RESPONSE if commonest == m else flag)(excess=excess, rows=m)]
    if share > calibration.TIED_SHARE or count < calibration.FEW_UNITS:
        return [flags.COMMON_RESPONSE(share=share)]
    return []


@memoized
def ties_of(sample: Sample) -> Positions | None:
    """A code for the response at each place, unless all are distinct."""
    y = sample.y[sample.geometry.rows]
    return None if np.diff(np.sort(y)).all() else np.unique(y, return_inverse=True)[1]


def _all_repeated(ties: Positions, residual: Floats) -> bool:
    """Whether no row is unique in its response and residual, as when each comes twice."""
    counts = np.unique(ties + 1j * residual.round(9), return_counts=True)[1]
    return bool(counts.min() > 1 and len(counts) > calibration.FEWEST_ROWS)

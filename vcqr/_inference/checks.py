"""When not to answer, and when to doubt the answer. Each reason reads "kind: detail"."""

import math

import numpy as np

from vcqr._inference.records import Estimate
from vcqr._inference.smoothing import Floats, Smoother, count_values, effective_size
from vcqr._inference.window import Window
from vcqr._input.arrays import count_of
from vcqr._input.index_scale import IndexScale

NOT_IDENTIFIED = (
    "not identified: in this window the target is constant, a function of the index or a "
    "combination of other columns, as in a full set of dummies"
)
UNINFORMATIVE = "too few rows: those near the quantile say nothing about the target"
FEW_DEGREES = 6

_FEWEST_ROWS, _FEWEST_BEYOND = 20, 4  # effective rows; with fewer there is no answer
_FEW_ROWS, _FEW_BEYOND = 50, 8  # with fewer it is flagged
_ENOUGH_ROWS, _ENOUGH_BEYOND = 100, 12  # what an automatic bandwidth widens to
_FEW_CLUSTERS = 20
_OVERSHOOT = 0.1  # of the bandwidth
_APART = 1.75  # standard errors
_TIED_SHARE = 0.15


def enough_rows(smoother: Smoother, tau: float, terms: int) -> float:
    """The effective size that an automatic window should have."""
    ordinary = min(_ENOUGH_ROWS * terms / 2, max(0.6 * len(smoother.rows), _FEW_ROWS))
    return max(ordinary, _ENOUGH_BEYOND / min(tau, 1 - tau))


def is_outside(smoother: Smoother, point: float, bandwidth: float) -> bool:
    return smoother.overshoot(point) > _OVERSHOOT * bandwidth


def judge_window(
    smoother: Smoother, scale: IndexScale, point: float, bandwidth: float, tau: float, terms: int
) -> tuple[bool, list[str]]:
    """Return whether the window can give an answer, and what is wrong with it."""
    census = smoother.census(point, bandwidth)
    size, values, tail = census.size, census.values, min(tau, 1 - tau)
    outside = is_outside(smoother, point, bandwidth)
    if not outside and values >= terms and size >= _unflagged_size(tau):
        if not census.one_sided:
            return True, []
        return True, ["extrapolated: every row of the window is far to one side of the point"]

    held = f"the window has {count_of(census.n_rows, 'row')}"
    advice = _advise(smoother, scale, point, bandwidth, tau, terms)
    if outside:
        low, high = (show_point(scale, end) for end in smoother.index[[0, -1]])
        return False, [
            f"outside the data: the index runs from {low} to {high} and {held}; "
            f"to extrapolate, {advice}"
        ]
    if census.n_rows and values < terms:
        return False, [f"too few index values: {held} at {count_of(values, 'value')}; {advice}"]
    usable = size >= max(_FEWEST_ROWS, _FEWEST_BEYOND / tail)
    if census.n_rows:
        held += f", worth {size:.0f} of equal weight and {size * tail:.1f} beyond the quantile"
    return usable, [f"too few rows: {held}; {advice}"]


def _unflagged_size(tau: float) -> float:
    return max(_FEW_ROWS, _FEW_BEYOND / min(tau, 1 - tau))


def _advise(
    smoother: Smoother, scale: IndexScale, point: float, bandwidth: float, tau: float, terms: int
) -> str:
    """Name a bandwidth that gives a comfortable window, or failing that an unflagged one."""
    start = max(bandwidth, smoother.overshoot(point) / _OVERSHOOT)
    for size in (enough_rows(smoother, tau, terms), _unflagged_size(tau)):
        wider, found = smoother.widen(point, start, size, terms)
        if found:
            return f"a bandwidth of {_show_width(scale, wider)} would do"
    [values] = count_values(smoother.index, smoother.weights)
    if values < min(terms, len(smoother.rows)):
        return f"no bandwidth would do, as the index has only {count_of(values, 'value')}"
    return f"no bandwidth would do, with {count_of(len(smoother.rows), 'row')} in all"


def few_clusters(window: Window) -> list[str]:
    if window.clusters is None:
        return []
    size = effective_size(np.bincount(window.clusters, window.weights).astype(np.float64))
    if size >= _FEW_CLUSTERS:
        return []
    count = count_of(len(window.units), "cluster")
    return [f"few clusters: the window has {count}, worth {size:.1f} of equal weight"]


def disagreement(estimate: Estimate, union: Estimate, tau: float) -> list[str]:
    """Without the union refit, an estimate is only as good as its pilot. This shows when not."""
    if estimate.directions is None or union.directions is None:
        return []
    error = max(math.hypot(*estimate.directions[0]), math.hypot(*union.directions[0]))
    apart = abs(estimate.value[0] - union.value[0]) / (error * math.sqrt(tau * (1 - tau)))
    if not apart > _APART:
        return []
    return [
        f'poor pilot: the estimate with refit="union", which does not depend on the pilot\'s '
        f"coefficients, is {apart:.1f} standard errors away"
    ]


def point_mass(window: Window, on_fit: int, rank: int, share: Floats) -> str:
    """Look for an atom: more rows on the fit than it has coefficients, or a common response.

    `share` weighs the rows near the fit.
    """
    m = len(window.y)
    if window.all_repeated:
        return "point mass: every response is repeated; if the rows are copies, cluster them"
    if on_fit >= min(2 * rank, m) and on_fit - rank > 0.01 * m:
        cause = _why_on_fit(window, on_fit)
        return f"point mass: {on_fit} of {m} rows lie exactly on the fitted quantile{cause}"
    if window.ties is not None and share.any():
        mass = np.bincount(window.ties, share)
        common = mass.argmax()
        if mass[common] > _TIED_SHARE * mass.sum() and (window.ties == common).sum() >= 5:
            percent = mass[common] / mass.sum()
            return f"point mass: {percent:.0%} of the rows near the quantile have the same response"
    return ""


def _why_on_fit(window: Window, on_fit: int) -> str:
    m = len(window.y)
    commonest = 1 if window.ties is None else np.bincount(window.ties).max()
    if commonest == m:
        return ", as the response is constant in this window"
    if on_fit - commonest > m / 2:
        return ", so the covariates reproduce the response; leave out those that contain it"
    return ""


def show_point(scale: IndexScale, point: float) -> str:
    if scale.origin is None:
        digits = 6 if abs(point) < 1e4 else 10  # Timestamps differ only in their last digits.
        return f"{point:.{digits}g}" + (" days" if scale.unit else "")
    return str(np.datetime_as_string(scale.from_numbers(point).astype("M8[s]"), unit="auto"))


def _show_width(scale: IndexScale, width: float) -> str:
    return f"{1.005 * width:.3g}" + (" days" if scale.unit else "")  # rounded up

"""Whether a window can give an answer, and which bandwidth would."""

import numpy as np

from vcqr import _calibration as calibration
from vcqr import _flags as flags
from vcqr._flags import Flag
from vcqr._input.arrays import count_of
from vcqr._kernels.columns import monomials, standardize
from vcqr._local.window import Window
from vcqr._memo import memoized
from vcqr._method.bandwidth import enough_rows
from vcqr._method.problem import Problem
from vcqr._types import Point
from vcqr._vectors import Span, squares

_COLLINEAR = 1e-5  # An aspect ratio below this is rounding error.


def window_adequacy(
    problem: Problem, point: Point, tau: float, bandwidth: float
) -> tuple[bool, list[Flag]]:
    """Return whether the window can give an answer, and what is wrong with it."""
    geometry, tail = problem.geometry, min(tau, 1 - tau)
    held = geometry.summarize(point, bandwidth)
    outside = geometry.least_bandwidth(point) > bandwidth
    enough_values = held.n_values > problem.options.degree
    if not outside and held.size >= calibration.FEWEST_ROWS and held.aspect_ratio < _COLLINEAR:
        return False, [flags.ALONG_A_LINE]
    if not outside and enough_values and held.size >= _unflagged_rows(tau):
        found = [flags.ALONG_A_LINE] * (held.aspect_ratio < calibration.LEAST_ASPECT_RATIO)
        if held.size_at_point < calibration.SIZE_AT_POINT * calibration.FEW_ROWS:
            found.append(flags.REMOTE(size=held.size_at_point))
        return True, found + [flags.EXTRAPOLATED] * held.extrapolates

    if geometry.units is not None and np.bincount(geometry.units).max() < 2:
        return False, [flags.SINGLE_ROWS]
    advice = _advise(problem, point, tau, bandwidth)
    figures = {"rows": count_of(held.n_rows, "row"), "advice": advice}
    if outside:
        return False, [geometry.outside_flag(**figures)]
    if not held.n_rows:
        return False, [flags.EMPTY(**figures)]
    if not enough_values:
        return False, [flags.FEW_VALUES(values=count_of(int(held.n_values), "value"), **figures)]
    size, beyond = held.size, held.size * tail
    usable = size >= calibration.FEWEST_ROWS and beyond >= calibration.FEWEST_BEYOND
    return usable, [flags.FEW_ROWS(size=size, beyond=beyond, **figures)]


def _unflagged_rows(tau: float) -> float:
    return max(calibration.FEW_ROWS, calibration.FEW_BEYOND / min(tau, 1 - tau))


def _advise(problem: Problem, point: Point, tau: float, bandwidth: float) -> str:
    """Name a bandwidth that gives a comfortable window, or failing that an unflagged one."""
    geometry, needed = problem.geometry, problem.options.degree + 1
    if not geometry.dimensions:
        return "more rows are needed, or a more central quantile"
    start = max(bandwidth, geometry.least_bandwidth(point))
    for size in (enough_rows(problem, tau), _unflagged_rows(tau)):
        wider, found = geometry.widen(point, start, size, needed)
        if found:
            return f"a bandwidth of {geometry.show_width(point, wider)} would do"
    values = int(geometry.summarize(point, max(wider, 2 * geometry.extent)).n_values)
    if 0 < values < min(needed, len(geometry.rows)):
        return f"no bandwidth would do, as the index has only {count_of(values, 'value')}"
    rows = count_of(len(geometry.rows), "row")
    if geometry.units is not None:
        return f"no bandwidth would do, as of {rows} only those that share a unit count"
    return f"no bandwidth would do, with {rows} in all"


@memoized
def follows_index(window: Window, target: int, may_be_constant: bool) -> bool:
    """Whether a polynomial in the index explains it, or it varies only far to one side.

    The fit itself misses these: its intercept, of low degree, leaves the curvature of a function of
    the index. The paper's design has no intercept, so there a constant may be the target.
    """
    offsets, levels = window.offsets, window.read([target])
    if not standardize(levels[0], window.weights):
        return not may_be_constant
    if len(offsets) == 1:
        for sign in (1, -1):
            side = levels[sign * offsets < calibration.NEAREST_ROW]
            if 2 * len(side) > len(window.rows) and not np.ptp(side):
                return True
    # From row to row, the squared steps of noise sum to twice its squares. With fixed effects, the
    # units' shifts would hide a smooth part.
    if not len(offsets) or (
        not window.fixed_effects and squares(np.diff(levels)) > squares(levels)
    ):
        return False
    low, extent = offsets.min(axis=1, keepdims=True), np.ptp(offsets, axis=1, keepdims=True)
    terms = monomials(2 * (offsets - low) / extent - 1, calibration.MOST_TERMS // len(offsets))
    levels = window.within(levels)
    left = Span.of(window.within(terms)).residuals(levels)
    return bool(squares(left) <= calibration.UNEXPLAINED * squares(levels))

"""Each estimate's bandwidth: the rule of thumb or the curve's own, widened to a required size."""

from vcqr import _calibration as calibration
from vcqr._local.cp import Bandwidths, bins_of
from vcqr._local.window import Window, count_terms
from vcqr._memo import memoized
from vcqr._method.problem import Problem
from vcqr._types import Floats, Point


@memoized
def pilot_bandwidth(problem: Problem, point: Point, tau: float) -> float:
    """The user's, or the rule of thumb's. Steps 1 and 2 select in this window."""
    geometry = problem.geometry
    if problem.rule is None:
        return problem.bandwidth
    bandwidth = _narrowed(problem, point)
    if geometry.least_bandwidth(point) > geometry.gap_allowance * bandwidth:
        return bandwidth
    return geometry.widen(point, bandwidth, enough_rows(problem, tau), problem.options.degree + 1)[
        0
    ]


def fit_bandwidth(
    problem: Problem, point: Point, tau: float, curve: Bandwidths | None, size: float
) -> float:
    """What the curve allows, or else the pilot's. It widens a little to hold `size` rows."""
    geometry, values = problem.geometry, problem.options.degree + 1
    bandwidth = pilot_bandwidth(problem, point, tau)
    if problem.rule is None or not geometry.dimensions:
        return bandwidth
    if curve is not None:
        bandwidth = max(curve.at(geometry, point), geometry.least_bandwidth(point))
        bandwidth, _ = geometry.widen(point, bandwidth, enough_rows(problem, tau), values)
    most = max(bandwidth, calibration.MOST_WIDENING * _narrowed(problem, point))
    return geometry.widen(point, bandwidth, size, values, most)[0]


def enough_rows(problem: Problem, tau: float) -> float:
    """The effective size to which an automatic window always widens."""
    most = max(calibration.SMALL_SAMPLE_SHARE * len(problem.geometry.rows), calibration.FEW_ROWS)
    ordinary = min(calibration.ENOUGH_ROWS * (problem.options.degree + 1) / 2, most)
    return max(ordinary, calibration.ENOUGH_BEYOND / min(tau, 1 - tau))


def rows_for(problem: Problem, n_variables: int) -> float:
    """The effective size that a local fit needs for these variables and the intercept."""
    terms = count_terms(problem.geometry.dimensions, problem.options.degree)
    doubled = 2 if problem.sample.fixed_effects else 1
    return calibration.ROWS_PER_COLUMN * terms * doubled * (n_variables + 1)


def follow_curve(problem: Problem, everywhere: Window, curve: tuple[Floats, Floats]) -> Bandwidths:
    """For local fits of a curve that has these estimates and precisions in the bins."""
    options = problem.options
    factor = calibration.QUADRATIC_FACTOR if options.degree > 1 else calibration.LINEAR_FACTOR
    factor *= options.tuning.bandwidth_scale / calibration.BANDWIDTH_SCALE
    factor *= calibration.PLANE_BANDWIDTH ** (problem.geometry.dimensions - 1)
    return bins_of(everywhere).choose([curve], factor)


@memoized
def _narrowed(problem: Problem, point: Point) -> float:
    """No window holds much more than it would of an even index.

    The tail of a skewed index sets its standard deviation, and a window that wide would hold most
    of the rows.
    """
    assert problem.rule is not None
    bandwidth, share = problem.rule
    reach = problem.geometry.reach(point, calibration.DENSE_INDEX * share)
    return problem.bandwidth * min(1.0, reach / bandwidth)

"""Each estimate's bandwidth: a rule of thumb, adapted to the rows, the controls and the target."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from vcqr import _calibration as calibration
from vcqr._local.cp import Bandwidths
from vcqr._local.fixed_effects import FixedEffects
from vcqr._local.sample import Sample
from vcqr._memo import memoized
from vcqr._method.problem import Problem, Roles
from vcqr._types import Floats, Point


def choose_bandwidths(
    problem: Problem, point: Point, tau: float, fits: Sequence[Roles]
) -> Iterator[tuple[list[Roles], list[float]]]:
    """The fits that share each bandwidth, with it and the wider ones that they may fall back on.

    A fit is split where its targets need very different windows, so that a rare target does not
    widen the others'.
    """
    initial = initial_bandwidth(problem, point, tau, fits[0].bandwidths)
    widest = _widest_bandwidth(problem, point, initial)
    widest = max(widest, curve_bandwidth(problem, point, fits[0].bandwidths))
    targets = [target for roles in fits for target in roles.targets]
    for_target = _for_targets(problem.sample, point, tau, targets, initial, widest)
    by_bandwidth = defaultdict(list)
    for roles in fits:
        least = _for_controls(problem, point, roles, initial, widest)
        pending = {target: max(for_target[target], least) for target in roles.targets}
        while pending:
            limit = calibration.SHARED_WINDOW * min(pending.values())
            alike = [target for target, bandwidth in pending.items() if bandwidth <= limit]
            by_bandwidth[max(map(pending.pop, alike))].append(roles.only(alike))
    for bandwidth, own in sorted(by_bandwidth.items()):
        if own[1:] and problem.options.is_default and problem.affords_all(point, tau, bandwidth):
            own = _merged(own)
        yield own, list(_growing(bandwidth, calibration.COARSE_STEP**2, widest))


def _merged(fits: Sequence[Roles]) -> list[Roles]:
    """With every control in them, fits differ only by their predictions, so one serves the rest."""
    apart = [roles for roles in fits if any(one.is_nonlinear for one in roles.predictions.values())]
    alike = {
        target: roles.predictions[target]
        for roles in fits
        if roles not in apart
        for target in roles.targets
    }
    return apart + [Roles(tuple(alike), predictions=alike)] * bool(alike)


@memoized
def initial_bandwidth(
    problem: Problem, point: Point, tau: float, curve: Bandwidths | None
) -> float:
    """The user's; or the rule's, narrowed for dense rows or a sharp curve, widened for few rows."""
    geometry, degree = problem.geometry, problem.options.degree
    if problem.rule is None:
        return problem.bandwidth
    bandwidth = _narrowed(problem, point)
    if geometry.least_bandwidth(point) > geometry.gap_allowance * bandwidth:
        return bandwidth
    if curve is not None:
        allowed = curve_bandwidth(problem, point, curve)
        bandwidth = min(bandwidth, allowed) if problem.options.is_default else allowed
    first, _ = geometry.widen(point, bandwidth, enough_rows(problem, tau), degree + 1)
    bandwidth = first
    while geometry.summarize(point, bandwidth).aspect_ratio < calibration.LEAST_ASPECT_RATIO:
        bandwidth *= calibration.COARSE_STEP
        if bandwidth > calibration.MOST_WIDENING * first:
            return first
    return bandwidth


def curve_bandwidth(problem: Problem, point: Point, curve: Bandwidths | None) -> float:
    """What the targets' curves allow; 0 if they are not followed."""
    return 0.0 if curve is None else curve.at(problem.geometry, point)


def enough_rows(problem: Problem, tau: float) -> float:
    """The effective size to which an automatic window widens."""
    most = max(calibration.SMALL_SAMPLE_SHARE * len(problem.geometry.rows), calibration.FEW_ROWS)
    ordinary = min(calibration.ENOUGH_ROWS * (problem.options.degree + 1) / 2, most)
    return max(ordinary, calibration.ENOUGH_BEYOND / min(tau, 1 - tau))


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


def _widest_bandwidth(problem: Problem, point: Point, initial: float) -> float:
    """Further widening would trade a wide interval for a bias that it does not show."""
    if problem.rule is None or not problem.geometry.dimensions:
        return initial
    return max(initial, calibration.MOST_WIDENING * _narrowed(problem, point))


def _growing(bandwidth: float, step: float, widest: float) -> Iterator[float]:
    while bandwidth < widest:
        yield bandwidth
        bandwidth *= step
    yield widest


def widened_for_controls(
    problem: Problem, point: Point, roles: Roles, bandwidth: float, allowed: float
) -> float:
    """For a fit whose covariates are all known, and whose effects have the bandwidth `allowed`."""
    widest = _widest_bandwidth(problem, point, bandwidth)
    widest = max(widest, allowed) if problem.follows_curve and np.isfinite(allowed) else widest
    return _for_controls(problem, point, roles, bandwidth, widest)


def _for_controls(
    problem: Problem, point: Point, roles: Roles, initial: float, widest: float
) -> float:
    """Wide enough for the covariates that are known to be in the fit."""
    covariates = {*roles.targets, *roles.kept}
    if roles.pooled is not None:
        covariates.update(roles.pooled.controls, *roles.pooled.factors.values())
    count = len(covariates) + 1 + len(roles.needed_predictions()) * problem.options.adjusts
    return _holding(problem, point, count, initial, widest)


@memoized
def _holding(problem: Problem, point: Point, count: int, initial: float, widest: float) -> float:
    size, geometry = calibration.ROWS_PER_COLUMN * problem.columns_each * count, problem.geometry
    steps = _growing(initial, calibration.COARSE_STEP ** (1 / max(geometry.dimensions, 1)), widest)
    return next((one for one in steps if geometry.summarize(point, one).size >= size), widest)


def _for_targets(
    sample: Sample, point: Point, tau: float, targets: list[int], initial: float, widest: float
) -> dict[int, float]:
    """Wide enough for the rows that inform about each target.

    A window of 300 rows in which 8% are treated compares 24 rows with the rest, and at the quantile
    0.9 only two or three of those lie above the fit. A target that is constant in the first window
    stays there, as a wider one would extrapolate.
    """
    wanted = max(calibration.INFORMATIVE_ROWS, calibration.FEW_BEYOND / min(tau, 1 - tau))
    bandwidths, pending = dict.fromkeys(targets, initial), np.array(targets)
    for bandwidth in _growing(initial, calibration.COARSE_STEP, widest):
        bandwidths.update(dict.fromkeys(pending.tolist(), bandwidth))
        if bandwidth < widest:
            counts = _informative_rows(sample, point, bandwidth, tuple(pending.tolist()))
            pending = pending[counts < wanted]
        if not len(pending):
            break
    return bandwidths


@memoized
def _informative_rows(
    sample: Sample, point: Point, bandwidth: float, targets: tuple[int, ...]
) -> Floats:
    """For each target, Kish's count of w (x - mean)^2; NaN if it is constant."""
    places, _, weights = sample.geometry.weigh(point, bandwidth)
    rows = sample.geometry.rows[places]
    values = sample.read(rows, np.array(targets))
    values -= values[:, :1].copy()
    values /= np.maximum(np.abs(values).max(axis=1, keepdims=True), 1e-300)
    varies = values.any(axis=1)
    if sample.fixed_effects:
        effects = FixedEffects.among([factor[rows] for factor in sample.fixed_effects], weights)
        effects.remover()(values)
    values -= (values * weights).sum(axis=1, keepdims=True) / weights.sum()
    shares = np.square(values) * weights
    counts = shares.sum(axis=1) ** 2 / np.maximum(np.square(shares).sum(axis=1), 1e-300)
    return np.where(varies, counts, np.nan)

"""The default estimator from top to bottom. docs/method.md gives the formulas in the same order.

Stage one fits the controls once, on all the rows. Stage two is a small exact fit in each window.
Each target has a fit of its own, which does not depend on the other targets, points or quantiles.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from vcqr import _calibration as calibration
from vcqr import _flags as flags
from vcqr._local.window import Window
from vcqr._method import checks
from vcqr._method.bandwidth import fit_bandwidth, pilot_bandwidth, rows_for
from vcqr._method.local_fit import fit_window
from vcqr._method.output import Estimate, Lasso
from vcqr._method.problem import Problem
from vcqr._method.selection import select_in_window
from vcqr._method.stage_one.first_stage import predict_target
from vcqr._method.stage_one.nuisance import Nuisance, fit_controls
from vcqr._types import Point
from vcqr._vectors import effective_size

# From a window, what stage one left, and Steps 1 and 2.
Estimator = Callable[[Problem, Window, Nuisance, tuple[Lasso, Lasso]], Estimate]
Opener = Callable[[float, int], Window]  # from a bandwidth and a degree


def stage_one(problem: Problem, target: int, quantiles: Sequence[float]) -> list[Nuisance]:
    first_stage = predict_target(problem, target)
    return [fit_controls(problem, first_stage, tau) for tau in quantiles]


def stage_two(
    problem: Problem,
    point: Point,
    nuisances: Sequence[Nuisance],
    window_of: Opener,
    estimator: Estimator,
) -> Iterator[tuple[Nuisance, Estimate]]:
    """The estimate at one point, for each of these targets and quantiles."""
    by_pilot = defaultdict(list)
    for nuisance in nuisances:
        bandwidth = pilot_bandwidth(problem, point, nuisance.tau)
        usable, found = checks.window_adequacy(problem, point, nuisance.tau, bandwidth)
        if usable and nuisance.residual is not None:
            by_pilot[bandwidth].append(nuisance)
        else:
            estimate = Estimate(flags=found + [flags.NOT_IDENTIFIED] * usable)
            yield nuisance, estimate.within(problem.geometry, point, bandwidth)

    for bandwidth, alike in by_pilot.items():
        pilot = window_of(bandwidth, 1)
        selections = select_in_window(pilot, alike, problem.options.as_default)
        for nuisance, steps in zip(alike, selections, strict=True):
            window, checked = _windows(problem, pilot, nuisance, window_of)
            estimate = Estimate(identified=False)
            if not checks.follows_index(checked, nuisance.target, problem.options.paper_design):
                estimate, checked = estimator(problem, window, nuisance, steps), window
                found = checks.dependence(problem, window, estimate, nuisance.target)
                estimate.flags += found or nuisance.flags
            estimate.n_clusters = checked.covariance.n_clusters or 0
            estimate.flags = checks.all_flags(problem, checked, nuisance.tau, estimate)
            yield nuisance, estimate.within(problem.geometry, point, checked.bandwidth)


def partial_out(
    problem: Problem, window: Window, nuisance: Nuisance, steps: tuple[Lasso, Lasso]
) -> Estimate:
    """The default `Estimator`."""
    selected = [*steps[1].groups, *steps[0].groups]
    estimate = fit_window(window, nuisance, selected, problem.options.as_default)
    estimate.pilot, estimate.debias = steps
    estimate.findings, estimate.two_stages = nuisance.findings, bool(nuisance.response)
    estimate.converged &= nuisance.converged
    if nuisance.dense and nuisance.dense[1] * window.size**0.5 > calibration.HARMFUL_BIAS:
        estimate.flags.append(nuisance.dense[0])
    return estimate


def _windows(
    problem: Problem, pilot: Window, nuisance: Nuisance, window_of: Opener
) -> tuple[Window, Window]:
    """The window of the fit, and the one in which the target must vary.

    The first has enough rows for its columns, and enough that inform about the target. A window of
    300 rows in which 8% are treated compares 24 rows with the rest, and at the quantile 0.9 only
    two or three of those lie above the fit. The second is the pilot's, as a wider one would
    extrapolate, unless the target is so rare that it may be constant there by chance.
    """
    assert nuisance.residual is not None
    tau, local = nuisance.tau, np.square(nuisance.residual[pilot.order])
    share = min(effective_size(local + 1e-150) / len(local), nuisance.informative)
    informative = max(calibration.ENOUGH_ROWS / 3, calibration.FEW_BEYOND / min(tau, 1 - tau))
    controls = nuisance.kept if problem.options.is_default else nuisance.controls
    size = max(rows_for(problem, len(controls) + 1), informative / share)
    window = window_of(
        fit_bandwidth(problem, pilot.point, tau, nuisance.curve, size), nuisance.degree
    )
    return window, window if nuisance.informative * pilot.size < calibration.FEW_BEYOND else pilot

"""The default estimator from top to bottom. docs/method.md gives the formulas in the same order.

Stage one fits the controls once, on all the rows. Stage two is a small exact fit in each window.
Each target has a fit of its own, which does not depend on the other targets, points or quantiles.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from itertools import compress

import numpy as np

from vcqr import _calibration as calibration
from vcqr import _flags as flags
from vcqr._interrupt import raise_if_stopped
from vcqr._local.window import Window
from vcqr._method import checks
from vcqr._method.bandwidth import fit_bandwidth, pilot_bandwidth, rows_for
from vcqr._method.local_fit import fit_curve
from vcqr._method.output import Estimate
from vcqr._method.problem import Problem
from vcqr._method.selection import Steps, select_in_windows
from vcqr._method.stage_one.first_stage import predict_targets
from vcqr._method.stage_one.nuisance import Nuisance, fit_controls
from vcqr._types import Point
from vcqr._vectors import effective_size

# From the windows of a curve, what stage one left, and Steps 1 and 2 in each window.
Estimator = Callable[[Problem, Sequence[Window], Nuisance, Sequence[Steps]], list[Estimate]]


def stage_one(
    problem: Problem, targets: Sequence[int], quantiles: Sequence[float]
) -> Iterator[list[Nuisance]]:
    for first_stage in predict_targets(problem, targets):
        raise_if_stopped()
        yield [fit_controls(problem, first_stage, tau) for tau in quantiles]


def stage_two(
    problem: Problem, points: Sequence[Point], nuisances: Sequence[Nuisance], estimator: Estimator
) -> dict[tuple[Nuisance, Point], Estimate]:
    """The estimates at these points, for each of these targets and quantiles."""
    estimates, by_pilots = {}, defaultdict(list)
    window_of = cache(partial(Window, problem.sample))
    for nuisance in nuisances:
        pilots = []
        for point in points:
            pilot = window_of(point, pilot_bandwidth(problem, point, nuisance.tau), 1)
            usable, found = checks.window_adequacy(problem, point, nuisance.tau, pilot.bandwidth)
            if usable and nuisance.residual is not None:
                pilots.append(pilot)
            else:
                estimate = Estimate(flags=found + [flags.NOT_IDENTIFIED] * usable)
                estimates[nuisance, point] = estimate.within(pilot)
        if pilots:
            by_pilots[tuple(pilots)].append(nuisance)

    for shared, alike in by_pilots.items():
        selections = select_in_windows(shared, alike, problem.options.as_default)
        for nuisance, steps in zip(alike, zip(*selections, strict=True), strict=True):
            raise_if_stopped()
            windows, varies = zip(
                *(_window(problem, pilot, nuisance, window_of) for pilot in shared), strict=True
            )
            some = list(compress(windows, varies)), nuisance, list(compress(steps, varies))
            fitted = iter(estimator(problem, *some) if any(varies) else ())
            for window, is_fitted in zip(windows, varies, strict=True):
                estimate = next(fitted) if is_fitted else Estimate(identified=False)
                estimate.recipe = nuisance.recipe(window)
                estimates[nuisance, window.point] = checks.conclude(
                    problem, window, nuisance.tau, estimate
                )
    return estimates


def partial_out(
    problem: Problem, windows: Sequence[Window], nuisance: Nuisance, steps: Sequence[Steps]
) -> list[Estimate]:
    """The default `Estimator`."""
    selected = [[*debias.groups, *pilot.groups] for pilot, debias in steps]
    estimates = fit_curve(problem, windows, nuisance, selected, problem.options.as_default)
    for window, estimate, own in zip(windows, estimates, steps, strict=True):
        estimate.pilot, estimate.debias = own

        estimate.converged &= nuisance.converged
        if nuisance.dense and nuisance.dense[1] * window.size**0.5 > calibration.HARMFUL_BIAS:
            estimate.flags.append(nuisance.dense[0])
    return estimates


def _window(
    problem: Problem, pilot: Window, nuisance: Nuisance, window_of: Callable[..., Window]
) -> tuple[Window, bool]:
    """The window of the fit, and whether the target varies apart from the index.

    It has enough rows for its columns, and enough that inform about the target. A window of 300
    rows in which 8% are treated compares 24 rows with the rest, and at the quantile 0.9 only two or
    three of those lie above the fit. The target must vary in the pilot's window, as a wider one
    would extrapolate, unless it is so rare that it may be constant there by chance.
    """
    assert nuisance.residual is not None
    tau, local = nuisance.tau, np.square(nuisance.residual[pilot.places])
    share = min(effective_size(local + 1e-150) / len(local), nuisance.informative)
    informative = max(calibration.ENOUGH_ROWS / 3, calibration.FEW_BEYOND / min(tau, 1 - tau))
    controls = nuisance.kept if problem.options.is_default else nuisance.controls
    size = max(rows_for(problem, len(controls) + 1), informative / share)
    bandwidth = fit_bandwidth(problem, pilot.point, tau, nuisance.curve, size)
    window = window_of(pilot.point, bandwidth, nuisance.degree)
    checked = window if nuisance.informative * pilot.size < calibration.FEW_BEYOND else pilot
    if checks.follows_index(checked, nuisance.target, problem.options.paper_design):
        return checked, False
    return window, True

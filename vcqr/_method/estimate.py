"""The default estimator from top to bottom: bandwidth, selection, refit, influence and checks.

It is post-double-selection in a local polynomial quantile regression. docs/method.md gives the
formulas in the same order.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any

from vcqr._local.fit import fit_locally
from vcqr._local.window import Window, open_window
from vcqr._method import checks
from vcqr._method.adjustment.misfit import Misfit
from vcqr._method.adjustment.predict import predict_targets, with_dense_effects
from vcqr._method.bandwidth import choose_bandwidths, curve_bandwidth, initial_bandwidth
from vcqr._method.influence import Linearization
from vcqr._method.options import Options
from vcqr._method.output import Estimate
from vcqr._method.problem import Problem, Roles
from vcqr._method.screen import screen
from vcqr._method.selection.local import select_in_window
from vcqr._method.selection.pooled import Outcome, PooledModel
from vcqr._method.selection.support import Support, every_control
from vcqr._method.smoothness import with_bandwidths
from vcqr._types import Point

Apply = Callable[..., Iterable[Any]]  # like `map`
# From a window, a point, a quantile and the roles: an estimate of each target, and its window.
Estimator = Callable[[Problem, Window, Point, float, Roles], tuple[list[Estimate], Window]]


def learn_from_all_rows(
    problem: Problem, points: Sequence[Point], quantiles: Iterable[float], apply: Apply = map
) -> tuple[Problem, dict[float, Sequence[Roles]]]:
    """Predict the targets, select the controls that the whole sample shows, and choose bandwidths.

    Returns the problem, and its fits at each quantile.
    """
    if problem.options.method == "naive" and not problem.follows_curve:
        return problem, dict.fromkeys(quantiles, problem.fits)
    model = PooledModel.of(problem)
    # In a screen, a target is predicted only once its joint search has made it a suspect.
    misfit = Misfit.of(model) if problem.is_screen and problem.options.learner is None else None
    predicted = list(apply(partial(predict_targets, model, skip=misfit is not None), problem.fits))
    if any(
        one.values is None and one.has("function")
        for roles in predicted
        for one in roles.predictions.values()
    ):
        problem = problem.by_rule_of_thumb()  # Only a narrow window tells a step from a trend.

    def learn(outcome: Outcome, tau: float, batch: Sequence[Roles]) -> list[Roles]:
        learned = []
        for roles in model.select_jointly(outcome, batch, misfit.is_shared_by if misfit else None):
            if roles.pooled and roles.pooled.suspects:
                [roles] = model.select_jointly(outcome, [predict_targets(model, roles)])
            roles = with_dense_effects(model, roles)
            if problem.follows_curve:
                roles = with_bandwidths(model, outcome, tau, roles)
            learned.append(roles)
        return learned

    fits: dict[float, Sequence[Roles]] = dict.fromkeys(quantiles, predicted)
    is_needed = problem.follows_curve or (misfit is not None and not misfit.is_empty)
    for tau in fits:
        if is_needed or any(_selects_at(problem, point, tau) for point in points):
            at_tau = partial(learn, model.select_for_outcome(tau), tau)
            fits[tau] = list(chain.from_iterable(apply(at_tau, model.batches(predicted))))
    return problem, {tau: [roles.for_windows() for roles in own] for tau, own in fits.items()}


def _selects_at(problem: Problem, point: Point, tau: float) -> bool:
    """Whether the estimates there have any use for a selection on all the rows."""
    bandwidth = initial_bandwidth(problem, point, tau, None)
    usable, _ = checks.window_adequacy(problem, point, tau, bandwidth)
    return usable and not problem.affords_all(point, tau, bandwidth)


def estimate_at(
    problem: Problem,
    point: Point,
    tau: float,
    fits: Sequence[Roles],
    window_of: Callable[[float], Window],
    estimator: Estimator,
) -> dict[int, Estimate]:
    """Each target's estimate at one point and quantile. `window_of` takes a bandwidth."""
    if fits[1:] and problem.follows_curve:  # Each fit has bandwidths of its own.
        parts = (estimate_at(problem, point, tau, [roles], window_of, estimator) for roles in fits)
        return {target: estimate for part in parts for target, estimate in part.items()}
    bandwidth = initial_bandwidth(problem, point, tau, fits[0].bandwidths)
    usable, flags = checks.window_adequacy(problem, point, tau, bandwidth)
    if not usable:
        missing = _describe_window(Estimate(flags=flags), problem, point, bandwidth)
        return {target: missing for roles in fits for target in roles.targets}
    if problem.affords_all(point, tau, bandwidth):
        fits = [replace(roles, pooled=None) for roles in fits]

    estimates: dict[int, Estimate] = {}

    def report(found: dict[int, Estimate], window: Window) -> None:
        for target, estimate in found.items():
            estimate.n_clusters = window.covariance.n_clusters or 0
            estimates[target] = _describe_window(estimate, problem, point, window.bandwidth)
            estimate.flags = checks.all_flags(problem, window, point, tau, estimate)

    for alike, bandwidths in choose_bandwidths(problem, point, tau, fits):
        if problem.is_screen and not problem.affords_all(point, tau, bandwidths[0]):
            window = window_of(bandwidths[0])
            report(screen(problem, window, tau, alike), window)
        for roles in alike:
            if roles.targets[0] not in estimates:
                report(*_fit(problem, point, tau, roles, map(window_of, bandwidths), estimator))
    return estimates


def _fit(
    problem: Problem,
    point: Point,
    tau: float,
    roles: Roles,
    windows: Iterable[Window],
    estimator: Estimator,
) -> tuple[dict[int, Estimate], Window]:
    """In the first of the windows that its controls and its units do not fill, or in the last."""
    for window in windows:
        found = {target: Estimate(identified=False) for target in roles.targets}
        if targets := checks.identified_targets(window, roles, problem.options):
            own = roles.only(targets)
            if problem.affords_all(point, tau, window.bandwidth):
                own = replace(own, pooled=None)
            answers, window = estimator(problem, window, point, tau, own)
            found.update(zip(targets, answers, strict=True))
        too_few_rows = window.fixed_effects and not any(one.identified for one in found.values())
        if not (too_few_rows or any(one.truncated for one in found.values())):
            break
    for target, estimate in found.items():
        if not estimate.identified:
            estimate.flags.append(checks.why_unidentified(problem, window, roles, target))
    return found, window


def post_double_selection(
    problem: Problem, window: Window, point: Point, tau: float, roles: Roles
) -> tuple[list[Estimate], Window]:
    """Select the controls that predict the outcome or a target, and refit with no penalty."""
    options, pooled = problem.options.as_default, roles.pooled
    if pooled is None:
        support = every_control(window, roles, options)
    else:
        support = select_in_window(window, tau, roles, options)
    support = replace(support, predictions=roles.needed_predictions())
    if options.adjusts and all(roles.predictions[one].has("dense") for one in roles.targets):
        support = support.excused()  # The predictions hold the controls that had no room.
    # The controls were selected in a narrow window. The fit takes a wider one if the curve allows.
    if (bandwidth := curve_bandwidth(problem, point, roles.bandwidths)) > window.bandwidth:
        support.flags += checks.bridged_gap(problem, point, window.bandwidth, bandwidth)
        covariates = [*roles.targets, *support.controls, *support.level_only]
        window = open_window(
            problem.sample, point, bandwidth, covariates, degree=window.basis.degree
        )
    estimates = refit(window, tau, roles.targets, support, options)
    for position, (target, estimate) in enumerate(zip(roles.targets, estimates, strict=True)):
        if roles.predictions[target].reproduced or (pooled and target in pooled.reproduced):
            estimates[position] = Estimate(
                identified=False, pilot=estimate.pilot, debias=estimate.debias
            )
        elif estimate.identified:
            estimate.flags += checks.dense_confounding(window, roles, target, options)
            estimate.flags += checks.dependence(problem, window, roles, target, estimate)
            estimate.findings = roles.predictions[target].findings
    return estimates, window


def refit(
    window: Window, tau: float, targets: Sequence[int], support: Support, options: Options
) -> list[Estimate]:
    """One exact fit on the targets and their controls, each row's influence, and the fit's checks.

    The score is zero at this fit, so the paper's three corrections all leave it as it is.
    """
    covariates = [*sorted(support.controls), *targets]
    added = support.added_controls() if options.adjusts else {}
    fit = fit_locally(window, tau, covariates, options.tuning, support.level_only, added)
    linear = Linearization.of(fit, options.tuning.density_width)
    atoms, curvature = checks.point_mass_in(linear), checks.missing_curvature(fit)

    coefficients, estimates = fit.coefficients(targets), []
    for target, own, axes in zip(targets, coefficients, fit.axes(coefficients), strict=True):
        estimate = support.estimate_of(target, fit, axes)
        estimates.append(estimate)
        if not estimate.identified:
            continue
        keep_columns = options.method == "decorrelated_score"
        if answer := linear.effect(target, own, axes, for_score_tests=keep_columns):
            estimate.answer(*answer, fit.leverage)
        estimate.flags += atoms or checks.fit_flags(estimate, curvature, target, axes[0])
        estimate.flags += checks.limits_reached(fit, estimate.influence)
        if not (options.adjusts or atoms) and target in support.predictions:
            estimate.flags += checks.nonlinear_confounding(
                fit, support.predictions[target], axes[0]
            )
    return estimates


def _describe_window(
    estimate: Estimate, problem: Problem, point: Point, bandwidth: float
) -> Estimate:
    summary = problem.geometry.summarize(point, bandwidth)
    estimate.n_rows, estimate.size = summary.n_rows, summary.size
    estimate.bandwidth = bandwidth
    estimate.widths = problem.geometry.widths(point, bandwidth)
    return estimate

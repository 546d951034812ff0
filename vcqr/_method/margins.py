"""The conditional quantile at chosen values of the targets, with the rest at their local means.

It is a linear combination of a local fit's coefficients. The fit is made anew, on the controls that
were selected for the effects, as this curve usually bends more and so needs a narrower window.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from vcqr import _calibration as calibration
from vcqr import _flags as flags
from vcqr._covariance.influence import Influence
from vcqr._flags import Flag
from vcqr._kernels import dense
from vcqr._local.basis import LocalBasis
from vcqr._local.cp import Bandwidths, bins_of
from vcqr._local.fit import LocalFit, fit_locally
from vcqr._local.pseudo import fit_pilot, pilot_polynomials
from vcqr._local.span import Span
from vcqr._local.window import Window, open_everywhere, open_window
from vcqr._memo import memoized
from vcqr._method import checks
from vcqr._method.bandwidth import enough_rows, initial_bandwidth, widened_for_controls
from vcqr._method.censoring import clear_of_limits, explain_shortage
from vcqr._method.influence import Linearization
from vcqr._method.output import Estimate
from vcqr._method.problem import Problem, Roles
from vcqr._method.selection.support import within_capacity
from vcqr._method.smoothness import scaled_bandwidths
from vcqr._types import Floats, Point
from vcqr._vectors import squares

Profile = Mapping[int, float]  # values of some targets


@dataclass(frozen=True)
class Cell:
    """A point, with the controls and the least bandwidth of the effects' fits there."""

    point: Point
    controls: Sequence[int]
    bandwidth: float


def quantile_curves(
    problem: Problem, tau: float, cells: Sequence[Cell], profiles: Sequence[Profile]
) -> Iterator[list[Estimate]]:
    """For each cell, an estimate for each profile."""
    clear, curve = clear_of_limits(problem, tau), None
    if clear is not None and clear.follows_curve:
        used = np.bincount([one for cell in cells for one in cell.controls], minlength=1)
        commonest = np.argsort(-used, kind="stable")[: np.count_nonzero(used)].tolist()
        curve = _bandwidths(clear, tau, list(dict.fromkeys([*problem.targets, *commonest])))
    for cell in cells:
        if clear is None:
            estimates = [Estimate()] * len(profiles)
        else:
            estimates = _estimate(problem, clear, tau, cell, curve, profiles)
        if clear is not problem:
            estimates = [
                explain_shortage(problem, clear, cell.point, tau, one) for one in estimates
            ]
        yield estimates


def _bandwidths(problem: Problem, tau: float, covariates: list[int]) -> Bandwidths | None:
    """Of least Cp for the quantile at the covariates' local means."""
    window = open_everywhere(problem.sample)
    polynomials, parabolas = pilot_polynomials(window, tau), window.polynomials(2)
    room = int(calibration.AFFORDABLE * window.size / len(parabolas))
    levels = window.levels(window.varying(covariates)[:room]) * window.root
    levels = Span(polynomials * window.root).residuals(levels) / window.root
    others = (levels[:, None] * parabolas).reshape(-1, len(window.y))
    ones, columns = np.ones(len(window.y)), np.concatenate([polynomials, others])
    pilot = fit_pilot(window, window.y, columns, tau, ones, problem.options.tuning)
    if pilot is None:
        return None
    curve = dense.combine(pilot.solution.coef[None, : len(polynomials)], polynomials)[0]
    chosen = bins_of(window).choose(*pilot.cp(window, ones, curve + pilot.noise))
    return scaled_bandwidths(problem, window, chosen * calibration.QUANTILE_CP_FACTOR)


def _estimate(
    whole: Problem,
    problem: Problem,
    tau: float,
    cell: Cell,
    curve: Bandwidths | None,
    profiles: Sequence[Profile],
) -> list[Estimate]:
    """`problem` has the rows of the `whole` that are clear of any limits."""
    point, options, geometry = cell.point, problem.options, problem.geometry
    roles = Roles(tuple(problem.targets), tuple(cell.controls))
    bandwidth = initial_bandwidth(problem, point, tau, curve)
    if curve is not None and geometry.least_bandwidth(point) <= bandwidth:
        allowed = min(curve.at(geometry, point), cell.bandwidth)
        bandwidth, _ = geometry.widen(point, allowed, enough_rows(problem, tau), options.degree + 1)
    usable, found = checks.window_adequacy(problem, point, tau, bandwidth)
    if not usable:
        return [Estimate(flags=found, widths=geometry.widths(point, bandwidth))] * len(profiles)
    bandwidth = widened_for_controls(problem, point, roles, bandwidth, cell.bandwidth)

    window = open_window(problem.sample, point, bandwidth, degree=options.degree)
    support = within_capacity(window, roles, [], options)
    fit = fit_locally(window, tau, [*support.controls, *roles.targets], options.tuning)
    linear = Linearization.of(fit, options.tuning.density_width)
    everyone = window
    if problem is not whole:
        everyone = open_window(whole.sample, point, bandwidth, degree=options.degree)
    estimates, shared_flags = [], support.flags + checks.point_mass_in(linear)
    for profile in profiles:
        combination = _combination(fit, everyone, profile)
        axes = fit.axes(combination)
        estimate = _at_profile(linear, combination, axes, profile)
        estimate.converged, estimate.widths = fit.solution.converged, window.widths
        estimate.flags += shared_flags
        if estimate.influence is not None:
            estimate.flags += checks.limits_reached(fit, estimate.influence)
            estimate.flags += _beyond_limits(everyone, estimate.value[0])
            estimate.flags += checks.correlated_errors(problem, window, estimate.influence)
            estimate.flags += checks.curved_quantile(fit, axes[0])
            _add_error_of_means(estimate, fit, everyone, profile)
        estimate.flags = checks.all_flags(problem, window, point, tau, estimate)
        estimates.append(estimate)
    return estimates


def _beyond_limits(window: Window, value: float) -> list[Flag]:
    """No row could show a quantile that lies beyond every row's limit."""
    if (limits := window.sample.limits) is None:
        return []
    lower, upper = limits[:, window.rows]
    return [flags.BEYOND_LIMIT] * (not lower.min() <= value <= upper.max())


def _at_profile(
    linear: Linearization, combination: Floats, axes: Floats, profile: Profile
) -> Estimate:
    """With the local means taken as known."""
    fit, window = linear.fit, linear.fit.window
    if np.isnan(axes).any():
        return Estimate(flags=[flags.PROFILE_NOT_IDENTIFIED])
    if (answer := linear.influence(combination, axes, [window.y_scale], list(profile))) is None:
        return Estimate(flags=[flags.UNINFORMATIVE])
    estimate = Estimate()
    estimate.answer([window.y_centre + answer[0][0]], answer[1], answer[2], fit.leverage)
    return estimate


def _combination(fit: LocalFit, everyone: Window, profile: Profile) -> Floats:
    """(1, columns): each column's local mean at the point, or its value in the profile.

    A control's slopes are averaged like its level. Their sum is then a mean of fitted values, which
    is known even if a rare control's effect at the point is not.
    """
    window, (columns, _) = fit.window, fit.columns
    combination = dense.products(_smoother(window)[None], columns)[0]
    centres, values = _centred(fit, everyone)
    means = dense.products(values, _smoother(everyone) * everyone.basis.terms)
    for covariate, centre, mean in zip(fit.covariates, centres, means, strict=True):
        own, scale = combination[_own_columns(fit, covariate)], window.scale_of(covariate)
        own[:] = scale * mean
        if covariate in profile:
            own[0], own[1:] = scale * (profile[covariate] - centre), 0
            if not (scale or math.isclose(profile[covariate], centre + mean[0], abs_tol=1e-9)):
                own[0] = 1  # The column is zero, so this is not estimable.
    return combination[None]


def _own_columns(fit: LocalFit, covariate: int) -> slice:
    first = fit.linear_columns(covariate)[0]
    return slice(first, first + len(fit.window.basis.terms))


@memoized
def _centred(fit: LocalFit, everyone: Window) -> tuple[Floats, Floats]:
    """The means of the fit's covariates in its window, and everyone's values less those."""
    window, covariates = fit.window, np.array(fit.covariates, dtype=np.intp)
    centres = (window.sample.read(window.rows, covariates) * window.weights).sum(axis=1)
    return centres, window.sample.read(everyone.rows, covariates) - centres[:, None]


@memoized
def _smoother(window: Window) -> Floats:
    """The rows' weights in a local polynomial's value at the point, of the intercept's degree."""
    for degree in range(window.basis.degree + 1, -1, -1):
        terms = LocalBasis(window.basis.offsets, degree).terms if degree else window.basis.terms[:1]
        gram = dense.covariance(terms * window.root)
        lengths = np.sqrt(gram.diagonal())
        if np.linalg.eigvalsh(gram / lengths / lengths[:, None])[0] > 1e-9:
            break
    return dense.combine(np.linalg.inv(gram)[:1].astype(np.float64), terms)[0] * window.weights


def _add_error_of_means(
    estimate: Estimate, fit: LocalFit, everyone: Window, profile: Profile
) -> None:
    """The local means are estimates too, so each row has a second influence through them."""
    window, influence = fit.window, estimate.influence
    assert influence is not None
    part = np.zeros(len(everyone.y))
    for one, values in zip(fit.covariates, _centred(fit, everyone)[1], strict=True):
        if one not in profile:
            coef = fit.solution.coef[_own_columns(fit, one)] * window.scale_of(one)
            part += np.einsum("k,ki->i", coef, everyone.basis.terms) * values * everyone.root
    [left] = Span.of(everyone.basis.intercept_terms * everyone.root).residuals(part[None])
    total = np.zeros(len(window.sample.y))
    total[window.rows] = influence.directions[0] * influence.score / window.y_scale
    total = total[everyone.rows] + _smoother(everyone) * left / everyone.root
    covariance = replace(everyone.covariance.suited_to(total), expected=False)
    error = window.y_scale * math.sqrt(squares(covariance.sums(total[None])[0]))
    estimate.std_error = (error,)
    estimate.influence = Influence(fit.tau, covariance, total[None], np.ones(len(total)))

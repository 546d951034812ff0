"""The bandwidths that a target's curve allows, from one pilot fit on all the rows."""

from dataclasses import replace

import numpy as np

from vcqr import _calibration as calibration
from vcqr._covariance.clustered import Autocorrelated
from vcqr._geometry.kernels import KERNELS
from vcqr._kernels import dense
from vcqr._local.cp import Bandwidths, bins_of
from vcqr._local.pseudo import Pilot, fit_pilot, pilot_polynomials
from vcqr._local.span import Span
from vcqr._local.window import Window
from vcqr._method.problem import Problem, Roles
from vcqr._method.selection.pooled import Outcome, PooledModel
from vcqr._types import Floats
from vcqr._vectors import squares


def with_bandwidths(model: PooledModel, outcome: Outcome, tau: float, roles: Roles) -> Roles:
    """Targets that share a fit take the narrowest of their bandwidths."""
    found = [_bandwidths(model, outcome, tau, roles, target) for target in roles.targets]
    if not (values := [one for one in found if one is not None]):
        return roles
    least = scaled_bandwidths(model.problem, model.window, np.min(values, axis=0))
    return replace(roles, bandwidths=least)


def scaled_bandwidths(problem: Problem, window: Window, for_lines: Floats) -> Bandwidths:
    """For the problem's own fits, from each bin's best bandwidth for a local line."""
    factor = calibration.CP_FACTOR[problem.options.degree] * problem.options.tuning.bandwidth_scale
    factor *= calibration.PLANE_CP_FACTOR ** (problem.geometry.dimensions - 1)
    return Bandwidths(bins_of(window).places, for_lines * factor / calibration.BANDWIDTH_SCALE)


def _bandwidths(
    model: PooledModel, outcome: Outcome, tau: float, roles: Roles, target: int
) -> Floats | None:
    """Those of least Cp for a local line, within the limit that the other curves set."""
    window, view, bins = model.window, model.candidates.window, bins_of(model.window)
    if (predicted := roles.predictions[target].values) is None:
        return None
    predicted = predicted[window.rows]
    own = view.levels([target])[0] - predicted  # the target's residual
    own /= np.sqrt(squares(own * window.root))

    # The target's coefficient, the intercept and the prediction's coefficient are flexible curves.
    polynomials = pilot_polynomials(window, tau)
    flexible = np.concatenate([own * polynomials, polynomials, predicted * polynomials])
    if window.fixed_effects is not None:
        window.fixed_effects.remover(window.basis.intercept_terms[1:])(flexible)
    count, parabolas = len(polynomials), len(window.polynomials(2))
    plain = [flexible[: count + parabolas], flexible[2 * count :][:parabolas]]
    plain.append(model.span_without(outcome, roles, target).basis[model.n_trends :] / window.root)
    columns = np.concatenate(
        [*plain, flexible[count + parabolas : 2 * count], flexible[2 * count + parabolas :]]
    )
    pilot = fit_pilot(window, view.y, columns, tau, own**2, model.tuning)
    if pilot is None:
        return None

    curve = dense.combine(pilot.solution.coef[None, :count], polynomials)[0]
    residuals, leverages = pilot.cp(window, own, own * curve + pilot.noise)

    assert roles.pooled is not None
    others = [one for one in (*roles.targets, *roles.kept, *roles.pooled.controls) if one != target]
    levels = view.levels(list(dict.fromkeys(others))[: calibration.CURVED_CONTROLS])
    solution = pilot.solution
    span = Span(solution.basis[: solution.pivots.searchsorted(sum(map(len, plain)))])
    [rest] = span.residuals(((view.y - solution.residual + pilot.noise) * window.root)[None])
    limit = _limit(window, pilot, np.vstack([np.ones(len(own)), levels]), rest / window.root)
    rule = model.problem.bandwidth * KERNELS[window.sample.geometry.kernel].compact_reach
    if any(isinstance(way, Autocorrelated) for way in window.covariance.ways):
        limit = np.maximum(limit, rule)  # Finer curves are then correlated noise.
    if not roles.predictions[target].is_estimable:  # A wider window would only magnify the bias.
        limit = np.minimum(limit, calibration.UNADJUSTED_WIDENING * rule)
    return np.minimum(bins.choose(residuals, leverages), limit)


def _limit(window: Window, pilot: Pilot, columns: Floats, rest: Floats) -> Floats:
    """The widest windows in which lines follow the columns' coefficients, beyond their parabolas.

    What they miss cannot bias the estimate, as the fit has the target's prediction. But it adds to
    the noise, and so blurs the quantile. `rest` is what parabolas leave of the pseudo-response.
    """
    bins = bins_of(window)
    information = np.array([bins.sums(window.weights * one**2) for one in columns])
    curves = np.array([bins.sums(window.weights * one * rest) for one in columns])
    curves /= np.sqrt(np.maximum(information * bins.weights, 1e-300))  # in units of the response
    precision = pilot.precision(window, np.ones(len(rest)))
    residuals, leverages = bins.cp(curves, precision)
    cp = (residuals + 2 * leverages).sum(axis=2)
    curved = cp[:, 0] - cp.min(axis=1) > calibration.CURVED_CP
    misfit = (residuals[curved] + 2 * leverages - 1).sum(axis=0) * bins.weights
    misfit /= precision * pilot.variance
    near = np.array([bins.neighbourhoods(span / 2) for span in bins.spans])
    shares = np.einsum("sab,sb->sa", near, misfit) / np.einsum("sab,b->sa", near, bins.weights)
    # In a bin of few rows, noise alone can look like such a share, and alike for every column.
    excess = np.einsum("sab,sb->sa", near, (residuals[curved] + leverages - 1).sum(axis=0))
    chance = calibration.MISFIT_Z * curved.sum() * np.sqrt(2 * np.square(near).sum(axis=2))
    harmless = (shares < calibration.NUISANCE_MISFIT) | (excess <= chance)
    # The spans descend, and one is allowed only if all narrower ones are.
    allowed = np.logical_and.accumulate(harmless[-2::-1]).sum(axis=0)
    return bins.bandwidths[len(bins.spans) - 1 - allowed, np.arange(len(bins.weights))]

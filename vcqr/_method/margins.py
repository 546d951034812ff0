"""The conditional quantile with every covariate at its local mean.

Stage one's fitted values are a curve along the index plus the covariates' part z. A window fits
what the controls leave of the response, with z as its one control, and the answer is the local mean
of its fitted values. A profile's quantile is this plus the targets' effects times their distances
from their local means.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from vcqr import _calibration as calibration
from vcqr import _flags as flags
from vcqr._covariance.influence import Influence
from vcqr._kernels import dense
from vcqr._local.cp import Bandwidths
from vcqr._local.fit import fit_columns, local_columns
from vcqr._local.pseudo import binned
from vcqr._local.span import Span
from vcqr._local.window import Response, Window, open_window
from vcqr._method import checks
from vcqr._method.bandwidth import fit_bandwidth, follow_curve, pilot_bandwidth, rows_for
from vcqr._method.censoring import clear_of_limits, explain_shortage
from vcqr._method.influence import Linearization
from vcqr._method.output import Estimate
from vcqr._method.problem import Problem
from vcqr._method.stage_one.dictionary import dictionary_of
from vcqr._method.stage_one.outcome import shared_outcome
from vcqr._types import Floats, Point
from vcqr._vectors import squares


class _Parts(NamedTuple):
    """Over the rows of the data: the response and the (variables, rows) that a window fits."""

    response: Floats
    variables: Floats
    curve: Bandwidths | None


def central_curve(
    problem: Problem, tau: float, points: Sequence[Point], given: Sequence[int], effects: Floats
) -> Iterator[tuple[Estimate, Floats]]:
    """At each point, the estimate and the local means of the `given` targets.

    `effects` is (points, given). A profile sets those targets, so their means add no error.
    """
    clear = clear_of_limits(problem, tau)
    parts = None if clear is None else _parts(clear, tau, given)
    for point, own in zip(points, effects, strict=True):
        estimate, means = Estimate(), own * np.nan
        if clear is not None and parts is not None:
            estimate, means = _estimate(problem, clear, tau, point, parts, given, own)
        if clear is not problem:
            estimate = explain_shortage(problem, clear, point, tau, estimate)
        yield estimate, means


def _parts(problem: Problem, tau: float, given: Sequence[int]) -> _Parts:
    sample, dictionary = problem.sample, dictionary_of(problem)
    window, rows, curve = dictionary.window, np.arange(len(sample.y)), None
    if window.size < calibration.FEWEST_ROWS:
        return _Parts(sample.y, sample.read(rows, given), None)
    outcome = shared_outcome(dictionary, tau)
    fitted = window.response.values - outcome.fit.solution.residual
    z = Span(window.series * window.root).residual(fitted * window.root) / window.root
    if problem.follows_curve and outcome.sparsity is not None:
        means = binned(outcome.fit, outcome.sparsity, window.series[0], fitted - z)
        curve = follow_curve(problem, window, means)
    # With limits, z is needed on rows that stage one did not see.
    if sample.limits is not None or not problem.geometry.dimensions:
        covariates = list(dict.fromkeys([*given, *outcome.model.covariates]))
        return _Parts(sample.y, sample.read(rows, covariates), curve)
    response, part = np.zeros((2, len(rows)))
    response[window.rows] = window.response.centre + window.response.scale * (
        fitted + outcome.noise
    )
    part[window.rows] = z * (squares(z * window.root) > 1e-20)
    return _Parts(response, np.vstack([sample.read(rows, given), part]), curve)


def _estimate(
    whole: Problem,
    problem: Problem,
    tau: float,
    point: Point,
    parts: _Parts,
    given: Sequence[int],
    effects: Floats,
) -> tuple[Estimate, Floats]:
    """`problem` has the rows of the `whole` that are clear of any limits."""
    options, geometry = problem.options, problem.geometry
    bandwidth = pilot_bandwidth(problem, point, tau)
    usable, found = checks.window_adequacy(problem, point, tau, bandwidth)
    if not usable:
        return Estimate(flags=found).within(geometry, point, bandwidth), effects * np.nan
    size = rows_for(problem, len(parts.variables))
    bandwidth = fit_bandwidth(problem, point, tau, parts.curve, size)
    window, everyone = (
        open_window(one.sample, point, bandwidth, degree=options.degree) for one in (problem, whole)
    )
    variables = parts.variables - parts.variables[:, window.rows[:1]]
    variables /= np.abs(variables).max(axis=1, keepdims=True, initial=1e-300)
    levels, response = variables[:, window.rows], Response.of(parts.response[window.rows])
    columns, smoother = local_columns(window, levels), _smoother(everyone)

    # Each column's local mean. That of a variable's columns is over the censored rows too.
    combination = dense.products(_smoother(window)[None], columns)
    products = (variables[:, None, everyone.rows] * everyone.basis.terms).reshape(-1, len(smoother))
    own = np.arange(len(columns) - len(products), len(columns))
    combination[:, own] = dense.products(smoother[None], products)
    fit = fit_columns(window, tau, columns, response, options.tuning)
    estimate, axes = Estimate(converged=fit.solution.converged), fit.axes(combination)
    linear = Linearization.of(fit, options.tuning.density_width, parts.curve)
    linear.answer(estimate, combination, axes, np.array([response.scale]), own)
    estimate.flags += checks.fit_flags(fit, estimate, axes[0], levels)
    estimate.flags += checks.dependence(problem, window, estimate, None)
    estimate.flags = checks.all_flags(problem, window, tau, estimate)

    targets = everyone.read(given)
    if (influence := estimate.influence) is not None:
        estimate.value = (response.centre + estimate.value[0],)
        # The local means are estimates too, so each row has a second influence through them.
        [part] = dense.combine(fit.solution.coef[None, own], products) * response.scale
        part -= dense.combine(np.nan_to_num(effects[None]), targets)[0]
        trends = Span.of(everyone.basis.intercept_terms * everyone.root)
        total = np.zeros(len(parts.response))
        total[window.rows] = influence.directions[0] * influence.score
        total = total[everyone.rows]
        total += smoother * trends.residual(part * everyone.root) / everyone.root
        covariance = replace(everyone.covariance.suited_to(total), expected=False)
        sums = covariance.sums(total[None] / response.scale)[0]
        estimate.std_error = (response.scale * math.sqrt(squares(sums)),)
        estimate.influence = Influence(tau, covariance, total[None], np.ones(len(total)))
    elif np.isnan(axes).any():
        estimate.flags = [flags.PROFILE_NOT_IDENTIFIED]
    return estimate.within(geometry, point, bandwidth), (targets * smoother).sum(axis=1)


def _smoother(window: Window) -> Floats:
    """The rows' weights in a local polynomial's value at the point."""
    terms = window.basis.intercept_terms
    gram = dense.covariance(terms, window.weights)
    first = dense.solve(gram, np.eye(len(terms))[0])
    return dense.combine(first[None], terms)[0] * window.weights

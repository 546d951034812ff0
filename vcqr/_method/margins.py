"""The conditional quantile with every covariate at its local mean.

Stage one's fitted values are a curve along the index plus the covariates' part z. A window fits
what the controls leave of the response, with z as its one control, and the answer is the local mean
of its fitted values. A profile's quantile is this plus the targets' effects times their distances
from their local means.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from vcqr import _calibration as calibration
from vcqr import _flags as flags
from vcqr._covariance.influence import Influence
from vcqr._geometry.base import as_point
from vcqr._kernels import dense, refit
from vcqr._kernels.columns import monomials, standardize_response
from vcqr._kernels.curve import columns_of
from vcqr._local.cp import Bandwidths
from vcqr._local.fit import goal
from vcqr._local.pseudo import binned
from vcqr._local.window import Window, compile_windows
from vcqr._method import checks
from vcqr._method.bandwidth import fit_bandwidth, follow_curve, pilot_bandwidth, rows_for
from vcqr._method.censoring import clear_of_limits, explain_shortage
from vcqr._method.local_fit import fit_windows
from vcqr._method.output import Estimate
from vcqr._method.problem import Problem
from vcqr._method.stage_one.dictionary import dictionary_of
from vcqr._method.stage_one.nuisance import Nuisance
from vcqr._method.stage_one.outcome import shared_outcome
from vcqr._types import Floats, Point
from vcqr._vectors import Span, squares


class _Parts(NamedTuple):
    """Over the rows of the data: the response and the (variables, rows) that a window fits."""

    response: Floats
    variables: Floats
    curve: Bandwidths | None


def central_curve(
    problem: Problem, tau: float, points: Floats, given: Sequence[int], effects: Floats
) -> Iterator[tuple[Estimate, Floats]]:
    """At each point, the estimate and the local means of the `given` targets.

    `effects` is (points, given). A profile sets those targets, so their means add no error.
    """
    clear = clear_of_limits(problem, tau)
    parts = None if clear is None else _parts(clear, tau, given)
    for point, own in zip(map(as_point, points), effects, strict=True):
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
        window = Window(problem.sample, point, bandwidth)
        return Estimate(flags=found).within(window), effects * np.nan
    size = rows_for(problem, len(parts.variables))
    bandwidth = fit_bandwidth(problem, point, tau, parts.curve, size)
    window, everyone = (
        Window(one.sample, point, bandwidth, options.degree) for one in (problem, whole)
    )
    variables = parts.variables - parts.variables[:, window.rows[:1]]
    variables /= np.abs(variables).max(axis=1, keepdims=True, initial=1e-300)
    columns = columns_of(compile_windows([window]), variables.take(window.rows, 1), window.degree)

    # The means leave out the rarest levels, up to the root of the rows in all. So few hardly move a
    # mean, and a profile at a common level then does not rest on their barely estimable effects.
    targets, terms = everyone.read(given), monomials(everyone.offsets, window.degree + 1)
    counts = np.count_nonzero(targets, axis=1)
    rare = targets[(counts[:, None] >= counts) @ counts < everyone.size**0.5]
    smoother = _smoother(everyone, everyone.weights * ~rare.any(axis=0))

    # Each column's local mean. That of a variable's columns is over the censored rows too.
    [combination] = dense.products(_smoother(window, window.weights)[None], columns)
    products = (variables[:, None, everyone.rows] * terms[: window.n_terms]).reshape(
        -1, len(smoother)
    )
    own = np.arange(len(columns) - len(products), len(columns))
    combination[own] = dense.products(smoother[None], products)
    nuisance = Nuisance(-1, tau, window.degree, response=parts.response[geometry.rows])
    members = np.arange(len(variables) + 1, dtype=np.intp)[None] - 1
    ordered = variables.take(geometry.rows, 1)
    [estimate] = fit_windows(problem, [window], nuisance, ordered, members, 0, options, combination)
    is_identified, estimate.identified = estimate.identified, True
    estimate = checks.conclude(problem, window, tau, estimate)

    if (influence := estimate.influence) is not None:
        # The local means are estimates too, so each row has a second influence through them.
        y = parts.response[window.rows]
        _, scale = standardize_response(y)
        coef = refit.fit(columns, y, window.root, goal(tau, options.tuning)).coef
        [part] = dense.combine(coef[None, own], products) * scale
        part -= dense.combine(np.nan_to_num(effects[None]), targets)[0]
        trends = Span.of(terms * everyone.root)
        total = np.zeros(len(parts.response))
        total[window.rows] = influence.directions[0] * influence.score
        total = total[everyone.rows]
        total += smoother * trends.residual(part * everyone.root) / everyone.root
        covariance = replace(everyone.covariance.suited_to(total), expected=False)
        estimate.std_error = covariance.sandwich(total, np.ones(len(total)))[:1]
        estimate.influence = Influence(tau, covariance, total[None], np.ones(len(total)))
    elif not is_identified:
        estimate.flags = [flags.PROFILE_NOT_IDENTIFIED]
    return estimate, (targets * smoother).sum(axis=1)


def _smoother(window: Window, weights: Floats) -> Floats:
    """The rows' weights in a local polynomial's value at the point."""
    terms = monomials(window.offsets, window.degree + 1)
    first = dense.solve(dense.covariance(terms, weights), np.eye(len(terms))[0])
    return dense.combine(first[None], terms)[0] * weights

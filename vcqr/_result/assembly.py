"""From a grid of estimates to the frozen result, and the one warning that sums up its flags."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import chain
from operator import attrgetter
from statistics import fmean
from typing import Any

import numpy as np

from vcqr._errors import ConvergenceWarning, InferenceWarning, warn_caller
from vcqr._flags import describe
from vcqr._input.data import Data
from vcqr._input.limits import reached
from vcqr._method.output import Recipe
from vcqr._method.problem import Problem
from vcqr._method.setup import clusters_of
from vcqr._result.diagnostics import Diagnostics
from vcqr._result.estimates import Specification
from vcqr._result.printing.labels import cell_label
from vcqr._result.result import InferenceResult
from vcqr._result.retained import Retained
from vcqr._result.spread import Spread
from vcqr._types import Array, Floats


def assemble(
    data: Data,
    problem: Problem,
    points: Floats,
    quantiles: Floats,
    grid: Array,
    retained: Retained | None,
    *,
    default_points: bool,
) -> InferenceResult:
    """`grid` has an `Estimate` for each of (quantiles, points, targets)."""
    geometry, options, shape = problem.geometry, problem.options, grid.shape
    numbers = np.full((3, *shape, 1 + max(geometry.dimensions, 1)), np.nan)
    influence, recipes = np.empty(shape, dtype=object), defaultdict[Recipe, set[int]](set)
    for cell, estimate in np.ndenumerate(grid):
        influence[cell] = estimate.influence
        if estimate.recipe is not None:
            recipes[estimate.recipe].add(cell[2])
        if estimate.influence is not None:
            own = estimate.value, estimate.std_error, estimate.df
            numbers[(slice(None), *cell)][:, : len(estimate.value)] = own
    levels, slopes = numbers[..., 0], numbers[..., 1:].reshape(3, *shape, *points.shape[1:])
    return InferenceResult(
        estimate=levels[0],
        std_error=levels[1],
        df=levels[2],
        slope=slopes[0],
        slope_std_error=slopes[1],
        slope_df=slopes[2],
        quantiles=quantiles,
        points=geometry.scale.from_numbers(points) if data.has_index else np.array([np.nan]),
        targets=tuple(data.names[column] for column in problem.targets),
        diagnostics=_diagnostics(problem, grid, points.shape[1:]),
        method=options.method,
        refit=options.refit,
        kernel=options.kernel,
        bias_correction=max((one.degree for one in recipes), default=options.degree) == 2,
        response_name=data.response_name,
        covariate_names=data.names,
        n_rows=len(data.y) if data.weights is None else int(np.count_nonzero(data.weights)),
        n_dropped=data.n_dropped,
        _scale=geometry.scale,
        _terms=_factor_terms(data, problem.targets),
        _influence=influence,
        _spread=Spread(geometry.index, geometry.weights / geometry.weights.sum()),
        _specification=_specification(data, problem, recipes, default_points),
        _retained=retained,
    )


def _diagnostics(problem: Problem, grid: Array, axes: tuple[int, ...]) -> Diagnostics:
    def each(name: str, kind: Any = float) -> Array:
        return np.fromiter(map(attrgetter(name), grid.flat), kind, grid.size).reshape(
            grid.shape + np.dtype(kind).shape
        )

    flags = np.asarray(np.frompyfunc(tuple, 1, 1)(each("flags", object)))
    widths = each("widths", (float, axes))
    return Diagnostics(
        bandwidth=problem.geometry.scale.from_width(
            widths if problem.geometry.dimensions else np.full(grid.shape, np.inf)
        ),
        n_rows=each("n_rows", np.intp),
        effective_rows=each("size"),
        n_clusters=each("n_clusters", np.intp) if problem.sample.covariance.n_clusters else None,
        support=each("support", object),
        pilot_penalty=each("pilot.penalty"),
        debias_penalty=each("debias.penalty"),
        pilot_gap=each("pilot.gap"),
        refit_gap=each("gap"),
        converged=each("all_converged", bool),
        reason=np.asarray(np.frompyfunc(describe, 1, 1)(flags)),
        _flags=flags,
    )


def _specification(
    data: Data, problem: Problem, recipes: Mapping[Recipe, set[int]], default_points: bool
) -> Specification:
    """`recipes` has the positions of the targets for which each was used."""
    options, findings = problem.options, defaultdict[int, dict[Any, None]](dict)
    for recipe, targets in sorted(recipes.items()):
        for target in targets if options.adjusts and recipe.findings else ():
            findings[target] |= dict.fromkeys(map(tuple, recipe.findings))
    rule = "given" if problem.rule is None else "rule_of_thumb"
    rules = {"auto" if one.follows_curve else rule for one in recipes} or {rule}
    covariance, ways = options.covariance, clusters_of(data, options.covariance)
    if covariance != "hac" and (ways or data.time is not None):
        covariance = "clustered" if data.time is None else "serial"
    adjust = "auto" if options.learner is None else type(options.learner).__name__

    def count(labels: Array) -> int:
        return len(np.unique(labels[problem.geometry.rows]))

    return Specification(
        covariance=covariance.replace("auto", "sandwich"),
        clusters=tuple((name, count(codes)) for name, codes in ways),
        time=None if data.time is None else (data.time_name, count(data.time)),
        weights=None if data.weights is None else data.weights_name,
        requested=tuple(problem.kept),
        censoring="" if data.limits is None else _censoring(data.y, data.limits),
        kept=tuple(dict.fromkeys(chain(problem.kept, *problem.related.values()))),
        fixed_effects=data.fixed_effect_names,
        bandwidth="" if options.paper_design else "mixed" if len(rules) > 1 else rules.pop(),
        adjust=adjust if options.adjusts else "linear",
        findings={k: tuple(findings[k]) for k in sorted(findings)},
        default_points=default_points,
        two_stages=options.is_default and any(one.two_stages for one in recipes),
        also_linear=len({one.degree for one in recipes}) > 1,
        dummies=tuple(map(fmean, zip(*(one.dummies for one in recipes), strict=True))),
    )


def _censoring(y: Floats, limits: Floats) -> str:
    parts = []
    for side, own, at in zip(("below", "above"), limits, reached(y, limits), strict=True):
        if np.isfinite(own).any():
            where = f"{own[0]:.6g}" if (own == own[0]).all() else "each row's limit"
            parts.append(f"from {side} at {where} ({at.mean():.1%} of the rows)")
    return " and ".join(parts)


def _factor_terms(data: Data, columns: Sequence[int]) -> dict[str, tuple[int, ...]]:
    """The named terms whose columns are all targets, as positions among the targets."""
    if data.encoding.columns is None:
        return {}
    position = {column: i for i, column in enumerate(columns)}
    return {
        term: tuple(position[column] for column in members)
        for term, members in data.encoding.terms.items()
        if members and all(column in position for column in members)
    }


def warn_of_flags(result: InferenceResult) -> None:
    """One warning, with a count and the first case for each kind of trouble."""
    diagnostics = result.diagnostics
    cases = diagnostics._by_kind()
    if not cases:
        return
    lines = [
        f"{diagnostics.flagged.sum()} of {result.estimate.size} estimates are flagged, "
        f"of which {np.isnan(result.estimate).sum()} are NaN; see result.diagnostics.reason."
    ]
    for kind, found in cases.items():
        cell, flag = next(iter(found.items()))
        lines.append(
            f"  {kind} ({len(found)}), first for {cell_label(result, cell)}: {flag.detail}."
        )
    category = InferenceWarning if diagnostics.converged.all() else ConvergenceWarning
    warn_caller("\n".join(lines), category)

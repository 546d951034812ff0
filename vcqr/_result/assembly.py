"""From a grid of estimates to the frozen result, and the one warning that sums up its flags."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain
from operator import attrgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from vcqr._errors import ConvergenceWarning, InferenceWarning, warn_caller
from vcqr._flags import describe
from vcqr._geometry.base import Geometry, as_point
from vcqr._input.data import Data
from vcqr._method.errors import clusters_of
from vcqr._method.problem import Problem
from vcqr._result.diagnostics import Diagnostics
from vcqr._result.estimates import Specification
from vcqr._result.result import InferenceResult
from vcqr._result.retained import Retained
from vcqr._result.spread import spread_of
from vcqr._types import Floats


def assemble(
    data: Data,
    problem: Problem,
    points: Floats,
    quantiles: Floats,
    grid: NDArray[np.object_],
    retained: Retained | None,
    *,
    default_points: bool,
) -> InferenceResult:
    """`grid` has an `Estimate` for each of (quantiles, points, targets)."""
    geometry, options, shape = problem.geometry, problem.options, grid.shape
    numbers = np.full((3, *shape, 1 + max(geometry.dimensions, 1)), np.nan)
    influence = np.empty(shape, dtype=object)
    for cell, estimate in np.ndenumerate(grid):
        influence[cell] = estimate.influence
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
        bias_correction=options.degree == 2,
        response_name=data.response_name,
        covariate_names=data.names,
        n_rows=len(data.y) if data.weights is None else int(np.count_nonzero(data.weights)),
        n_dropped=data.n_dropped,
        _scale=geometry.scale,
        _terms=_factor_terms(data, problem.targets),
        _influence=influence,
        _spread=spread_of(geometry.index, geometry.weights, points, geometry.scale),
        _specification=replace(_specification(data, problem, grid), default_points=default_points),
        _retained=retained,
    )


def _diagnostics(problem: Problem, grid: NDArray[np.object_], axes: tuple[int, ...]) -> Diagnostics:
    def each(name: str, kind: Any = float) -> NDArray[Any]:
        return np.fromiter(map(attrgetter(name), grid.flat), kind, grid.size).reshape(
            grid.shape + np.dtype(kind).shape
        )

    flags, widths = np.frompyfunc(tuple, 1, 1)(each("flags", object)), each("widths", (float, axes))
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
        reason=np.frompyfunc(describe, 1, 1)(flags),
        _flags=flags,
    )


def _specification(data: Data, problem: Problem, grid: NDArray[np.object_]) -> Specification:
    options, findings = problem.options, defaultdict[int, dict[Any, None]](dict)
    for (*_, target), estimate in np.ndenumerate(grid):
        for kind, covariates in estimate.findings if options.adjusts else ():
            findings[target][kind, covariates] = None
    covariance = options.covariance.replace("auto", "sandwich")
    rule = "given" if problem.rule is None else "rule_of_thumb"
    adjust = "auto" if options.learner is None else type(options.learner).__name__
    ways = clusters_of(data, options.covariance)

    def count(labels: NDArray[Any]) -> int:
        return len(np.unique(labels[problem.geometry.rows]))

    if covariance != "hac" and (ways or data.time is not None):
        covariance = "clustered" if data.time is None else "serial"
    return Specification(
        covariance=covariance,
        clusters=tuple((name, count(codes)) for name, codes in ways),
        time=None if data.time is None else (data.time_name, count(data.time)),
        weights=None if data.weights is None else data.weights_name,
        requested=tuple(problem.kept),
        censoring=_censoring(data),
        kept=tuple(dict.fromkeys(chain(problem.kept, *problem.related.values()))),
        fixed_effects=data.fixed_effect_names,
        bandwidth="auto" if problem.follows_curve else rule * (not options.paper_design),
        adjust=adjust if options.adjusts else "linear",
        two_stages=any(estimate.two_stages for estimate in grid.ravel()),
        findings={target: tuple(found) for target, found in sorted(findings.items())},
    )


def _censoring(data: Data) -> str:
    parts = []
    for side, limits in zip(
        ("below", "above"), () if data.limits is None else data.limits, strict=False
    ):
        if np.isfinite(limits).any():
            where = f"{limits[0]:.6g}" if (limits == limits[0]).all() else "each row's limit"
            share = np.mean(data.y <= limits if side == "below" else data.y >= limits)
            parts.append(f"from {side} at {where} ({share:.1%} of the rows)")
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


def warn_of_flags(result: InferenceResult, geometry: Geometry, points: Floats) -> None:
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
        (quantile, point, target), flag = found[0]
        place = f"{result.index_name} = {geometry.show_point(as_point(points[point]))}, "
        lines.append(
            f"  {kind} ({len(found)}), first for {result.targets[target]} at "
            f"{place * result._has_index}quantile {result.quantiles[quantile]:g}: {flag.detail}."
        )
    category = InferenceWarning if diagnostics.converged.all() else ConvergenceWarning
    warn_caller("\n".join(lines), category)

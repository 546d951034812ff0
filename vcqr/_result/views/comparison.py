"""The results that one plot compares, and what it calls them and their variables."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from vcqr._input.plane_scale import PlaneScale
from vcqr._input.table import suggest
from vcqr._result.estimates import Estimates, Specification

_OWN_NAME = "this result"


def compared_results(result: Estimates, compare: Any) -> dict[str, Estimates]:
    """All of them by name, with this result first; empty if there is nothing to compare."""
    if compare is None:
        return {}
    for other in compare.values() if isinstance(compare, Mapping) else [compare]:
        if not isinstance(other, type(result)):
            raise ValueError(
                f"compare must be another result of infer, or a dict of them, not {other!r:.60}."
            )
        if len(other._axes) != len(result._axes):
            raise ValueError(
                "compare must have an index if this result has one, of as many columns, and none "
                "otherwise."
            )
    if not isinstance(compare, Mapping):
        return dict(zip(_tell_apart(result, compare), (result, replace(compare)), strict=True))
    own = next((str(name) for name, other in compare.items() if other is result), _OWN_NAME)
    others = {str(name): other for name, other in compare.items() if other is not result}
    if own in others:
        raise ValueError(f"compare cannot call another result {own!r}.")
    return {own: result} | others if others else {}


def relabelled(result: Estimates, labels: Any, others: Mapping[str, Estimates]) -> Estimates:
    """With other names for its targets, its response and its index."""
    if labels is None:
        return result
    if not (isinstance(labels, Mapping) and all(isinstance(one, str) for one in labels.values())):
        raise ValueError(f"labels must be a dict from names to text, not {labels!r:.60}.")
    known = [*result.targets, result.response_name, *(axis.name for axis in result._axes), *others]
    for name in labels:
        if name not in known and name not in result.covariate_names:
            hint = suggest(str(name), known)
            raise ValueError(f"labels has {name!r}, which is not in this result.{hint}")
    axes = [replace(axis, name=labels.get(axis.name, axis.name)) for axis in result._axes]
    scale = result._scale
    if axes:
        scale = (
            replace(scale, axes=(axes[0], axes[1])) if isinstance(scale, PlaneScale) else axes[0]
        )
    return replace(
        result,
        targets=tuple(labels.get(name, name) for name in result.targets),
        response_name=labels.get(result.response_name, result.response_name),
        _scale=scale,
    )


def same_cells(result: Estimates, chosen: list[list[int]], other: Estimates) -> list[list[int]]:
    """The positions in `other` of the chosen quantiles, points and targets."""
    found = []
    for name, positions in zip(("quantiles", "points", "targets"), chosen, strict=True):
        ours, theirs = (_keys(getattr(source, name)) for source in (result, other))
        where = {key: position for position, key in enumerate(theirs)}
        if absent := [ours[position] for position in positions if ours[position] not in where]:
            raise ValueError(
                f"compare must have the {name} that are plotted, but lacks {absent[0]}."
            )
        found.append([where[ours[position]] for position in positions])
    return found


def _keys(labels: Any) -> list[str]:
    """Labels as text, so that rounding does not tell two numbers apart."""
    if np.ndim(labels) == 2:
        return [f"({', '.join(_keys(pair))})" for pair in labels]
    return [f"{label:.14g}" if isinstance(label, float) else str(label) for label in labels]


def _tell_apart(result: Estimates, other: Estimates) -> tuple[str, str]:
    if result.method != other.method:
        return result.method.replace("_", " "), other.method.replace("_", " ")
    for name in ("refit", "kernel", "bias_correction", "response_name"):
        if getattr(result, name) != getattr(other, name):
            return f"{name}={getattr(result, name)}", f"{name}={getattr(other, name)}"
    if result._specification and other._specification:
        ours, theirs = result._specification, other._specification
        if ours.fixed_effects != theirs.fixed_effects:
            return _fixed_effects(ours), _fixed_effects(theirs)
        if ours.adjust != theirs.adjust:
            return f"adjust={ours.adjust}", f"adjust={theirs.adjust}"
        if ours.covariance != theirs.covariance:
            return f"{ours.covariance} errors", f"{theirs.covariance} errors"
    return _OWN_NAME, "compared"


def _fixed_effects(model: Specification) -> str:
    names = ", ".join(model.fixed_effects)
    return f"fixed effects for {names}" if names else "no fixed effects"

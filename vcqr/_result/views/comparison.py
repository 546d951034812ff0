"""The results that one plot compares, and what it calls them and their variables."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from vcqr._input.table import suggest
from vcqr._result.estimates import Estimates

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


def relabelled(result: Estimates, labels: Any, others: Iterable[str] = ()) -> Estimates:
    """With other names for its covariates, its response and its index."""
    if labels is None:
        return result
    if not (isinstance(labels, Mapping) and all(isinstance(one, str) for one in labels.values())):
        raise ValueError(f"labels must be a dict from names to text, not {labels!r:.60}.")
    known = [*result.targets, *result._terms, result.response_name, *others]
    known += [axis.name for axis in result._axes]
    for name in labels:
        if name not in known and name not in result.covariate_names:
            hint = suggest(str(name), known)
            raise ValueError(f"labels has {name!r}, which is not in this result.{hint}")

    def renamed(name: str) -> str:
        """A factor's label goes to each of its levels."""
        term = name.partition("[")[0]
        return labels.get(name, labels.get(term, term) + name.removeprefix(term))

    axes = [replace(axis, name=renamed(axis.name)) for axis in result._axes]
    scale: Any = result._scale
    scale = replace(scale, axes=tuple(axes)) if axes[1:] else next(iter(axes), scale)
    return replace(
        result,
        targets=tuple(map(renamed, result.targets)),
        covariate_names=tuple(map(renamed, result.covariate_names)),
        response_name=renamed(result.response_name),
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
    pairs = zip(_traits(result), _traits(other), strict=False)
    return next((pair for pair in pairs if pair[0] != pair[1]), (_OWN_NAME, "compared"))


def _traits(result: Estimates) -> Iterator[str]:
    yield result.method.replace("_", " ")
    for name in ("refit", "kernel", "bias_correction", "response_name"):
        yield f"{name}={getattr(result, name)}"
    if model := result._specification:
        names = ", ".join(model.fixed_effects)
        yield f"fixed effects for {names}" if names else "no fixed effects"
        yield from (f"adjust={model.adjust}", f"{model.covariance} errors")

"""Find the encoded columns that the user's `targets` refer to."""

from collections.abc import Container, Iterable, Sequence, Sized
from itertools import chain
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import NDArray

from vcqr._input.arrays import count_of
from vcqr._input.data import Data
from vcqr._input.encoding import Encoding
from vcqr._input.formula.reads import find_reads, plain_name
from vcqr._input.table import suggest
from vcqr._types import Positions


def resolve_targets(targets: Any, data: Data, argument: str = "targets") -> NDArray[np.intp]:
    """Return the columns of `data.X` for `targets`, in the order given.

    A target is a position among the covariates before encoding (among the terms, for a formula),
    the name of one, or the name of an encoded column. A factor stands for all its dummies.
    "all" selects every column; a covariate of that name is reached as ["all"].
    """
    encoding = data.encoding
    if isinstance(targets, str) and targets == "all":
        return np.arange(len(encoding.names), dtype=np.intp)
    if not len(encoding.names) and isinstance(targets, tuple | list) and list(targets) in ([0], []):
        return np.empty(0, dtype=np.intp)
    if isinstance(targets, np.ndarray):
        targets = targets.tolist()
    if is_one_target(targets, encoding.terms):
        targets = [targets]
    covariates = encoding.names if encoding.columns is None else list(encoding.terms)
    chosen: dict[int, None] = {}
    for target in targets:
        name = (
            str(target)
            if isinstance(target, str | tuple)
            else _name_at(target, covariates, argument)
        )
        for column in _columns_named(name, data, argument):
            if column in chosen:
                raise ValueError(f"{argument} has {encoding.names[column]!r} more than once.")
            chosen[column] = None
    if not chosen:
        raise ValueError("targets must not be empty.")
    return np.fromiter(chosen, np.intp, len(chosen))


def resolve_kept(keep: Any, data: Data) -> Positions:
    """The same for `keep`, which may be None or empty."""
    if keep is None or (isinstance(keep, Sized) and not isinstance(keep, str) and not len(keep)):
        return np.empty(0, dtype=np.intp)
    return resolve_targets(keep, data, "keep")


def is_one_target(targets: Any, names: Container[str]) -> bool:
    """Whether `targets` is no collection of them. A tuple is one if it labels a column."""
    if isinstance(targets, tuple):
        return str(targets) in names
    return isinstance(targets, str | bytes) or not isinstance(targets, Iterable)


def involved_columns(targets: Sequence[int], data: Data) -> dict[int, list[int]]:
    """For each target, the other columns of `data.X` that decide what it means.

    Terms of a formula are compared by the variables that they read. A target brings each term
    that reads all of its variables, as `union` brings `union:black` and `I(union*exper)`, and each
    term that reads only some of them and no others, as `union:black` brings `union`. Without a
    formula there are none.
    """
    encoding = data.encoding
    if encoding.spec is None:
        return {}
    by_variables: dict[frozenset[str], list[int]] = {}
    for term, names in term_variables(encoding).items():
        by_variables.setdefault(names, []).extend(encoding.terms[term])
    variables = {column: names for names, members in by_variables.items() for column in members}

    def related(own: frozenset[str], names: frozenset[str]) -> bool:
        return names == own or bool(names and own and (names > own or names < own))

    return {
        target: sorted(
            column
            for names, members in by_variables.items()
            if related(variables[target], names)
            for column in members
            if column != target
        )
        for target in targets
    }


def term_variables(encoding: Encoding) -> dict[str, frozenset[str]]:
    """The user's columns that each term reads."""
    if encoding.spec is None:
        return {name: frozenset([name]) for name in encoding.terms}
    known = set(encoding.columns or ())
    return {
        label: frozenset(name for one in term.factors for name in find_reads(one, known).columns)
        for term, label in zip(_terms(encoding), encoding.terms, strict=True)
    }


def _name_at(position: Any, covariates: Sequence[str], argument: str) -> str:
    if not isinstance(position, Integral) or isinstance(position, bool):
        hint = " For a mask, use np.flatnonzero." if isinstance(position, bool | np.bool_) else ""
        raise ValueError(
            f"{argument} must be integer positions, names or 'all', not {position!r:.60}.{hint}"
        )
    if not 0 <= int(position) < len(covariates):
        raise ValueError(
            f"{argument} has position {position}, but with "
            f"{count_of(len(covariates), 'covariate')} positions run from 0 to "
            f"{len(covariates) - 1}."
        )
    return covariates[int(position)]


def _columns_named(name: str, data: Data, argument: str) -> tuple[int, ...]:
    encoding = data.encoding
    columns = encoding.terms.get(name)
    if columns is None:
        columns = _encoded_or_reordered(name, encoding)
    if columns is None:
        raise ValueError(f"{argument} has {name!r}, which is not a covariate.{_hint(name, data)}")
    if not columns:
        raise ValueError(f"{argument} has {name!r}, which has a single level and so no effect.")
    return columns


def _encoded_or_reordered(name: str, encoding: Encoding) -> tuple[int, ...] | None:
    if name in encoding.names:
        return (encoding.names.index(name),)
    if encoding.spec is None:
        return None
    wanted = sorted(part.strip() for part in name.split(":"))
    for term, columns in encoding.terms.items():
        if sorted(term.split(":")) == wanted:
            return columns
    # A term or a dummy also answers to its name without C(), if no other does.
    found = set()
    for term, (label, columns) in zip(_terms(encoding), encoding.terms.items(), strict=True):
        plain = {factor.expr: plain_name(factor) for factor in term.factors}
        for text, members in [(label, columns), *((encoding.names[j], (j,)) for j in columns)]:
            for code, variable in plain.items():
                text = text.replace(code, variable)
            if sorted(text.split(":")) == wanted:
                found.add(members)
    return found.pop() if len(found) == 1 else None


def _terms(encoding: Encoding) -> list[Any]:
    """formulaic's terms, without the intercept."""
    return list(encoding.spec.formula)[1:]


def _hint(name: str, data: Data) -> str:
    encoding = data.encoding
    if name == data.response_name:
        return " It is the response."
    if name == data.index_scale.name:
        return " It is the index."
    if any(name == f"{factor}[{levels[0]}]" for factor, levels in encoding.levels.items()):
        return " It is the reference level, which the others are compared with."
    if encoding.columns is None:
        return f" X has no column names: use positions, or 'x0' to {encoding.names[-1]!r}."
    if encoding.spec is not None and name in encoding.columns:
        for term, label in zip(_terms(encoding), encoding.terms, strict=True):
            if any(name in find_reads(factor, [name]).columns for factor in term.factors):
                return f" Name a term of the formula that has it, such as {label!r}."
    return suggest(name, chain(encoding.terms, encoding.names))

"""Find the encoded columns that the user's `targets` refer to."""

from collections.abc import Container, Iterable, Sequence, Sized
from itertools import chain
from typing import Any

import numpy as np

from vcqr._input.arrays import as_position, is_several
from vcqr._input.data import Data
from vcqr._input.encoding import Encoding
from vcqr._input.formula.reads import find_reads, plain_name
from vcqr._input.table import suggest
from vcqr._types import Positions


def resolve_targets(targets: Any, data: Data, argument: str = "targets") -> Positions:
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
    covariates = encoding.names if encoding.columns is None else list(encoding.terms)
    chosen: dict[int, None] = {}
    for target in list_targets(targets, encoding.terms):
        name = (
            str(target)
            if isinstance(target, str | tuple)
            else covariates[as_position(target, argument, len(covariates), "covariate")]
        )
        for column in _columns_named(name, data, argument):
            if column in chosen:
                raise ValueError(f"{argument} has {encoding.names[column]!r} more than once.")
            chosen[column] = None
    if not chosen:
        raise ValueError("targets must not be empty.")
    return np.fromiter(chosen, np.intp, len(chosen))


def resolve_kept(keep: Any, data: Data) -> list[int]:
    """The same for `keep`, which may be None or empty."""
    if keep is None or (isinstance(keep, Sized) and not isinstance(keep, str) and not len(keep)):
        return []
    return resolve_targets(keep, data, "keep").tolist()


def list_targets(targets: Any, names: Container[str]) -> Iterable[Any]:
    """One or several, as a collection. A tuple is one if it labels a column."""
    if isinstance(targets, np.ndarray):
        targets = targets.tolist()
    is_one = str(targets) in names if isinstance(targets, tuple) else not is_several(targets)
    return [targets] if is_one else targets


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
    reads = term_variables(encoding).items()
    variables = {column: names for term, names in reads for column in encoding.terms[term]}
    return {
        target: [
            column
            for column, names in variables.items()
            if column != target
            and (names == own or (names and own and names & own in (names, own)))
        ]
        for target, own in zip(targets, map(variables.__getitem__, targets), strict=True)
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
    # A term or a dummy also answers to its name without C(), if no other does.
    found = set()
    for term, (label, columns) in zip(_terms(encoding), encoding.terms.items(), strict=True):
        if sorted(label.split(":")) == wanted:
            return columns
        for text, members in [(label, columns), *((encoding.names[j], (j,)) for j in columns)]:
            for factor in term.factors:
                text = text.replace(factor.expr, plain_name(factor))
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
    for term, variables in term_variables(encoding).items():
        if name in variables:
            return f" Name a term of the formula that has it, such as {term!r}."
    return suggest(name, chain(encoding.terms, encoding.names))

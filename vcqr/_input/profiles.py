"""Profiles: values of the targets in the user's own columns, at which to predict."""

import pickle
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from vcqr._input.encoding import Encoding
from vcqr._input.names import DefaultNames
from vcqr._input.table import Table, as_table, suggest
from vcqr._input.targets import term_variables
from vcqr._storage import Stored

_MOST_PROFILES = 1000


@dataclass(frozen=True, eq=False)
class ProfileReader(Stored):
    """What a result keeps of the encoding.

    Attributes:
        terms: The columns and the variables of each term that has a target's variable, by name.
        variables: Every column of the user's that the model reads.
        formula: formulaic's description of those terms, pickled apart so that a stored result
            opens without that library. Empty without a formula.
    """

    terms: Mapping[str, tuple[tuple[int, ...], frozenset[str]]]
    targets: tuple[int, ...]
    variables: Sequence[str]
    levels: Mapping[str, Any]
    formula: bytes = b""

    @classmethod
    def of(cls, encoding: Encoding, targets: Sequence[int]) -> "ProfileReader":
        terms: dict[str, tuple[tuple[int, ...], frozenset[str]]]
        if encoding.columns is None:
            terms = {
                encoding.names[one]: ((one,), frozenset([encoding.names[one]])) for one in targets
            }
            return cls(terms, tuple(targets), encoding.names, {})
        reads = term_variables(encoding)
        read = {
            one
            for term, own in reads.items()
            if {*targets} & {*encoding.terms[term]}
            for one in own
        }
        terms = {term: (encoding.terms[term], own) for term, own in reads.items() if own & read}
        levels = {
            name: own for name, own in encoding.levels.items() if encoding.spec or name in read
        }
        formula = b""
        if encoding.spec is not None:
            from vcqr._input.formula.matrix import subset

            formula = pickle.dumps(subset(encoding.spec, terms))
        return cls(terms, tuple(targets), encoding.columns, levels, formula)

    def read(self, profiles: Any) -> tuple[list[dict[int, float]], dict[str, list[Any]]]:
        """Each profile's encoded targets, and the values as they were given, by column."""
        if profiles is None or (isinstance(profiles, Mapping) and not profiles):
            return [{}], {}
        if isinstance(profiles, Mapping) and isinstance(self.variables, DefaultNames):
            profiles = {f"x{k}" if isinstance(k, Integral) else k: v for k, v in profiles.items()}
        table = _as_profiles(profiles)
        for name in table.names:
            self._check(name, set(table.names))
        terms = {name: own for name, (own, reads) in self.terms.items() if reads <= {*table.names}}
        if self.formula:
            from vcqr._input.formula.matrix import subset

            # The bytes are the result's own, and so as trusted as the result.
            spec = subset(pickle.loads(self.formula), terms)
            encoding = Encoding((), {}, tuple(table.names), self.levels, spec)
        else:
            levels = {name: self.levels[name] for name in terms if name in self.levels}
            encoding = Encoding((), {}, tuple(terms), levels)
        columns = [one for own in terms.values() for one in own]
        try:
            matrix = np.asarray(encoding.by_name(table), dtype=np.float64)
        except ValueError as error:
            raise ValueError(f"In profiles, {str(error).removeprefix('X ')}") from None
        if not np.isfinite(matrix).all():
            raise ValueError("profiles has values that are missing or infinite.")
        given = {name: list(table.native(name)) for name in table.names}
        return [dict(zip(columns, row, strict=True)) for row in matrix.tolist()], given

    def _check(self, name: str, given: set[str]) -> None:
        if name not in self.variables:
            hint = suggest(name, self.variables)
            raise ValueError(f"profiles has {name!r}, which is not a covariate.{hint}")
        terms = {term: own for term, own in self.terms.items() if name in own[1]}
        others = [term for term, (own, _) in terms.items() if not {*own} <= {*self.targets}]
        if others or not terms:
            raise ValueError(
                f"profiles has {name!r}, but {(others or [name])[0]!r} is not a target, so its "
                "effect may be biased by the selection. Make it a target, and fit again."
            )
        for term, (_, reads) in terms.items():
            if absent := sorted(reads - given):
                raise ValueError(f"profiles needs {absent[0]!r} too, for the target {term!r}.")


def _as_profiles(profiles: Any) -> Table:
    """In a dict, a single value stands for every profile."""
    if isinstance(profiles, Mapping):
        columns = {
            key: list(values) if np.iterable(values) and not isinstance(values, str) else [values]
            for key, values in profiles.items()
        }
        count = max(map(len, columns.values()))
        if any(len(values) not in (1, count) for values in columns.values()):
            raise ValueError("profiles must have one value, or equally many, for each column.")
        profiles = {key: values * (count // max(len(values), 1)) for key, values in columns.items()}
    if (table := as_table(profiles)) is None:
        raise ValueError(
            f"profiles must be a dict or a frame of the targets' values, not {profiles!r:.60}."
        )
    if not 0 < table.n_rows <= _MOST_PROFILES:
        raise ValueError(f"profiles must have from 1 to {_MOST_PROFILES:,} rows.")
    return table

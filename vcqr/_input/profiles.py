"""Profiles: values of some covariates in the user's own columns, at which to predict."""

import pickle
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

from vcqr._input.arrays import is_several
from vcqr._input.encoding import DefaultNames, Encoding, encode_rows
from vcqr._input.table import Table, as_table, suggest
from vcqr._input.targets import term_variables
from vcqr._storage import Stored

_MOST_PROFILES = 1000


@dataclass(frozen=True, eq=False)
class ProfileReader(Stored):
    """What a result keeps of the encoding.

    Attributes:
        terms: The encoded columns and the variables of each term, by name; none for an array.
        columns: The encoded columns that the result keeps, with the targets first.
        variables: Every column of the user's that the model reads.
        formula: formulaic's description of the terms, pickled apart so that a stored result
            opens without that library. Empty without a formula.
        has_controls: False in results that were stored with the targets' terms alone.
    """

    terms: Mapping[str, tuple[tuple[int, ...], frozenset[str]]]
    columns: tuple[int, ...]
    variables: Sequence[str]
    levels: Mapping[str, Any]
    formula: bytes
    has_controls: bool = False

    @classmethod
    def of(cls, encoding: Encoding, columns: Sequence[int]) -> "ProfileReader":
        reads = term_variables(encoding) if encoding.columns else {}
        return cls(
            {term: (encoding.terms[term], own) for term, own in reads.items()},
            tuple(columns),
            encoding.columns or encoding.names,
            encoding.levels,
            pickle.dumps(encoding.spec) if encoding.spec else b"",
            has_controls=True,
        )

    def read(self, profiles: Any) -> tuple[dict[int, Any], list[dict[str, Any]]]:
        """The profiles' values in each encoded column, and the profiles as they were given."""
        if profiles is None or (isinstance(profiles, Mapping) and not profiles):
            return {}, [{}]
        is_array = isinstance(self.variables, DefaultNames)
        if isinstance(profiles, Mapping) and is_array:
            profiles = {f"x{k}" if isinstance(k, Integral) else k: v for k, v in profiles.items()}
        table = _as_profiles(profiles)
        given = set(table.names)
        for name in given:
            if name not in self.variables:
                hint = suggest(name, self.variables)
                raise ValueError(f"profiles has {name!r}, which is not a covariate.{hint}")
        terms: dict[str, Any] = {
            name: (self.variables.index(name),) for name in table.names if is_array
        }
        for term, (own, reads) in self.terms.items():
            if reads & given:
                terms[term] = own
                if absent := sorted(reads - given):
                    raise ValueError(f"profiles needs {absent[0]!r} too, for the term {term!r}.")
        columns = [one for own in terms.values() for one in own]
        unknown = given.difference(*(reads for _, reads in self.terms.values()))
        if not self.has_controls and (unknown or {*columns} - {*self.columns}):
            raise ValueError(
                "profiles sets a control, but this result was stored by an earlier release, which "
                "kept too little for that. It must be refitted: call infer again."
            )
        try:
            if self.formula:
                from vcqr._input.formula.matrix import subset, transform_rows

                # The bytes are the result's own, and so as trusted as the result.
                spec = subset(pickle.loads(self.formula), terms)
                matrix = transform_rows(spec, self.levels, table)
            else:
                matrix = encode_rows(table, list(terms), self.levels)
        except ValueError as error:
            raise ValueError(f"In profiles, {str(error).removeprefix('X ')}") from None
        rows = zip(*map(table.native, table.names), strict=True)
        listed = [dict(zip(table.names, row, strict=True)) for row in rows]
        return dict(zip(columns, matrix.T, strict=True)), listed


def _as_profiles(profiles: Any) -> Table:
    """In a dict, a single value stands for every profile."""
    if isinstance(profiles, Mapping):
        columns = {key: list(own) if is_several(own) else [own] for key, own in profiles.items()}
        count = max(map(len, columns.values()))
        if any(len(values) not in (1, count) for values in columns.values()):
            raise ValueError("profiles must have one value, or equally many, for each column.")
        profiles = {key: values * (count // max(len(values), 1)) for key, values in columns.items()}
    if (table := as_table(profiles)) is None:
        raise ValueError(
            f"profiles must be a dict or a frame of the covariates' values, not {profiles!r:.60}."
        )
    if not 0 < table.n_rows <= _MOST_PROFILES:
        raise ValueError(f"profiles must have from 1 to {_MOST_PROFILES:,} rows.")
    return table

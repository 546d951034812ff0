"""The remembered map from the user's covariates to the columns of the design matrix."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from vcqr._input.arrays import IN_PLACE, Matrix, as_matrix, check_finite
from vcqr._input.columns import Column
from vcqr._input.factors import Levels, check_room, learn_levels, recode
from vcqr._input.names import DefaultNames, SingleColumnTerms
from vcqr._input.table import Table, as_table, check_unique
from vcqr._storage import Stored


@dataclass(frozen=True, eq=False)
class Encoding(Stored):
    """How covariates were turned into numbers, so that new rows get the same columns.

    Attributes:
        names: The encoded columns.
        terms: The encoded columns of each source column or formula term, in the user's order.
        columns: The source columns that are read by name; None after a fit on a plain matrix.
        levels: The levels of each text or categorical column; the first is the reference.
        spec: formulaic's model spec, if there was a formula.
    """

    names: Sequence[str]
    terms: Mapping[str, tuple[int, ...]]
    columns: tuple[str, ...] | None = None
    levels: Mapping[str, Levels] = field(default_factory=dict)
    spec: Any = None

    def transform(self, X: Any) -> Matrix:
        """Encode new rows as a finite matrix. Columns that the fit did not use are ignored."""
        if (table := as_table(X)) is None:
            raise ValueError("X must be a frame with named columns, as it was in the fit.")
        check_finite(matrix := self.by_name(table), "X", self.names)
        return matrix

    def by_name(self, table: Table) -> NDArray[Any]:
        """`transform` for a table, unchecked."""
        names = self.columns or ()
        for name in names:
            table.require(name, "the fit")
        if self.spec is not None:
            from vcqr._input.formula.matrix import transform_rows

            return transform_rows(self.spec, self.levels, table)
        if not self.levels and (block := table.numeric_block(names)) is not None:
            return block
        columns = {name: table.column_as(name, name in self.levels) for name in names}
        return _stack(_recode(_complete(columns), self.levels), table.n_rows)


def fit_encoding(X: Any, exclude: Sequence[str] = ()) -> tuple[Matrix, Encoding]:
    """Learn the encoding of a frame, less the columns named in `exclude`, and apply it."""
    table = cast(Table, as_table(X))
    names = [name for name in table.names if name not in exclude]
    if (block := table.numeric_block(names)) is None:
        return encode_columns(_complete({name: table.column(name) for name in names}), table.n_rows)
    check_finite(block, "X", names)
    return block, plain_encoding(names)


def read_matrix(X: Any) -> Matrix:
    """Return `X` as a dense or CSR matrix. Integers and booleans stay as they are."""
    matrix = as_matrix(X, "X", IN_PLACE)
    return matrix if isinstance(matrix, np.ndarray) else matrix.tocsr()


def plain_encoding(columns: int | Sequence[str]) -> Encoding:
    """Return the encoding that leaves numeric columns as they are, given their count or names."""
    if isinstance(columns, int):
        default = DefaultNames(columns)
        return Encoding(default, SingleColumnTerms(default))
    names = tuple(columns)
    return Encoding(names, {name: (j,) for j, name in enumerate(names)}, names)


def encode_columns(columns: Mapping[str, Column], n_rows: int) -> tuple[NDArray[Any], Encoding]:
    """Fit and apply dummy coding to columns that have no missing cells."""
    levels = learn_levels(columns)
    if levels:
        widths = {
            c.title: len(levels[name]) if name in levels else 1 for name, c in columns.items()
        }
        check_room(widths, n_rows)
    names: list[str] = []
    terms = {}
    for name in columns:
        added = [f"{name}[{level}]" for level in levels[name][1:]] if name in levels else [name]
        terms[name] = tuple(range(len(names), len(names) + len(added)))
        names += added
    check_unique(names, "X, with its dummies,")
    encoding = Encoding(tuple(names), terms, tuple(columns), levels)
    return _stack(_recode(columns, levels), n_rows), encoding


def _complete(columns: dict[str, Column]) -> dict[str, Column]:
    for column in columns.values():
        column.require_complete()
    return columns


def _recode(columns: Mapping[str, Column], levels: Mapping[str, Levels]) -> dict[str, Column]:
    """Give each factor its learned levels; every other column must hold numbers."""
    for name, column in columns.items():
        if name not in levels:
            column.require_numbers()
    return {
        name: recode(column, levels[name]) if name in levels else column
        for name, column in columns.items()
    }


def _stack(columns: Mapping[str, Column], n_rows: int) -> NDArray[Any]:
    """Write recoded columns side by side. The result is float32 only if all numbers are."""
    widths = [len(c.levels) - 1 if c.is_factor else 1 for c in columns.values()]
    types = {column.values.dtype.char for column in columns.values() if not column.is_factor}
    matrix = np.zeros((n_rows, sum(widths)), "f" if types == {"f"} else "d", order="F")
    start = 0
    for column, width in zip(columns.values(), widths, strict=True):
        if column.is_factor:
            rows = np.flatnonzero(column.values)
            matrix[rows, start + column.values[rows] - 1] = 1
        else:
            matrix[:, start] = column.values
        start += width
    return matrix

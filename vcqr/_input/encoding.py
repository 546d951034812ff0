"""The remembered map from the user's covariates to the columns of the design matrix."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, count, islice
from typing import Any

import numpy as np

from vcqr._input.arrays import IN_PLACE, Matrix, as_matrix, check_finite
from vcqr._input.columns import Column
from vcqr._input.factors import Levels, check_room, learn_levels, recode
from vcqr._input.rows import RowFilter
from vcqr._input.table import Table, check_unique
from vcqr._storage import Stored
from vcqr._types import Array

_NAME = re.compile(r"x(0|[1-9][0-9]{0,18})")


@dataclass(frozen=True)
class DefaultNames(Stored, Sequence[str]):
    """The sequence "x0", "x1", ..., with look-up in constant time."""

    size: int

    def __len__(self) -> int:
        return self.size

    def __getitem__(self, position: Any) -> Any:
        if isinstance(position, slice):
            return [f"x{j}" for j in range(self.size)[position]]
        return f"x{range(self.size)[position]}"

    def __contains__(self, name: object) -> bool:
        return isinstance(name, str) and bool(_NAME.fullmatch(name)) and int(name[1:]) < self.size

    def index(self, value: Any, *bounds: int) -> int:
        return int(value[1:]) if value in self and not bounds else super().index(value, *bounds)


@dataclass(frozen=True)
class SingleColumnTerms(Stored, Mapping[str, tuple[int, ...]]):
    """Maps each default name to its own column."""

    names: DefaultNames

    def __len__(self) -> int:
        return len(self.names)

    def __iter__(self) -> Iterator[str]:
        return iter(self.names)

    def __getitem__(self, name: str) -> tuple[int, ...]:
        if name not in self.names:
            raise KeyError(name)
        return (self.names.index(name),)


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


def encode_table(table: Table, names: Sequence[str], rows: RowFilter) -> tuple[Matrix, Encoding]:
    """Learn the dummy coding of these columns, and apply it to the rows that are kept."""
    if (block := table.numeric_block(names)) is not None:
        return rows.screen_matrix(block, names), plain_encoding(names)
    columns = {name: table.column(name) for name in names}
    rows.screen(columns.values())
    counted = rows.counted
    for name, column in columns.items():
        if column.is_factor:  # Rows of weight zero borrow a level, so that they introduce none.
            codes = np.where(counted, column.values, column.values[counted.argmax()])
            column = replace(column, values=codes)
        columns[name] = column.take(rows.kept)
    levels, n_rows = learn_levels(columns), int(rows.kept.sum())
    if levels:
        check_room({columns[name].title: len(levels.get(name, [0])) for name in names}, n_rows)
    labels = {name: [name] for name in names}
    labels |= {name: [f"{name}[{level}]" for level in own[1:]] for name, own in levels.items()}
    encoded, positions = tuple(chain(*labels.values())), count()
    check_unique(encoded, "X, with its dummies,")
    terms = {name: tuple(islice(positions, len(own))) for name, own in labels.items()}
    return _stack(columns, levels, n_rows), Encoding(encoded, terms, tuple(names), levels)


def encode_rows(table: Table, names: Sequence[str], levels: Mapping[str, Levels]) -> Matrix:
    """Encode these columns of new rows, with the levels of a fit."""
    for name in names:
        table.require(name, "the fit")
    if not levels and (block := table.numeric_block(names)) is not None:
        check_finite(block, "X", names)
        return block
    columns = {name: table.column_as(name, name in levels) for name in names}
    return _stack(columns, levels, table.n_rows)


def _stack(columns: Mapping[str, Column], levels: Mapping[str, Levels], n_rows: int) -> Array:
    """Write the columns and their dummies side by side, as float32 only if all numbers are."""
    starts = np.cumsum([0, *(len(levels[name]) - 1 if name in levels else 1 for name in columns)])
    types = {column.values.dtype.char for name, column in columns.items() if name not in levels}
    matrix = np.zeros((n_rows, starts[-1]), "f" if types == {"f"} else "d", order="F")
    for (name, column), start in zip(columns.items(), starts, strict=False):
        column.require_complete()
        if name in levels:
            rows = np.flatnonzero(codes := recode(column, levels[name]).values)
            matrix[rows, start + codes[rows] - 1] = 1
        else:
            matrix[:, start] = column.numbers()
    return matrix

"""One view of everything that has named columns: frames, dicts and structured arrays."""

import sys
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from difflib import get_close_matches
from itertools import islice
from typing import Any

import numpy as np
from scipy.sparse import issparse

from vcqr._input.arrays import IN_PLACE, as_matrix, count_of, is_several
from vcqr._input.columns import (
    Column,
    exact_cells,
    factorize,
    is_pandas,
    read_column,
)
from vcqr._types import Array

_NAMES_SEARCHED = 20_000


def suggest(name: str, known: Iterable[str]) -> str:
    """Return " Did you mean ...?" with the known names close to `name`, or nothing."""
    folded = {candidate.lower(): candidate for candidate in islice(known, _NAMES_SEARCHED)}
    close = [repr(folded[match]) for match in get_close_matches(name.lower(), list(folded))]
    return f" Did you mean {' or '.join(close)}?" if close else ""


def check_unique(names: Sequence[str], owner: str) -> None:
    """Raise if two columns share a name."""
    if len(set(names)) < len(names):
        repeated = Counter(names).most_common(1)[0][0]
        raise ValueError(f"{owner} has more than one column named {repeated!r}.")


class Table:
    """Columns looked up by name and read on demand. Labels that are not text become text."""

    def __init__(self, source: Any, labels: Iterable[Any], n_rows: int) -> None:
        labels = list(labels)
        self.names = [str(label) for label in labels]
        check_unique(self.names, "X")
        self.n_rows = n_rows
        self._source = source
        self._labels = dict(zip(self.names, labels, strict=True))
        self._names = dict(zip(labels, self.names, strict=True))

    def __contains__(self, name: object) -> bool:
        return name in self._labels

    def require(self, name: str, needed_by: str) -> Any:
        """`native`, or an error that says what needs the column."""
        if name not in self:
            hint = " A formula goes in formula=." if "~" in name else suggest(name, self.names)
            raise ValueError(f"X has no column {name!r}, which {needed_by} needs.{hint}")
        return self.native(name)

    def native(self, name: str) -> Any:
        """Return a column in its library's own container."""
        return self._source[self._labels[name]]

    def name_of_tuple(self, value: Any) -> str | None:
        """Return the column's name if `value` is a tuple that labels one, and so no vector."""
        is_label = isinstance(value, tuple) and all(map(np.isscalar, value))
        return self._names.get(value) if is_label else None

    def row_labels(self) -> Any:
        """Return the pandas Index that labels the rows, or None."""
        labels = _row_labels(self._source)
        return labels if labels is not None and len(labels) == self.n_rows else None

    def column(self, name: str) -> Column:
        """Read a covariate."""
        return read_column(self.native(name), f"X (column {name!r})", self.n_rows, covariate=True)

    def column_as(self, name: str, factor: bool) -> Column:
        """Read a column whose role is already known: a factor's labels, or plain values."""
        column = read_column(self.native(name), f"X (column {name!r})", self.n_rows)
        if factor and column.kind == "numbers":
            return factorize(exact_cells(self.native(name)), column.title, "categories")
        return column

    def numeric_block(self, names: Sequence[str]) -> Array | None:
        """Convert a frame's numeric columns in one step, as a view where its library allows it.

        Returns None when the columns have to be read one at a time.
        """
        frame = self._source
        if not names or isinstance(frame, dict | np.ndarray):
            return None
        if not is_pandas(frame, "DataFrame"):
            frame = frame[:, [self._labels[name] for name in names]]
            numeric = all(kind.is_float() or kind.is_integer() for kind in frame.schema.dtypes())
            return as_matrix(frame.to_numpy(), "X", IN_PLACE) if numeric else None
        if list(names) != self.names:
            positions = {name: j for j, name in enumerate(self.names)}
            frame = frame.iloc[:, [positions[name] for name in names]]
        dtypes = set(frame.dtypes.tolist())
        if not all(isinstance(dtype, np.dtype) and dtype.kind in "biuf" for dtype in dtypes):
            return None
        return as_matrix(frame.to_numpy(np.float64 if len(dtypes) > 1 else None), "X", IN_PLACE)


def as_table(X: Any) -> Table | None:
    """Return a Table if `X` has named columns, else None."""
    if isinstance(X, np.ndarray):
        named = X.dtype.names is not None and X.ndim == 1
        return Table(X, X.dtype.names or (), len(X)) if named else None
    if isinstance(X, list | tuple) or issparse(X):
        return None
    if is_pandas(X, "DataFrame"):
        return Table(X, X.columns, len(X))
    if isinstance(X, Mapping):
        columns = {key: value if is_several(value) else [value] for key, value in X.items()}
        table = Table(columns, columns, max(map(len, columns.values()), default=0))
        check_row_labels({f"X (column {key!r})": value for key, value in columns.items()})
        return table
    import narwhals as nw

    frame = nw.from_native(X, pass_through=True)
    if isinstance(frame, nw.LazyFrame):
        raise ValueError("X is a lazy frame. Collect or compute it first.")
    return Table(frame, frame.columns, len(frame)) if isinstance(frame, nw.DataFrame) else None


def check_row_labels(arguments: Mapping[str, Any]) -> Any:
    """Raise if pandas or xarray objects of equal length disagree on their row labels.

    Rows are matched by position, which would silently pair the wrong ones. Returns any labels.
    """
    labelled = [
        (name, labels)
        for name, value in arguments.items()
        if (labels := _row_labels(value)) is not None
    ]
    for name, labels in labelled[1:]:
        first_name, first = labelled[0]
        if len(labels) != len(first) or labels.equals(first):
            continue
        # In sets, as pandas' NA has no truth value.
        if differing := sum({a} != {b} for a, b in zip(labels, first, strict=True)):
            reordered = set(labels) == set(first)
            fault = "are in a different order from" if reordered else "differ from"
            raise ValueError(
                f"The row labels of {name} {fault} those of {first_name}, in "
                f"{count_of(differing, 'row')}. Align them with reindex(), or pass "
                "to_numpy() to match rows by position."
            )
    return labelled[0][1] if labelled else None


def _row_labels(value: Any) -> Any:
    """Return the pandas Index along the first axis, or None. A dict has that of its columns."""
    if is_pandas(value, "Series", "DataFrame"):
        return value.index
    xarray = sys.modules.get("xarray")
    if xarray is not None and isinstance(value, xarray.DataArray):
        return value.indexes.get(value.dims[0]) if value.ndim else None
    if isinstance(value, Mapping):
        return next((each for each in map(_row_labels, value.values()) if each is not None), None)
    return None

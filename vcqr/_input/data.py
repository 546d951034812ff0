"""Gather the data arguments of a fit into one checked record."""

from collections.abc import Mapping, Sequence, Sized
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import NDArray

from vcqr._input.arrays import (
    Matrix,
    as_weights,
    check_choice,
    count_of,
)
from vcqr._input.columns import Column, Rows, is_pandas, read_axis, read_column, read_labels
from vcqr._input.encoding import (
    Encoding,
    encode_columns,
    plain_encoding,
    read_matrix,
)
from vcqr._input.index_scale import IndexScale, fit_index
from vcqr._input.limits import allow_infinite, list_limits, read_limits
from vcqr._input.plane_scale import Scale, fit_axes, split_index
from vcqr._input.rows import RowFilter
from vcqr._input.table import Table, as_table, check_row_labels
from vcqr._optional import require
from vcqr._storage import Stored
from vcqr._types import ColumnLike, MatrixLike

_MOST_FACTORS = 10  # A longer list is a label for each row.


@dataclass(frozen=True, eq=False)
class Data(Stored):
    """The rows of a fit. Arrays may be views of the user's, so never write to them.

    Attributes:
        X: (n, p) finite covariates, dense in any strides or CSR.
        y: (n,) response.
        index: (n,) or (n, 2), in the numbers of `index_scale`; zeros unless `has_index`.
        weights: (n,) weights with mean 1 over the positive ones, or None. Rows of weight zero
            are kept.
        clusters: For each of up to two ways, (n,) codes 0..C-1.
        time: (n,) numbers that rise with the rows' dates, or None.
        names: The p columns of `X`.
        n_dropped: Rows removed for missing or infinite values. If any, `kept` marks the others.
        fixed_effects: For each factor in `fixed_effect_names`, codes as for the clusters.
        limits: (2, n) lower and upper limits of the response, which may be infinite; or None.
        cluster_names, time_name, weights_name: For a description of the fit; empty if unknown.
    """

    X: Matrix
    y: NDArray[np.float64]
    index: NDArray[np.float64]
    weights: NDArray[np.float64] | None
    clusters: tuple[NDArray[np.intp], ...]
    names: Sequence[str]
    response_name: str
    index_scale: Scale
    encoding: Encoding
    n_dropped: int
    has_index: bool = True
    fixed_effects: tuple[NDArray[np.intp], ...] = ()
    fixed_effect_names: tuple[str, ...] = ()
    cluster_names: tuple[str, ...] = ()
    time: NDArray[np.float64] | None = None
    time_name: str = ""
    weights_name: str = ""
    limits: NDArray[np.float64] | None = None
    kept: Rows | None = None

    @property
    def axes(self) -> NDArray[np.float64]:
        """The index as (columns, n)."""
        return self.index.reshape(len(self.y), -1).T


def prepare(
    X: MatrixLike | None,
    y: ColumnLike | None,
    index: ColumnLike | None,
    *,
    weights: ColumnLike | None = None,
    clusters: ColumnLike | Sequence[ColumnLike] | None = None,
    time: ColumnLike | None = None,
    fixed_effects: ColumnLike | Sequence[ColumnLike] | None = None,
    censored: Any = None,
    period: Any = None,
    formula: str | None = None,
    missing: str = "raise",
) -> Data:
    """Check and convert the data of a fit.

    `y`, `index`, `weights`, `time` and each of `clusters` and `fixed_effects` are vectors, or names
    of columns of `X`, which are then not covariates. With a `formula`, `y` is None. A float matrix
    is copied only to drop rows.
    """
    check_choice(missing, "missing", ("raise", "drop"))
    if isinstance(X, str) and "~" in X:
        raise ValueError(
            "X must be the data. A formula goes in formula=, as in "
            f"infer(frame, index=..., formula={X!r:.200})."
        )
    bare = X is None or formula is not None  # A formula checks its own terms.
    if X is None:
        if y is None or isinstance(y, str):
            raise ValueError("With X None, y must be a vector.")
        X = np.empty((len(read_column(y, "y").values), 0))
    table = as_table(X)
    source = read_matrix(X) if table is None else table
    rows = RowFilter(source.n_rows if isinstance(source, Table) else source.shape[0], missing)
    axes = _list_axes(index, table)
    factors = _list_factors("fixed_effects", fixed_effects, table, rows.n_rows)
    ways = _list_factors("clusters", clusters, table, rows.n_rows)
    if len(ways) + (time is not None) > 2:
        raise ValueError("clusters takes one or two columns, and with time only one.")
    arguments = {"y": y, **axes, "weights": weights, **ways, "time": time, **factors}
    limits = list_limits(censored, rows.n_rows)
    arguments |= limits
    _check_roles(arguments, formula, table)
    check_row_labels({"X": X, **arguments})
    if not rows.n_rows:
        raise ValueError("X has no rows.")

    named = _column_names(arguments, table)
    vectors = {
        role: _read_vector(role, value, named.get(role), table, rows.n_rows)
        for role, value in arguments.items()
        if value is not None
    }
    vectors |= {role: allow_infinite(vectors[role]) for role in limits}
    for vector in vectors.values():
        rows.screen_column(vector)

    response_name = named.get("y") or _own_name(y, "y")
    if not isinstance(source, Table):
        encoding = plain_encoding(source.shape[1])
        matrix = rows.screen_matrix(source, encoding.names)
    elif formula is None:
        names = [name for name in source.names if name not in named.values()]
        matrix, encoding = _from_table(source, names, rows, vectors.get("weights"))
    else:
        require("formulaic", "formula")
        from vcqr._input.formula.model import fit_formula

        model = fit_formula(formula, source, named.values(), rows, vectors.get("weights"))
        matrix = model.matrix
        encoding = Encoding(model.names, model.terms, model.columns, model.levels, model.spec)
        vectors["y"], response_name = model.response, model.response_name
    if not (matrix.shape[1] or bare):
        raise ValueError("X has no covariates. For the quantile curves alone, pass None as X.")
    if index is None and period is not None:
        raise ValueError("period needs an index, but index is None.")

    kept = {role: vector.take(rows.kept) for role, vector in vectors.items()}
    numbers, scale = _read_index(axes, kept, named)
    titles = {role: named.get(role) or _own_name(value, "") for role, value in arguments.items()}
    return Data(
        X=matrix,
        y=kept["y"].numbers(),
        index=numbers,
        weights=None if weights is None else _scaled_weights(kept["weights"]),
        clusters=tuple(_consecutive_codes(kept[role]) for role in ways),
        names=encoding.names,
        response_name=response_name,
        index_scale=scale.with_period(period),
        encoding=encoding,
        n_dropped=rows.n_rows - rows.n_kept,
        has_index=index is not None,
        fixed_effects=tuple(_consecutive_codes(kept[role]) for role in factors),
        fixed_effect_names=tuple(titles[role] or role for role in factors),
        cluster_names=tuple(titles[role] for role in ways),
        time=None if time is None else _read_time(kept["time"]),
        time_name=titles["time"],
        weights_name=titles["weights"],
        limits=read_limits(kept, rows.n_kept) if limits else None,
        kept=rows.kept,
    )


def _list_axes(index: Any, table: Table | None) -> dict[str, Any]:
    """Each column of the index, by the name that errors give it."""
    columns = split_index(index, table)
    if len(columns) == 1:
        return {"index": columns[0]}
    return {f"index[{i}]": column for i, column in enumerate(columns)}


def _read_index(
    axes: Mapping[str, Any], kept: Mapping[str, Column], named: Mapping[str, str]
) -> tuple[NDArray[np.float64], Scale]:
    if not axes:
        return np.zeros(len(kept["y"].values)), IndexScale("")
    names = [named.get(role) or _own_name(value, role) for role, value in axes.items()]
    if len(set(names)) < len(names):
        names = list(axes)
    return fit_axes([kept[role] for role in axes], names)


def _read_time(column: Column) -> NDArray[np.float64]:
    numbers, _ = fit_index(column, "time")
    if not np.ptp(numbers):
        raise ValueError(f"{column.title} has a single date.")
    return numbers


def _list_factors(role: str, value: Any, table: Table | None, n_rows: int) -> dict[str, Any]:
    """Each factor by the name that errors give it. A short list of names or vectors is several."""
    if value is None:
        return {}
    if isinstance(value, list | tuple) and not (table and table.name_of_tuple(value)):
        short = len(value) <= _MOST_FACTORS and len(value) != n_rows
        if short and all(isinstance(one, Sized) or table is not None for one in value):
            if role == "clusters" and not value:
                raise ValueError("clusters is an empty list. For no clusters, pass None.")
            return {f"{role}[{i}]": one for i, one in enumerate(value)}
    return {role: value}


def _check_roles(arguments: Mapping[str, Any], formula: str | None, table: Table | None) -> None:
    if formula is None:
        if arguments["y"] is None:
            raise ValueError("y is required, unless a formula names the response.")
    elif arguments["y"] is not None:
        raise ValueError("y must be None with a formula, whose left side is the response.")
    elif table is None:
        raise ValueError("formula needs X to be a frame with named columns.")


def _column_names(arguments: Mapping[str, Any], table: Table | None) -> dict[str, str]:
    """Return the column of X for each argument that was given by name."""
    named = {}
    for role, value in arguments.items():
        if table is not None and (name := table.name_of_tuple(value)) is not None:
            named[role] = name
        elif type(value) is not np.ndarray and isinstance(value, str | Integral):
            if table is None:
                raise ValueError(f"{role} is {value!r}, but X has no column names. Pass a vector.")
            table.require(str(value), role)
            named[role] = str(value)
    axes = [name for role, name in named.items() if role.startswith("index")]
    if named.get("y") in axes:
        raise ValueError(f"y and index are the same column, {named['y']!r}.")
    if len(set(axes)) < len(axes):
        raise ValueError(f"index names the column {axes[0]!r} twice.")
    return named


def _own_name(value: Any, default: str) -> str:
    name = getattr(value, "name", None)
    if is_pandas(value, "MultiIndex"):
        parts = [str(part) for part in value.names if part is not None]
        name = "the cells of " + (" and ".join(parts) or "a MultiIndex")
    return name if isinstance(name, str) and name else default


def _read_vector(
    role: str, value: Any, name: str | None, table: Table | None, n_rows: int
) -> Column:
    read = read_axis if role.startswith(("index", "time")) else read_column
    if role.startswith(("clusters", "fixed_effects")):
        read = read_labels
    if table is not None and name is not None:
        value, role = table.native(name), f"{role} (column {name!r})"
    column = read(value, role)
    if len(column.values) != n_rows:
        raise ValueError(
            f"{role} has {count_of(len(column.values), 'value')}, "
            f"but X has {count_of(n_rows, 'row')}."
        )
    return column


def _from_table(
    table: Table, names: Sequence[str], rows: RowFilter, weights: Column | None
) -> tuple[Matrix, Encoding]:
    block = table.numeric_block(names)
    if block is not None:
        return rows.screen_matrix(block, names), plain_encoding(names)
    columns = _screened_columns(table, names, rows)
    return encode_columns(_kept_columns(columns, rows, weights), rows.n_kept)


def _screened_columns(table: Table, names: Sequence[str], rows: RowFilter) -> dict[str, Column]:
    columns = {name: table.column(name) for name in names}
    for column in columns.values():
        rows.screen_column(column)
    return columns


def _kept_columns(
    columns: Mapping[str, Column], rows: RowFilter, weights: Column | None
) -> dict[str, Column]:
    """Take the kept rows. Those of weight zero borrow a level, so that they introduce none."""
    kept = {name: column.take(rows.kept) for name, column in columns.items()}
    if weights is None or (counted := weights.take(rows.kept).numbers() > 0).all():
        return kept
    for name, column in kept.items():
        if column.is_factor:
            codes = np.where(counted, column.values, column.values[counted.argmax()])
            kept[name] = replace(column, values=codes)
    return kept


def _scaled_weights(column: Column) -> NDArray[np.float64]:
    weights = column.numbers()
    as_weights(weights, len(weights), column.title)
    weights = weights / weights.max()  # The sum of the raw weights could overflow.
    return weights * (np.count_nonzero(weights) / weights.sum())


def _consecutive_codes(column: Column) -> NDArray[np.intp]:
    return np.unique(column.values, return_inverse=True)[1].astype(np.intp, copy=False)

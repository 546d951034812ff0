"""Gather the data arguments of a fit into one checked record."""

from collections.abc import Mapping, Sequence, Sized
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np

from vcqr._errors import require
from vcqr._input.arrays import (
    Matrix,
    as_weights,
    check_choice,
    count_of,
)
from vcqr._input.columns import Column, is_pandas, read_column, read_labels
from vcqr._input.encoding import (
    Encoding,
    encode_table,
    plain_encoding,
    read_matrix,
)
from vcqr._input.index_scale import IndexScale, fit_index
from vcqr._input.limits import check_limits, list_limits
from vcqr._input.plane_scale import Scale, check_axes, fit_axes, split_index
from vcqr._input.rows import RowFilter
from vcqr._input.table import Table, as_table, check_row_labels
from vcqr._storage import Stored
from vcqr._types import ColumnLike, Floats, Mask, MatrixLike, Positions
from vcqr._vectors import number_groups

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
        heaps_are_real: Whether the user has said that the response is not censored.
        cluster_names, time_name, weights_name: For a description of the fit; empty if unknown.
    """

    X: Matrix
    y: Floats
    index: Floats
    weights: Floats | None
    clusters: tuple[Positions, ...]
    names: Sequence[str]
    response_name: str
    index_scale: Scale
    encoding: Encoding
    n_dropped: int
    has_index: bool = True
    fixed_effects: tuple[Positions, ...] = ()
    fixed_effect_names: tuple[str, ...] = ()
    cluster_names: tuple[str, ...] = ()
    time: Floats | None = None
    time_name: str = ""
    weights_name: str = ""
    limits: Floats | None = None
    kept: Mask | None = None
    heaps_are_real: bool = False

    @property
    def rows(self) -> Positions:
        """Those of positive weight."""
        return np.arange(len(self.y)) if self.weights is None else np.flatnonzero(self.weights)

    @property
    def axes(self) -> Floats:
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
    n_rows = source.n_rows if isinstance(source, Table) else source.shape[0]
    axes = _list_axes(index, table)
    factors = _list_factors("fixed_effects", fixed_effects, table, n_rows)
    ways = _list_factors("clusters", clusters, table, n_rows)
    if len(ways) + (time is not None) > 2:
        raise ValueError("clusters takes one or two columns, and with time only one.")
    limits = list_limits(censored, n_rows)
    arguments = {"y": y, **axes, "weights": weights, **ways, "time": time, **factors, **limits}
    if (y is None) == (formula is None):
        raise ValueError(
            "y is required, unless a formula names the response."
            if y is None
            else "y must be None with a formula, whose left side is the response."
        )
    if formula is not None and table is None:
        raise ValueError("formula needs X to be a frame with named columns.")
    check_row_labels({"X": X, **arguments})
    if not n_rows:
        raise ValueError("X has no rows.")

    named, rows = _column_names(arguments, table), RowFilter(n_rows, missing)
    titles = {role: named.get(role) or own_name(value) for role, value in arguments.items()}
    vectors = {
        role: _read_vector(role, value, named.get(role), table, n_rows)
        for role, value in arguments.items()
        if value is not None
    }
    rows.weights = vectors.get("weights")
    # A row with an infinite limit has none, and is not missing.
    rows.screen(
        replace(own, values=np.sign(own.numbers())) if role in limits else own
        for role, own in vectors.items()
    )
    if not isinstance(source, Table):
        encoding = plain_encoding(source.shape[1])
        matrix = rows.screen_matrix(source, encoding.names)
    elif formula is None:
        names = [name for name in source.names if name not in named.values()]
        matrix, encoding = encode_table(source, names, rows)
    else:
        require("formulaic", "formula")
        from vcqr._input.formula.matrix import fit_formula

        vectors["y"], titles["y"], matrix, encoding = fit_formula(
            formula, source, named.values(), rows
        )
    if not (matrix.shape[1] or bare):
        raise ValueError("X has no covariates. For the quantile curves alone, pass None as X.")

    kept = {role: vector.take(rows.kept) for role, vector in vectors.items()}
    response = kept["y"].numbers()
    numbers = np.zeros(len(response))
    scale: Scale = IndexScale("")
    if axes:
        names = [titles[role] or role for role in axes]
        distinct = len(set(names)) == len(names)
        numbers, scale = fit_axes([kept[role] for role in axes], names if distinct else list(axes))
    elif period is not None:
        raise ValueError("period needs an index, but index is None.")
    codes = {role: number_groups(kept[role].values)[1] for role in ways | factors}
    bounds = np.array([kept[role].numbers() for role in limits])
    return Data(
        X=matrix,
        y=response,
        index=numbers,
        weights=None if weights is None else _scaled_weights(kept["weights"]),
        clusters=tuple(codes[role] for role in ways),
        names=encoding.names,
        response_name=titles["y"] or "y",
        index_scale=scale.with_period(period, numbers),
        encoding=encoding,
        n_dropped=n_rows - len(response),
        has_index=index is not None,
        fixed_effects=tuple(codes[role] for role in factors),
        fixed_effect_names=tuple(titles[role] or role for role in factors),
        cluster_names=tuple(titles[role] for role in ways),
        time=None if time is None else _read_time(kept["time"]),
        time_name=titles["time"],
        weights_name=titles["weights"],
        limits=check_limits(response, bounds) if limits else None,
        kept=rows.kept if len(response) < n_rows else None,
        heaps_are_real=censored is False,
    )


def _list_axes(index: Any, table: Table | None) -> dict[str, Any]:
    """Each column of the index, by the name that errors give it."""
    if index is None:
        return {}
    columns = split_index(index, table)
    check_axes(len(columns))
    return {"index" + f"[{i}]" * (len(columns) > 1): one for i, one in enumerate(columns)}


def _read_time(column: Column) -> Floats:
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


def _column_names(arguments: Mapping[str, Any], table: Table | None) -> dict[str, str]:
    """Return the column of X for each argument that was given by name."""
    named = {}
    for role, value in arguments.items():
        if table is not None and (name := table.name_of_tuple(value)) is not None:
            named[role] = name
        elif isinstance(value, str | Integral):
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


def own_name(value: Any) -> str:
    name = getattr(value, "name", None)
    if is_pandas(value, "MultiIndex"):
        parts = [str(part) for part in value.names if part is not None]
        name = "the cells of " + (" and ".join(parts) or "a MultiIndex")
    return name if isinstance(name, str) else ""


def _read_vector(
    role: str, value: Any, name: str | None, table: Table | None, n_rows: int
) -> Column:
    read = read_labels if role.startswith(("clusters", "fixed_effects")) else read_column
    if table is not None and name is not None:
        value, role = table.native(name), f"{role} (column {name!r})"
    column = read(value, role)
    if len(column.values) != n_rows:
        raise ValueError(
            f"{role} has {count_of(len(column.values), 'value')}, "
            f"but X has {count_of(n_rows, 'row')}."
        )
    return column


def _scaled_weights(column: Column) -> Floats:
    weights = column.numbers()
    as_weights(weights, len(weights), column.title)
    weights = weights / weights.max()  # The sum of the raw weights could overflow.
    return weights * (np.count_nonzero(weights) / weights.sum())

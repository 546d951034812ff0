"""Split scikit-learn's X into the index and the covariates, in the fit and for new rows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.sparse import issparse
from sklearn.utils import check_array, column_or_1d

from vcqr._errors import callers, warn_caller
from vcqr._input.arrays import (
    Matrix,
    as_position,
    as_weights,
    check_finite,
    read_block,
    refuse_masked,
)
from vcqr._input.columns import read_column
from vcqr._input.data import Data, own_name, prepare
from vcqr._input.encoding import (
    DefaultNames,
    Encoding,
    encode_rows,
    encode_table,
    plain_encoding,
    read_matrix,
)
from vcqr._input.index_scale import IndexScale
from vcqr._input.plane_scale import PlaneScale, Scale, check_axes, fit_axes
from vcqr._input.rows import RowFilter
from vcqr._input.table import Table, as_table, check_row_labels
from vcqr._input.targets import list_targets
from vcqr._storage import Stored
from vcqr._types import Floats


@dataclass(frozen=True, eq=False)
class Features(Stored):
    """The columns of X as the fit saw them.

    Attributes:
        columns: Their names, the index included.
        position: The index's place among them, or the places of its two columns.
        encoding: The covariates' encoding; None after a fit on a plain matrix.
    """

    columns: Sequence[str]
    position: int | tuple[int, ...]
    scale: Scale
    encoding: Encoding | None

    @classmethod
    def learn(cls, X: Any, index: Any) -> tuple["Features", Matrix, Floats]:
        """Return the features, with the covariates and the index of these rows."""
        table = as_table(X)
        if table is None:
            matrix = _read_plain(X)
            names = DefaultNames(matrix.shape[1])
            position = _find_index(index, table, len(names))
            axes = [IndexScale(names[one]) for one in np.ravel(position)]
            scale: Scale = axes[0] if len(axes) == 1 else PlaneScale((axes[0], axes[1]))
            features = cls(names, position, scale, None)
            return features, *features._split(matrix)
        if not table.n_rows:
            raise ValueError("X has no rows.")
        position, rows = _find_index(index, table, len(table.names)), RowFilter(table.n_rows)
        own = [table.names[one] for one in np.ravel(position)]
        rows.screen(columns := [table.column_as(name, False) for name in own])
        titled = [replace(one, title="index" + one.title.removeprefix("X")) for one in columns]
        numbers, scale = fit_axes(titled, own)
        others = [name for name in table.names if name not in own]
        matrix, encoding = encode_table(table, others, rows)
        return cls(tuple(table.names), position, scale, encoding), matrix, numbers

    @property
    def _axes(self) -> dict[int, IndexScale]:
        """The index's columns, by position."""
        return dict(zip(np.ravel(self.position).tolist(), self.scale.axes, strict=True))

    @property
    def n_covariates(self) -> int:
        if self.encoding is None:
            return len(self.columns) - len(self._axes)
        return len(self.encoding.names)

    def read(self, X: Any, owner: str) -> tuple[Matrix, Floats]:
        """Return the covariates and the index of new rows. A frame is read by name."""
        encoding, axes, table = self.encoding, self._axes.values(), as_table(X)
        if encoding is not None:
            if table is not None:
                index = [
                    axis.to_numbers(
                        table.require(axis.name, "the fit"), f"X (column {axis.name!r})"
                    )
                    for axis in axes
                ]
                return encode_rows(table, encoding.columns or (), encoding.levels), _as_index(index)
            if encoding.levels or not all(axis.is_numeric for axis in axes):
                raise ValueError("X must be a frame with named columns, as it was in the fit.")
        matrix = _read_plain(X)
        if matrix.shape[1] != len(self.columns):
            raise ValueError(
                f"X has {matrix.shape[1]} features, but {owner} is expecting "
                f"{len(self.columns)} features as input."
            )
        # The words are scikit-learn's, so that the same warning filters apply.
        if encoding is not None and _are_names(self.columns):
            message = f"X does not have valid feature names, but {owner} was fitted with"
            warn_caller(f"{message} feature names", UserWarning)
        elif table is not None and _are_names(table.names):
            message = f"X has feature names, but {owner} was fitted without"
            warn_caller(f"{message} feature names", UserWarning)
        return self._split(matrix)

    def named_encoding(self) -> Encoding:
        """The encoding, in which a matrix's covariates keep the names of their places in X."""
        if self.encoding is not None:
            return self.encoding
        axes = self._axes
        return plain_encoding([name for j, name in enumerate(self.columns) if j not in axes])

    def gather(
        self, X: Any, covariates: Matrix, index: Floats, y: Any, sample_weight: Any, **ways: Any
    ) -> Data:
        """Check the vectors that go with X. Without covariates, a column of zeros stands in."""
        weights = read_weights(X, y, sample_weight, len(index))
        if not covariates.shape[1]:
            covariates = np.zeros((len(index), 1))
        data = prepare(covariates, read_response(y, len(index)), index, weights=weights, **ways)
        return replace(data, index_scale=self.scale, response_name=own_name(y) or "y")

    def name_targets(self, targets: Any) -> Any:
        """Replace positions in X by names; `infer` would count them among the covariates."""
        if isinstance(targets, str):
            return targets
        return [
            str(target)
            if isinstance(target, str | tuple)
            else self.columns[as_position(target, "targets", len(self.columns), "column", True)]
            for target in list_targets(targets, self.columns)
        ]

    def importances(self, coef: Floats, index: Any) -> Floats:
        """For each column of X, the root mean square of its coefficient, or of its dummies' norm.

        The index ranks just above every covariate, so that no selector drops it. `index` is the
        estimator's parameter.
        """
        axes = list(self._axes)
        if "sklearn.feature_selection._rfe" in callers().values():
            given = {one for one in np.ravel(index).tolist() if isinstance(one, int)}
            if not all(one in (0, -1) or one - np.sign(one) in given for one in given):
                raise ValueError(
                    f"RFE renumbers the columns as it drops them, so index={index!r} would come to "
                    "mean another. Put the index first in X, or last with index=-1."
                )
        squares = np.square(coef).mean(axis=tuple(range(coef.ndim - 1)))
        if self.encoding is not None:
            squares = np.array([squares[list(own)].sum() for own in self.encoding.terms.values()])
        sizes = np.full(len(self.columns), 1.01 * np.sqrt(squares.max(initial=0)) or 1)
        sizes[np.delete(np.arange(len(sizes)), axes)] = np.sqrt(squares)
        return sizes

    def _split(self, matrix: Matrix) -> tuple[Matrix, Floats]:
        check_finite(matrix, "X", self.columns)
        positions = list(self._axes)
        index = read_block(matrix, slice(None), positions)
        others = np.delete(np.arange(matrix.shape[1]), positions)
        # A slice is a view, so a dense X is copied only if the index lies between covariates.
        adjacent = len(others) and others[-1] - others[0] == len(others) - 1
        covariates = matrix[:, slice(others[0], others[-1] + 1) if adjacent else others]
        return covariates, _as_index(list(index.T))


def hide_from_selectors() -> None:
    """Make `coef_` absent for scikit-learn's selectors, which then read `feature_importances_`.

    They prefer `coef_` and take its columns for those of X, and no tag can tell them otherwise.
    """
    if next(iter(callers().values())) == "sklearn.feature_selection._base":
        raise AttributeError("coef_ has no column for the index. Use feature_importances_.")


def _find_index(index: Any, table: Table | None, width: int) -> int | tuple[int, ...]:
    """The position of its column in X, or of its two. A tuple may also be the label of one."""
    columns, positions = list(list_targets(index, table or ())), []
    check_axes(len(columns))
    for column in columns:
        if table is not None and isinstance(column, str | tuple):
            table.require(str(column), "index")
            column = table.names.index(str(column))
        elif isinstance(column, str):
            raise ValueError(f"index is {column!r}, but X has no column names. Pass a position.")
        positions.append(as_position(column, "index", width, "column", True))
    if len(set(positions)) < len(positions):
        raise ValueError("index names the same column twice.")
    return tuple(positions) if positions[1:] else positions[0]


def _as_index(axes: list[Floats]) -> Floats:
    return np.ascontiguousarray(axes[0] if len(axes) == 1 else np.column_stack(axes), np.float64)


def read_response(y: Any, n_rows: int) -> Floats:
    if y is None:
        raise ValueError("This estimator requires y to be passed, but the target y is None.")
    refuse_masked(y, "y")
    if not hasattr(y, "__len__") or np.ndim(y) != 1:
        y = column_or_1d(y, warn=True)
    column = read_column(y, "y", n_rows)
    column.require_complete()
    return column.numbers()


def read_weights(X: Any, y: Any, sample_weight: Any, n_rows: int) -> Floats | None:
    check_row_labels({"X": X, "y": y, "sample_weight": sample_weight})
    return as_weights(sample_weight, n_rows, "sample_weight")


def _read_plain(X: Any) -> Matrix:
    """scikit-learn's checks, whose messages callers match on, and ours for what those miss."""
    refuse_masked(X, "X")
    if issparse(X) or np.ma.isMaskedArray(X):
        X = read_matrix(X)
    return check_array(
        X,
        accept_sparse="csr",
        dtype=(np.float64, np.float32),
        ensure_all_finite=False,
        input_name="X",
    )


def _are_names(columns: Sequence[str]) -> bool:
    """A frame made from an array has its positions as labels, and those say nothing more."""
    return any(name != str(position) for position, name in enumerate(columns))

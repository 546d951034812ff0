"""The arguments that the solvers share: a design, its groups, weights and penalties."""

from typing import Any, NamedTuple, NoReturn

import numpy as np

from vcqr._input.arrays import (
    Matrix,
    as_count,
    as_floats,
    as_matrix,
    as_vector,
    as_weights,
    check_finite,
)
from vcqr._kernels.problem import ListedDesign
from vcqr._types import Floats, Positions
from vcqr._vectors import number_groups

_MOST_LABELS = 1 << 24  # A fit reports a penalty for each.


class GroupedProblem(NamedTuple):
    """A design over its rows of positive weight, which `rows` selects and `weights` belongs to.

    The design's groups are the caller's `labels` that some column has, in their order.
    """

    matrix: Matrix
    rows: Positions | slice
    weights: Floats
    design: ListedDesign
    labels: Positions

    def check_finite(self) -> None:
        check_finite(self.matrix, "Z")

    def refuse_values(self) -> NoReturn:
        """The kernels find non-finite values as they read Z, which spares a pass over it."""
        self.check_finite()
        raise ValueError(
            "Z, y, weights or penalty is so extreme that the fit overflows or underflows. Rescale "
            "them."
        )

    def read_penalty(self, value: Any, name: str = "penalty") -> Floats:
        """One finite, non-negative number for each label up to the greatest."""
        array, count = as_floats(value, name), self.labels[-1] + 1
        penalty = as_vector(np.full(count, array) if array.ndim == 0 else array, name, None)
        if len(penalty) < count > len(self.labels):
            raise ValueError(f"groups has the label {count - 1}, for which {name} is too short.")
        # A longer one is for labels that no column has, unless it looks like one for each column.
        if len(penalty) < count or len(self.labels) == count < len(penalty) == self.design.n_slots:
            raise ValueError(f"{name} has {len(penalty):,} values, but should have {count:,}.")
        if penalty.min() < 0:
            raise ValueError(f"{name} must not be negative, but has {penalty.min():g}.")
        return penalty[:count]


def as_labels(value: Any, name: str, length: int | None, limit: int) -> Positions:
    """Return whole numbers from 0 to `limit` - 1."""
    numbers = as_vector(value, name, length)
    labels = numbers.clip(0, limit - 1).astype(np.intp)
    if (wrong := labels != numbers).any():
        raise ValueError(
            f"{name} must hold whole numbers from 0 to {limit - 1}, not {numbers[wrong][0]:g}."
        )
    return labels


def read_problem(Z: Any, groups: Any, weights: Any) -> GroupedProblem:
    """Check the arguments. With `groups` None, each column is its own group."""
    matrix = as_matrix(Z, "Z")
    n_rows, n_columns = matrix.shape
    if not n_rows or not n_columns:
        raise ValueError(f"Z must have rows and columns, but has shape {matrix.shape}.")
    given = np.arange(n_columns)
    if groups is not None:
        given = as_labels(groups, "groups", n_columns, max(n_columns, _MOST_LABELS))
    labels, codes = number_groups(given)
    checked, rows = as_weights(weights, n_rows), None
    if checked is not None and not checked.all():
        check_finite(matrix, "Z")  # The kernels will not see the rows of weight zero.
        rows = np.flatnonzero(checked)
    used = slice(None) if rows is None else rows
    design = ListedDesign(matrix, rows, codes, len(labels))
    weights = np.ones(n_rows) if checked is None else checked[used]
    return GroupedProblem(matrix, used, weights, design, labels)


def as_limit(max_iter: int) -> int:
    return min(as_count(max_iter, "max_iter"), 2**31 - 1)


def read_start(fit: object, field: str, shape: tuple[int, ...]) -> Floats:
    values = np.asarray(getattr(fit, field, ()), dtype=np.float64)
    if values.shape != shape or not np.isfinite(values).all():
        raise ValueError(f"warm_start must be a fit whose {field} is finite, of shape {shape}.")
    return values

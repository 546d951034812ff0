"""The arguments that the solvers share: a design, its groups, weights and penalties."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from vcqr._input.arrays import Matrix, as_floats, as_matrix, as_vector, as_weights, check_finite
from vcqr._kernels.problem import ListedDesign


@dataclass(frozen=True, eq=False)
class GroupedProblem:
    """A design over its rows of positive weight, which `rows` selects and `weights` belongs to."""

    matrix: Matrix
    rows: NDArray[np.intp] | slice
    weights: NDArray[np.float64]
    design: ListedDesign

    def check_finite(self) -> None:
        check_finite(self.matrix, "Z")


def as_labels(value: Any, name: str, length: int | None, limit: int) -> NDArray[np.intp]:
    """Return whole numbers from 0 to `limit` - 1."""
    numbers = as_vector(value, name, length)
    labels = numbers.clip(0, limit - 1).astype(np.intp)
    if (wrong := labels != numbers).any():
        raise ValueError(
            f"{name} must hold whole numbers from 0 to {limit - 1}, not {numbers[wrong][0]:g}."
        )
    return labels


def as_penalty(value: Any, n_groups: int, name: str = "penalty") -> NDArray[np.float64]:
    """Return one finite, non-negative number per group."""
    array = as_floats(value, name)
    penalty = as_vector(np.full(n_groups, array) if array.ndim == 0 else array, name, n_groups)
    if penalty.min() < 0:
        raise ValueError(f"{name} must not be negative, but has {penalty.min():g}.")
    return penalty


def read_problem(Z: Any, groups: Any, weights: Any) -> GroupedProblem:
    """Check the arguments. With `groups` None, each column is its own group."""
    matrix = as_matrix(Z, "Z")
    n_rows, n_columns = matrix.shape
    if not n_rows or not n_columns:
        raise ValueError(f"Z must have rows and columns, but has shape {matrix.shape}.")
    if groups is None:
        labels = np.arange(n_columns, dtype=np.intp)
    else:
        labels = as_labels(groups, "groups", n_columns, n_columns)
    sizes = np.bincount(labels)
    if not sizes.all():
        raise ValueError(
            f"groups must use every label from 0 to {len(sizes) - 1}, but skips {sizes.argmin()}."
        )

    checked = as_weights(weights, n_rows)
    if checked is None or checked.all():
        design = ListedDesign(matrix, None, labels, len(sizes))
        return GroupedProblem(
            matrix, slice(None), np.ones(n_rows) if checked is None else checked, design
        )
    check_finite(matrix, "Z")  # The kernels will not see the rows of weight zero.
    rows = np.flatnonzero(checked)
    return GroupedProblem(
        matrix, rows, checked[rows], ListedDesign(matrix, rows, labels, len(sizes))
    )

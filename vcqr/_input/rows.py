"""Which rows of the data a fit keeps."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from vcqr._input.arrays import Matrix, as_weights, describe_non_finite, find_non_finite
from vcqr._input.columns import Column
from vcqr._types import Mask


class RowFilter:
    """Applies the `missing` policy: raises at the first unusable row, or collects them all.

    With None for the policy it raises too, but does not offer to drop the rows.
    """

    weights: Column | None = None

    def __init__(self, n_rows: int, missing: str | None = None) -> None:
        self.missing, self.kept = missing, np.ones(n_rows, dtype=bool)

    @property
    def counted(self) -> Mask:
        """The rows that are kept and have a positive weight."""
        if self.weights is None:
            return self.kept
        weights = self.weights.numbers()
        as_weights(weights[self.kept], None, self.weights.title)
        return self.kept & (weights > 0)

    def screen(self, columns: Iterable[Column]) -> None:
        for column in columns:
            self.reject(column.title, column.unusable())

    def screen_matrix(self, matrix: Matrix, names: Sequence[str]) -> Matrix:
        """Screen a matrix that has every row, and return the rows kept so far."""
        if found := find_non_finite(matrix):
            self.reject("X", *found, names)
        return matrix if self.kept.all() else matrix[self.kept]

    def reject(self, title: str, unusable: Any, *by_column: Any) -> None:
        """The arguments are those of `describe_non_finite`."""
        if not unusable.any():
            return
        message = describe_non_finite(title, unusable, *by_column)
        if self.missing != "drop":
            hint = ' Pass missing="drop" to leave such rows out.' * bool(self.missing)
            raise ValueError(message + hint)
        self.kept = self.kept & ~unusable
        if not self.kept.any():
            raise ValueError(f"No complete rows are left. {message}")

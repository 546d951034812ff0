"""Shifts of the response that are shared by the rows of a unit, such as a person or a year.

Demeaning is invalid for quantiles, and a dummy per unit is biased in short panels. Instead, each
column of a fit is joined by its weighted unit means. The target's residual then sums to zero in
every unit, so a unit's shift drops out of the score however it depends on the covariates.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np

from vcqr._calibration import AFFORDABLE
from vcqr._kernels.accumulate import remove_means
from vcqr._memo import cached
from vcqr._types import Floats, Positions
from vcqr._vectors import Span, number_groups, squares

# For time's sake. Means are exact for one factor, so the largest has less need than the others.
_MOST_DUMMIES = (60, 250)
_ABSORBED = 1e-7  # of a column's length: what is left below this is rounding error


@dataclass(frozen=True, eq=False)
class FixedEffects:
    """The factors among a window's rows, each as codes from 0, and the rows' weights."""

    factors: Sequence[Positions]
    weights: Floats

    @classmethod
    def among(cls, labels: Sequence[Positions], weights: Floats) -> "FixedEffects":
        return cls([number_groups(factor)[1] for factor in labels], weights)

    @cached
    def n_levels(self) -> int:
        return sum(int(codes.max()) for codes in self.factors) + 1

    @cached
    def has_few_levels(self) -> list[bool]:
        """Dummies take such a factor's shifts out of the noise too, where means leave them in."""
        largest = int(np.argmax([codes.max() for codes in self.factors]))
        affordable = AFFORDABLE * len(self.weights)
        return [
            bool(codes.max() < min(affordable, _MOST_DUMMIES[position != largest]))
            for position, codes in enumerate(self.factors)
        ]

    @cached
    def explicit(self) -> list[Positions]:
        """The factors that have few levels, and so get dummies."""
        return list(compress(self.factors, self.has_few_levels))

    @cached
    def absorbed(self) -> list[Positions]:
        """The others."""
        return list(compress(self.factors, np.logical_not(self.has_few_levels)))

    @cached
    def dummies(self) -> Floats:
        blocks = [codes == np.arange(codes.max())[:, None] for codes in self.explicit]
        return np.concatenate([np.empty((0, len(self.weights))), *blocks])

    def means(self, columns: Floats) -> Floats:
        """The columns' projections on the absorbed factors."""
        means = columns - self._swept(columns)
        means[squares(means) <= _ABSORBED**2 * squares(columns)] = 0
        return means

    def within(self, columns: Floats) -> Floats:
        """The parts of (columns, rows) values that lie within the levels of every factor."""
        left = self._swept(columns)
        if self.explicit:
            root = np.sqrt(self.weights)
            left = self._span.residuals(left * root) / root
            left[squares(left) <= _ABSORBED**2 * squares(columns)] = 0
        return left

    @cached
    def _span(self) -> Span:
        """Of the constant and the dummies, net of the absorbed factors."""
        columns = self._swept(np.vstack([np.ones(len(self.weights)), self.dummies]))
        return Span.of(columns * np.sqrt(self.weights))

    def _swept(self, columns: Floats) -> Floats:
        columns, factors = columns.copy(), np.array(self.absorbed)
        if columns.size * factors.size and not remove_means(columns, self.weights, factors):
            raise ValueError(
                "fixed_effects has factors that share too few rows to be told apart. Leave one "
                "out, or combine them into one."
            )
        return columns

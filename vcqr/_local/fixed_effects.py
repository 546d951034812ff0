"""Shifts of the response that are shared by the rows of a unit, such as a person or a year.

Demeaning is invalid for quantiles, and a dummy per unit is biased in short panels. Instead, each
column of a fit is joined by its weighted unit means. The target's residual then sums to zero in
every unit, so a unit's shift drops out of the score however it depends on the covariates.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from vcqr._calibration import AFFORDABLE
from vcqr._kernels import accumulate, dense
from vcqr._memo import cached
from vcqr._types import Floats, Positions
from vcqr._vectors import squares

# For time's sake. Means are exact for one factor, so the largest has less need than the others.
_MOST_DUMMIES = (60, 250)
_MOST_SWEEPS = 2000
_SETTLED = 1e-10  # of a column's length: a sweep that removes less ends the iteration
_ABSORBED = 1e-7  # of a column's length: what is left below this is rounding error


@dataclass(frozen=True, eq=False)
class FixedEffects:
    """The factors among a window's rows, each as codes from 0, and the rows' weights."""

    factors: Sequence[Positions]
    weights: Floats

    @classmethod
    def among(cls, labels: Sequence[Positions], weights: Floats) -> "FixedEffects":
        return cls([np.unique(factor, return_inverse=True)[1] for factor in labels], weights)

    @cached
    def n_levels(self) -> int:
        return sum(int(codes.max()) for codes in self.factors) + 1

    @cached
    def _has_few_levels(self) -> list[bool]:
        """Dummies take such a factor's shifts out of the noise too, where means leave them in."""
        largest = int(np.argmax([codes.max() for codes in self.factors]))
        affordable = AFFORDABLE * len(self.weights)
        return [
            bool(codes.max() < min(affordable, _MOST_DUMMIES[position != largest]))
            for position, codes in enumerate(self.factors)
        ]

    @cached
    def dummies(self) -> Floats:
        """(columns, rows), for the factors that have few levels."""
        pairs = zip(self.factors, self._has_few_levels, strict=True)
        blocks = [codes == np.arange(codes.max())[:, None] for codes, few in pairs if few]
        return np.concatenate([np.empty((0, len(self.weights))), *blocks])

    @cached
    def absorbed(self) -> list[Positions]:
        """The factors that get no dummies."""
        return [
            codes for codes, few in zip(self.factors, self._has_few_levels, strict=True) if not few
        ]

    def means(self, columns: Floats) -> Floats:
        """The columns' projections on the factors that get no dummies."""
        means = columns.copy()
        _sweep(means, self.absorbed, self.weights)
        np.subtract(columns, means, out=means)
        means[squares(means) <= _ABSORBED**2 * squares(columns)] = 0
        return means

    def within(self, columns: Floats) -> Floats:
        """The parts of (columns, rows) values that lie within the levels of every factor."""
        columns, before = columns.copy(), squares(columns)
        _sweep(columns, self.absorbed, self.weights)
        weighted, plain = self._explicit
        columns -= dense.combine(dense.products(columns, weighted), plain)
        columns[squares(columns) <= _ABSORBED**2 * before] = 0
        return columns

    @cached
    def _explicit(self) -> tuple[Floats, Floats]:
        """An orthonormal basis for the constant and the dummies, with the weights and without."""
        root = np.sqrt(self.weights)
        columns = np.concatenate([np.ones((1, len(root))), self.dummies])
        before = squares(columns)
        _sweep(columns, self.absorbed, self.weights)
        columns = columns[squares(columns) > _ABSORBED**2 * before]
        basis = dense.orthonormal(columns * root, _ABSORBED)[0]
        return basis * root, basis / root


def _sweep(columns: Floats, factors: Sequence[Positions], weights: Floats) -> None:
    """Subtract each factor's means in turn, until none are left."""
    if not factors:
        return
    sizes = [int(codes.max()) + 1 for codes in factors]
    settled = accumulate.remove_means(
        columns,
        weights,
        np.array(factors) + np.cumsum([0, *sizes[:-1]])[:, None],
        n_levels=sum(sizes),
        tolerance=_SETTLED,
        most_sweeps=_MOST_SWEEPS,
    )
    if not settled:
        raise ValueError(
            "fixed_effects has factors that share too few rows to be told apart. Leave one out, "
            "or combine them into one."
        )

"""Rows that depend on each other in two ways: by two kinds of cluster, or by cluster and in time.

Cameron, Gelbach and Miller's (2011) variance is V_1 + V_2 - V_12, where V_12 is clustered by the
cells that the two ways share. That can be negative. Here V_12 + (V_1 - V_12)+ + (V_2 - V_12)+ takes
its place, which is the same unless one way seems to lower the variance.
"""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from vcqr._covariance.sandwich import Clustered, Covariance
from vcqr._types import Floats, Positions
from vcqr._vectors import effective_size, squares, unit_length


@dataclass(frozen=True, eq=False)
class TwoWay(Covariance):
    """The units of the two ways take the even and the odd numbers."""

    first: Covariance
    second: Covariance
    cells: Clustered

    independent_rows: ClassVar[bool] = False

    @classmethod
    def of(cls, first: Covariance, second: Covariance, cells: Clustered | None = None) -> "TwoWay":
        units = np.concatenate([2 * first.units, 2 * second.units + 1])
        if cells is None:
            (ours, *_), (theirs, *_) = first.blockings, second.blockings
            cells = Clustered.of(ours.codes * len(theirs.units) + theirs.codes)
        return cls(units, False, first, second, cells)

    def within(self, rows: Positions) -> "TwoWay":
        first, second = (way.within(rows) for way in self.ways)
        return self.of(first, second, self.cells.within(rows))

    def suited_to(self, values: Floats) -> "TwoWay":
        first, second = (way.suited_to(values) for way in self.ways)
        return self if (first, second) == self.ways else self.of(first, second, self.cells)

    @property
    def ways(self) -> tuple[Covariance, Covariance]:
        return self.first, self.second

    @property
    def _coarser(self) -> Covariance:
        return min(self.ways, key=lambda way: way.most_df)

    @property
    def blockings(self) -> tuple[Clustered, ...]:
        """The finer way's. The other's would inflate both variances, so `sums` corrects it."""
        return (self.second if self._coarser is self.first else self.first).blockings

    @property
    def blocks(self) -> Clustered:
        return self._coarser.blockings[0]

    def sums(self, values: Floats) -> Floats:
        """Both ways' sums, scaled so that their squares add up to the two-way variance."""
        scale = np.maximum(np.abs(values).max(axis=1, keepdims=True), 1e-300)
        parts = [way.sums(values / scale) for way in self.ways]
        shared, own = squares(self.cells.sums(values / scale)), np.array(list(map(squares, parts)))
        count = len(self.blocks.units)
        own[self.ways.index(self._coarser)] *= count / max(count - 1, 1)
        variance = shared + np.maximum(own - shared, 0).sum(axis=0)
        return unit_length(np.hstack(parts)) * (scale * np.sqrt(variance)[:, None])

    def shares(self, direction: Floats) -> Floats:
        return min((way.shares(direction) for way in self.ways), key=effective_size)

    @property
    def n_clusters(self) -> int | None:
        return min(filter(None, (way.n_clusters for way in self.ways)), default=None)

    @property
    def most_df(self) -> float:
        return min(way.most_df for way in self.ways)

    def sandwich(self, direction: Floats, score: Floats) -> tuple[float, float]:
        scale = np.abs(direction).max()
        error = scale * math.sqrt(squares(self.sums((direction / scale * score)[None])[0]))
        parts = [way.sandwich(direction, score) for way in self.ways]
        return error, sum(noise * (own / error) ** 4 for own, noise in parts) if error else 0.0

"""Rows that depend on each other within clusters."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from vcqr._calibration import LEAST_LEFT_BY_FIT
from vcqr._covariance.independent import Covariance
from vcqr._kernels import accumulate
from vcqr._types import Floats, Positions
from vcqr._vectors import effective_size


@dataclass(frozen=True, eq=False)
class Clustered(Covariance):
    """`codes` has each row's position in `units`."""

    codes: Positions

    independent_rows: ClassVar[bool] = False

    @classmethod
    def of(cls, labels: Positions) -> "Clustered":
        units, codes = np.unique(labels, return_inverse=True)
        return cls(units, False, codes)

    def within(self, rows: Positions) -> "Clustered":
        return Clustered.of(self.units[self.codes[rows]])

    @property
    def blocks(self) -> "Clustered":
        return self

    def sums(self, values: Floats) -> Floats:
        return accumulate.unit_sums(np.ascontiguousarray(values), self.codes, len(self.units))

    @property
    def n_clusters(self) -> int:
        return len(self.units)

    @property
    def most_df(self) -> float:
        return len(self.units) - 1

    def effective_units(self, weights: Floats) -> float:
        """Kish's count of the clusters, for rows with these weights."""
        return effective_size(self.sums(weights[None])[0])

    def sandwich(self, direction: Floats, score: Floats) -> tuple[float, float]:
        _, error, scatter = accumulate.lengths(direction, score, self.codes, len(self.units))
        return error, scatter / 4

    def jackknife(self, directions: Floats, basis: Floats, weights: Floats) -> None:
        """CR3 along one direction per cluster, beyond the correction that each row already has."""
        root = np.sqrt(weights)
        for direction in directions:
            length, singly, jointly = accumulate.cluster_leverage(
                basis, direction / root / np.abs(direction).max(), self.codes, len(self.units)
            )
            floor = LEAST_LEFT_BY_FIT * length + 1e-300
            ratio = np.maximum(length - singly, floor) / np.maximum(length - jointly, floor)
            direction *= np.maximum(ratio, 1)[self.codes]

    def leave_out(self, basis: Floats, root: Floats, score: Floats, leverage: Floats) -> Floats:
        """Columns of a cluster's own cancel the cluster's adjustment, but not each row's."""
        joint = accumulate.cluster_fit(basis, root * score, self.codes, len(self.units)) / root
        single = leverage * score
        together, apart = self.sums(np.square([joint, single]))
        return np.where((together > apart)[self.codes], joint, single)


@dataclass(frozen=True, eq=False)
class Autocorrelated(Covariance, ABC):
    """Dependence that fades with distance. Its small-sample corrections are those of blocks."""

    independent_rows: ClassVar[bool] = False

    @property
    @abstractmethod
    def blockings(self) -> tuple[Clustered, ...]:
        """One or more ways to cut the rows into blocks that are nearly independent."""

    @abstractmethod
    def within(self, rows: Positions) -> "Autocorrelated": ...

    @property
    def blocks(self) -> Clustered:
        return self.blockings[0]

    def shares(self, direction: Floats) -> Floats:
        return self.blocks.shares(direction)

    def effective_units(self, weights: Floats) -> float:
        return float(np.mean([blocks.effective_units(weights) for blocks in self.blockings]))

    def sandwich(self, direction: Floats, score: Floats) -> tuple[float, float]:
        """The degrees of freedom are those of one blocking, as correlated rows make all alike."""
        scale = np.abs(direction).max()
        error = scale * math.sqrt(np.square(self.sums((direction / scale * score)[None])).sum())
        return error, 1 / (2 * self.effective_units(np.square(direction / scale)))

    def jackknife(self, directions: Floats, basis: Floats, weights: Floats) -> None:
        blockings = self.blockings
        corrected = np.array([directions] * len(blockings))
        for blocks, own in zip(blockings, corrected, strict=True):
            blocks.jackknife(own, basis, weights)
        directions[:] = corrected.mean(axis=0)

    def leave_out(self, basis: Floats, root: Floats, score: Floats, leverage: Floats) -> Floats:
        return self.blocks.leave_out(basis, root, score, leverage)

"""Spatial correlation, by overlapping tiles.

The plane is cut into tiles of about equal numbers of rows, several times over. The variance is the
mean of the clustered variances. That is a kernel estimator like Conley's (1999): two rows count by
how often they share a tile. It cannot be negative, its range follows the density of the rows as the
windows do, and the tiles are the same units for every window, so bands and contrasts follow as for
clusters.
"""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.spatial import KDTree

from vcqr import _calibration as calibration
from vcqr import _flags as flags
from vcqr._flags import Flag
from vcqr._influence.dependence import Clustered, Dependence, Inflation, effective_size
from vcqr._kernels.problem import PairDesign
from vcqr._types import Floats, Positions


@dataclass(frozen=True, eq=False)
class Spatial(Dependence):
    """The units are the tiles of all the `tilings`, which are numbered apart."""

    tilings: tuple[Clustered, ...]

    inflates: ClassVar[bool] = True

    @classmethod
    def over(cls, places: Floats, rows: Positions, window_size: float) -> "Spatial":
        """For windows of about this many effective rows. Only `rows` have weight."""
        window_size = max(window_size, calibration.FEW_ROWS)
        per_window = calibration.TILES * window_size ** (1 / 3)
        count = min(math.ceil(per_window * len(rows) / window_size), len(rows))
        ordered = places[rows][np.lexsort(places[rows].T)]
        generator = np.random.default_rng(0)
        tilings = []
        for number in range(calibration.TILINGS):
            centres = _evened(ordered, generator.choice(ordered, count, replace=False))
            tilings.append(Clustered.of(number * count + KDTree(centres).query(places)[1]))
        return cls._of(tilings)

    @classmethod
    def _of(cls, tilings: list[Clustered]) -> "Spatial":
        return cls(np.concatenate([tiling.units for tiling in tilings]), False, tuple(tilings))

    def within(self, rows: Positions) -> "Spatial":
        return self._of([tiling.within(rows) for tiling in self.tilings])

    def sums(self, values: Floats) -> Floats:
        sums = np.hstack([tiling.sums(values) for tiling in self.tilings])
        return sums / math.sqrt(len(self.tilings))

    def shares(self, direction: Floats) -> Floats:
        return self.tilings[0].shares(direction)

    def sandwich(self, direction: Floats, score: Floats) -> tuple[float, float]:
        """The degrees of freedom are those of one tiling, as correlated rows make all alike."""
        scale = np.abs(direction).max()
        error = scale * math.sqrt(np.square(self.sums((direction / scale * score)[None])).sum())
        tiles = np.mean([effective_size(tiling.shares(direction)) for tiling in self.tilings])
        return error, 1 / (2 * float(tiles))

    @property
    def most_df(self) -> float:
        return len(self.units) / len(self.tilings) - 1

    def restore(self, directions: Floats, basis: Floats, weights: Floats) -> None:
        restored = np.array([directions] * len(self.tilings))
        for tiling, own in zip(self.tilings, restored, strict=True):
            tiling.restore(own, basis, weights)
        directions[:] = restored.mean(axis=0)

    def pull(self, basis: Floats, root: Floats, score: Floats, leverage: Floats) -> Floats:
        return self.tilings[0].pull(basis, root, score, leverage)

    def inflation(self, design: PairDesign, weights: Floats) -> Inflation:
        return self.tilings[0].inflation(design, weights)

    def doubts(self, weights: Floats) -> list[Flag]:
        size = np.mean([effective_size(tiling.sums(weights[None])[0]) for tiling in self.tilings])
        return [] if size >= calibration.FEW_DEGREES / 2 else [flags.FEW_TILES(size=size)]


def _evened(places: Floats, centres: Floats) -> Floats:
    """One step of Lloyd's algorithm, which makes the tiles rounder and more alike in size."""
    nearest = KDTree(np.unique(centres, axis=0)).query(places)[1]
    tiles = np.unique(nearest, return_inverse=True)[1]
    return np.transpose([np.bincount(tiles, axis) / np.bincount(tiles) for axis in places.T])

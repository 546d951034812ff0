"""Spatial correlation, by overlapping tiles.

The plane is cut into tiles of about equal numbers of rows, several times over. The variance is the
mean of the clustered variances. That is a kernel estimator like Conley's (1999): two rows count by
how often they share a tile. It cannot be negative, its range follows the density of the rows as the
windows do, and the tiles are the same units for every window, so bands and contrasts follow as for
clusters.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from vcqr import _calibration as calibration
from vcqr._covariance.sandwich import Autocorrelated, Clustered
from vcqr._types import Floats, Positions


@dataclass(frozen=True, eq=False)
class Spatial(Autocorrelated):
    """The units are the tiles of all the `tilings`, which are numbered apart."""

    tilings: tuple[Clustered, ...]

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

    @property
    def blockings(self) -> tuple[Clustered, ...]:
        return self.tilings

    @property
    def most_df(self) -> float:
        return len(self.units) / len(self.tilings) - 1


def _evened(places: Floats, centres: Floats) -> Floats:
    """One step of Lloyd's algorithm, which makes the tiles rounder and more alike in size."""
    nearest = KDTree(np.unique(centres, axis=0)).query(places)[1]
    tiles = np.unique(nearest, return_inverse=True)[1]
    return np.transpose([np.bincount(tiles, axis) / np.bincount(tiles) for axis in places.T])

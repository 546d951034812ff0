"""All the rows as numbers, and which of them are copies of each other."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from vcqr._covariance.sandwich import Covariance
from vcqr._geometry.base import Geometry
from vcqr._input.arrays import Matrix
from vcqr._input.data import Data
from vcqr._memo import cached
from vcqr._types import Floats, Positions
from vcqr._vectors import BLOCK_CELLS


@dataclass(frozen=True, eq=False)
class Sample:
    """What the fits need of the user's `Data`, without the names and encodings.

    Attributes:
        fixed_effects: A label per row for each factor in `fixed_effect_names`.
        limits, heaps_are_real: As in `Data`.
    """

    X: Matrix
    y: Floats
    geometry: Geometry
    covariance: Covariance
    fixed_effects: Sequence[Positions] = ()
    fixed_effect_names: Sequence[str] = ()
    limits: Floats | None = None
    heaps_are_real: bool = False

    @classmethod
    def plain(cls, data: Data, geometry: Geometry) -> "Sample":
        """With independent rows."""
        rows = Covariance(np.arange(len(data.y)), False)
        effects = data.fixed_effects, data.fixed_effect_names
        return cls(data.X, data.y, geometry, rows, *effects, data.limits, data.heaps_are_real)

    @cached
    def ordered_covariance(self) -> Covariance:
        """Among the geometry's rows, in their order."""
        return self.covariance.within(self.geometry.rows)

    def read(self, rows: Positions, covariates: Sequence[int] | Positions) -> Floats:
        """A dense copy of a few covariates, as they were given: (covariates, rows)."""
        X, covariates = self.X, np.asarray(covariates, dtype=np.intp)
        if not isinstance(X, np.ndarray):
            return X[rows][:, covariates].T.toarray(order="C")
        return np.array([X[:, one][rows] for one in covariates], np.float64).reshape(-1, len(rows))


def label_copies(data: Data) -> Positions:
    """Codes that rise with the index and then the response, and that only equal rows share."""
    keys = [data.y, *data.axes[::-1], *data.clusters, *([] if data.time is None else [data.time])]
    order, marks = np.lexsort(keys), np.zeros(len(data.y))
    tied = np.all([np.diff(key[order]) == 0 for key in keys], axis=0)
    if tied.any():  # A random sum of the covariates tells those rows apart.
        rows = np.union1d(order[1:][tied], order[:-1][tied])
        mix = np.random.default_rng(0).uniform(1, 2, int(data.X.shape[1]))
        for block in np.array_split(rows, 1 + len(rows) * len(mix) // BLOCK_CELLS):
            marks[block] = (data.X[block] * mix).sum(axis=1)  # BLAS may round equal rows apart.
        order = np.lexsort([marks, *keys])
    codes = np.zeros_like(order)
    codes[order[1:]] = np.cumsum(~tied | (np.diff(marks[order]) != 0))
    return codes


def merge_copies(copies: Positions, weights: Floats | None) -> Floats:
    """The weights, with all the copies' moved to one of them.

    The fit is the same either way. But bandwidths, penalties and the density estimate count rows,
    and a copy brings no information.
    """
    merged, holders = np.zeros(len(copies)), np.empty(copies.max() + 1, np.intp)
    holders[copies[::-1]] = np.arange(len(copies))[::-1]
    merged[holders] = np.bincount(copies, weights)
    return merged * (np.count_nonzero(merged) / merged.sum())

"""All the rows, as numbers."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from vcqr._covariance.independent import Covariance
from vcqr._geometry.base import Geometry
from vcqr._input.arrays import Matrix
from vcqr._input.data import Data
from vcqr._memo import cached
from vcqr._types import Floats, Positions


@dataclass(frozen=True, eq=False)
class Sample:
    """What the fits need of the user's `Data`, without the names and encodings.

    Attributes:
        fixed_effects: A label per row for each factor in `fixed_effect_names`.
        limits: (2, rows) between which the response is censored.
    """

    X: Matrix
    y: Floats
    geometry: Geometry
    covariance: Covariance
    fixed_effects: Sequence[Positions] = ()
    fixed_effect_names: Sequence[str] = ()
    limits: Floats | None = None

    @classmethod
    def plain(cls, data: Data, geometry: Geometry) -> "Sample":
        """With independent rows."""
        rows = Covariance(np.arange(len(data.y)), False)
        return cls(
            data.X, data.y, geometry, rows, data.fixed_effects, data.fixed_effect_names, data.limits
        )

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

"""All the rows, as numbers."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from vcqr._covariance.independent import Covariance
from vcqr._geometry.base import Geometry
from vcqr._input.arrays import Matrix
from vcqr._local.source import sorted_copy
from vcqr._types import Floats, Positions


@dataclass(frozen=True, eq=False)
class Sample:
    """What the fits need of the user's `Data`, without the names and encodings.

    Attributes:
        fixed_effects: A label per row for each factor in `fixed_effect_names`.
        limits: (2, rows) between which the response is censored.
        in_order: A copy of X in the order of the geometry's rows, where one pays.
    """

    X: Matrix
    y: Floats
    geometry: Geometry
    covariance: Covariance
    fixed_effects: Sequence[Positions] = ()
    fixed_effect_names: Sequence[str] = ()
    limits: Floats | None = None
    in_order: Floats | None = None

    @property
    def is_plain_line(self) -> bool:
        """Whether each covariate has a level and one slope."""
        return self.geometry.dimensions == 1 and not self.fixed_effects

    def sorted_for(self, n_windows: int) -> "Sample":
        """With `in_order`, if this many windows can read it in place and it will pay."""
        if not (self.is_plain_line and self.geometry.windows_are_runs):
            return self
        return replace(self, in_order=sorted_copy(self.X, self.geometry.rows, n_windows))

    def read(self, rows: Positions, covariates: Sequence[int] | Positions) -> Floats:
        """A dense copy of a few covariates, as they were given: (covariates, rows)."""
        covariates = np.asarray(covariates, dtype=np.intp)
        if isinstance(self.X, np.ndarray):
            block = self.X[rows[:, None], covariates]
        else:
            block = self.X[rows][:, covariates].toarray()
        return np.array(block.T, dtype=np.float64, order="C")

"""What serial and spatial correlation share."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from vcqr._covariance.independent import Clustered, Covariance
from vcqr._types import Floats


@dataclass(frozen=True, eq=False)
class Autocorrelated(Covariance):
    """Dependence that fades with distance. Its small-sample corrections are those of blocks."""

    independent_rows: ClassVar[bool] = False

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

"""The sandwich variance for independent rows or clusters, the interface of the other kinds too.

The rows fall into independent units. Every variance, test and band is made from the sums of
influences over these units, so a new kind of dependence is one more class.
"""

import math
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from vcqr._kernels import accumulate
from vcqr._storage import Stored
from vcqr._types import Floats, Positions
from vcqr._vectors import effective_size, number_groups, squares, unit_direction


@dataclass(frozen=True, eq=False)
class Covariance(Stored):
    """Each row is a unit.

    Attributes:
        units: The units among these rows, numbered as in the whole data.
        expected: Whether variances take tau (1 - tau) in place of the squared scores.
    """

    units: Positions
    expected: bool

    independent_rows: ClassVar[bool] = True

    def within(self, rows: Positions) -> "Covariance":
        """The same among some of the rows."""
        return replace(self, units=self.units[rows])

    def suited_to(self, values: Floats) -> "Covariance":
        """The same, with units that are large enough for the dependence in these values."""
        return self

    @property
    def ways(self) -> tuple["Covariance", ...]:
        """Each kind of dependence that it allows for."""
        return (self,)

    @property
    def blockings(self) -> tuple["Clustered", ...]:
        """The ways to cut the rows into blocks over which the leverage is corrected."""
        return ()

    @property
    def blocks(self) -> "Clustered | None":
        """Groups of rows that are nearly independent of each other; None if the rows are."""
        return next(iter(self.blockings), None)

    def sums(self, values: Floats) -> Floats:
        """Sum (k, rows) values into (k, units)."""
        return values

    def shares(self, direction: Floats) -> Floats:
        """The units' shares in the variance of direction @ score, were the rows independent."""
        return self.sums(np.square(unit_direction(direction))[None])[0]

    @property
    def n_clusters(self) -> int | None:
        return None

    @property
    def most_df(self) -> float:
        return math.inf

    def sandwich(self, direction: Floats, score: Floats) -> tuple[float, float]:
        """The standard error of direction @ score from the scores, and the variance of its log."""
        scale, codes = np.abs(direction).max() or 1, self.blocks.codes if self.blocks else None
        found = accumulate.lengths(direction / scale, score, codes)
        return scale * found["error"], found["scatter"] / 4

    def error(self, direction: Floats, score: Floats, tau: float) -> tuple[float, float]:
        """`sandwich`, unless the variance is the expected one."""
        if not self.expected:
            return self.sandwich(direction, score)
        scale = np.abs(direction).max()
        return scale * math.sqrt(squares(direction / scale) * tau * (1 - tau)), 0.0


@dataclass(frozen=True, eq=False)
class Clustered(Covariance):
    """`codes` has each row's position in `units`."""

    codes: Positions

    independent_rows: ClassVar[bool] = False

    @classmethod
    def of(cls, labels: Positions) -> "Clustered":
        units, codes = number_groups(labels)
        return cls(units, False, codes)

    def within(self, rows: Positions) -> "Clustered":
        return Clustered.of(self.units[self.codes[rows]])

    @property
    def blockings(self) -> tuple["Clustered", ...]:
        return (self,)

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


@dataclass(frozen=True, eq=False)
class Autocorrelated(Covariance):
    """Dependence that fades with distance. Its small-sample corrections are those of blocks."""

    independent_rows: ClassVar[bool] = False

    def shares(self, direction: Floats) -> Floats:
        return self.blockings[0].shares(direction)

    def effective_units(self, weights: Floats) -> float:
        return float(np.mean([blocks.effective_units(weights) for blocks in self.blockings]))

    def sandwich(self, direction: Floats, score: Floats) -> tuple[float, float]:
        """The degrees of freedom are those of one blocking, as correlated rows make all alike."""
        scale = np.abs(direction).max()
        error = scale * math.sqrt(np.square(self.sums((direction / scale * score)[None])).sum())
        return error, 1 / (2 * self.effective_units(np.square(direction / scale)))

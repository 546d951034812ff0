"""The sandwich variance for independent rows, which is the interface of the other kinds too.

The rows fall into independent units. Every variance, test and band is made from the sums of
influences over these units, so a new kind of dependence is one more class.
"""

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from vcqr._kernels import accumulate
from vcqr._storage import Stored
from vcqr._types import Floats, Positions
from vcqr._vectors import squares, unit_direction

if TYPE_CHECKING:
    from vcqr._covariance.clustered import Clustered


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
    def blocks(self) -> "Clustered | None":
        """Groups of rows that are nearly independent of each other; None if the rows are."""
        return None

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
        _, error, scatter = accumulate.lengths(direction, score, None, len(score))
        return error, scatter / 4

    def error(self, direction: Floats, score: Floats, tau: float) -> tuple[float, float]:
        """`sandwich`, unless the variance is the expected one."""
        if not self.expected:
            return self.sandwich(direction, score)
        scale = np.abs(direction).max()
        return scale * math.sqrt(squares(direction / scale) * tau * (1 - tau)), 0.0

    def jackknife(self, directions: Floats, basis: Floats, weights: Floats) -> None:
        """Apply the units' leverage correction (CR3) in place, for a fit with this basis."""

    def leave_out(self, basis: Floats, root: Floats, score: Floats, leverage: Floats) -> Floats:
        """How far leaving out a row's unit moves its residual, times the density."""
        return leverage * score

"""Each row's influence on the estimates of one window and quantile, and the errors it implies."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from vcqr._kernels import accumulate
from vcqr._storage import Stored

Floats = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class ScoreProblem(Stored):
    """A quantile regression in which the target's level, the last column, can be held fixed.

    Attributes:
        residual: The response less the fit at the estimate.
        scale: The small-sample factor of the score's standard deviation.
        full: After the union refit, the response and the covariate that each column belongs to.
    """

    columns: Floats
    residual: Floats
    weights: Floats
    scale: float
    full: tuple[Floats, NDArray[np.intp]] | None


@dataclass(frozen=True, eq=False)
class Influence(Stored):
    """The error of target t's level and slope is about directions[t] @ scores[t].

    Attributes:
        units: The independent units in the window, as rows or clusters of the whole data.
        clusters: Each row's position in `units`; None if the units are the rows.
        expected: Whether variances take tau (1 - tau) in place of the squared scores.
        directions: (targets, 2, rows); NaN for a target with no answer.
        scores: (targets, rows).
        problems: For each target, what score inversion needs, or None.
    """

    tau: float
    units: NDArray[np.intp]
    clusters: NDArray[np.intp] | None
    expected: bool
    directions: Floats
    scores: Floats
    problems: tuple[ScoreProblem | None, ...]

    @classmethod
    def join(cls, parts: Sequence["Influence"]) -> "Influence":
        """Put together blocks of targets from the same window."""
        if len(parts) == 1:
            return parts[0]
        return replace(
            parts[0],
            directions=np.concatenate([part.directions for part in parts]),
            scores=np.concatenate([part.scores for part in parts]),
            problems=sum((part.problems for part in parts), ()),
        )

    def by_unit(self, directions: Floats, scores: Floats) -> Floats:
        """Sum directions, (targets, ..., rows), times scores, (targets, rows), within each unit."""
        m = scores.shape[-1]
        codes = np.arange(m, dtype=np.intp) if self.clusters is None else self.clusters
        flat = np.ascontiguousarray(directions.reshape(-1, m))
        sums = accumulate.unit_sums(flat, np.ascontiguousarray(scores), codes, len(self.units))
        return sums.reshape(*directions.shape[:-1], -1)

    def factor(self, directions: Floats, scores: Floats) -> Floats:
        """F such that F F' is the covariance of the sums of directions times scores."""
        if self.expected:
            return directions * np.sqrt(self.tau * (1 - self.tau))
        return self.by_unit(directions, scores)

    def errors(self, density_noise: Floats) -> tuple[Floats, Floats]:
        """The standard errors and their degrees of freedom, each (targets, 2)."""
        variance = self.tau * (1 - self.tau) if self.expected else 0
        limit = np.inf if self.clusters is None else len(self.units) - 1
        return accumulate.standard_errors(
            self.directions, self.scores, self.clusters, len(self.units), variance, density_noise,
            limit,
        )  # fmt: skip

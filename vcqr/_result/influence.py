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
    """

    columns: Floats
    residual: Floats
    weights: Floats
    scale: float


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
        """The standard errors and their degrees of freedom, each (targets, 2).

        Satterthwaite's rule turns the variance of a log standard error into degrees of freedom.
        To the density's part, the sandwich adds the scatter of the units' squared sums.
        """
        factor = self.factor(self.directions, self.scores)
        size = np.abs(factor).max(axis=-1, keepdims=True)  # Squares of extreme units overflow.
        squares = np.square(factor / np.where(size > 0, size, np.nan))
        variance, noise = squares.sum(axis=-1), density_noise
        if not self.expected:
            usual = self.by_unit(np.square(self.directions / size), np.ones_like(self.scores))
            scatter = squares / variance[..., None] - usual / usual.sum(axis=-1, keepdims=True)
            noise = noise + np.square(scatter).sum(axis=-1) / 4
        with np.errstate(divide="ignore"):
            df = 2 + 1 / (2 * noise)
        if self.clusters is not None:
            df = np.minimum(df, len(self.units) - 1)
        std_error = size[..., 0] * np.sqrt(variance)
        return std_error, np.where(np.isnan(std_error), np.nan, df)

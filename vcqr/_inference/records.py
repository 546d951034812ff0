"""What is asked of one window, and what comes back for one target and quantile."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from vcqr._inference.smoothing import Floats, Rows
from vcqr._result.influence import ScoreProblem
from vcqr._tuning import Tuning

NOT_CONVERGED = "not converged"

# The pilot's penalty, the debiasing penalty and the threshold, by refit.
_CONSTANTS = {"union": (0.9, 0.8, 0.0), "separate": (0.55, 0.9, 0.4), None: (0.75, 0.45, 0.05)}


@dataclass(frozen=True)
class Options:
    """The arguments of `infer` that shape the estimate. `terms` is 2, or 3 for local parabolas."""

    method: str
    refit: str | None
    covariance: str
    terms: int
    tuning: Tuning

    @property
    def is_union(self) -> bool:
        """Whether Steps 1 and 2 serve only to select, each without regard to the other."""
        return self.refit == "union" and self.method != "naive" and self.tuning.design != "paper"

    @property
    def pilot_penalty(self) -> float:
        return self._constant(self.tuning.pilot_penalty, 0)

    @property
    def debias_penalty(self) -> float:
        return self._constant(self.tuning.debias_penalty, 1)

    @property
    def threshold(self) -> float:
        return self._constant(self.tuning.threshold, 2)

    def _constant(self, chosen: float | None, position: int) -> float:
        defaults = _CONSTANTS["union" if self.method == "naive" else self.refit]
        return defaults[position] if chosen is None else chosen


class Selection(NamedTuple):
    """The covariates that a step chose, strongest first, and how it went."""

    groups: Sequence[int] = ()
    penalty: float = math.nan
    gap: float = math.nan
    converged: bool = True


_NOTHING = Selection()


@dataclass(eq=False, slots=True)
class Estimate:
    """One target at one point and quantile, in the user's units. It starts out as no answer.

    Attributes:
        value: The level and the slope.
        directions: (2, rows) G, such that the error of `value` is about G @ score.
        score: (rows,) psi.
        noise: The variances of the logs of the two standard errors, from the density estimate.
        reasons: Why there is no answer, or why it is doubtful, each as "kind: detail".
    """

    pilot: Selection = _NOTHING
    debias: Selection = _NOTHING
    support: Rows = field(default_factory=lambda: np.empty(0, dtype=np.intp))
    gap: float = math.nan
    converged: bool = True
    value: tuple[float, float] = (math.nan, math.nan)
    directions: Floats | None = None
    score: Floats | None = None
    noise: tuple[float, float] = (0.0, 0.0)
    problem: ScoreProblem | None = None
    reasons: list[str] = field(default_factory=list)

"""What comes back for one target at one point and quantile."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from vcqr._covariance.influence import Influence
from vcqr._flags import Flag
from vcqr._local.window import Window
from vcqr._types import Floats, Positions


class Finding(NamedTuple):
    """Something that linear terms miss in a target's dependence on the controls.

    The kinds are a "curve" in one covariate, a "product" of two, a "cycle" along the index, "dense"
    small effects, an exact "function", and whatever the user's "learner" finds.
    """

    kind: str
    covariates: tuple[int, ...] = ()


class Recipe(NamedTuple):
    """The choices behind an estimate that depend on the data, for the description of a fit.

    Attributes:
        findings: Those of the target's first stage.
        two_stages: Whether the window fitted y*, and not the response as it is.
        follows_curve: Whether the bandwidth came from the data.
        dummies: For each factor of the fixed effects, whether it had dummies.
    """

    findings: tuple[Finding, ...]
    two_stages: bool
    follows_curve: bool
    degree: int
    dummies: tuple[bool, ...]


class Lasso(NamedTuple):
    """The covariates that Step 1 or 2 selected, strongest first, and how its solver fared."""

    groups: Sequence[int] = ()
    penalty: float = math.nan
    gap: float = math.nan
    converged: bool = True


_NOT_RUN = Lasso()


@dataclass(eq=False, slots=True)
class Estimate:
    """An estimate in the user's units. It starts out as no answer.

    Attributes:
        value, std_error, df: For the level and then any slopes; NaN stands for all of them.

        identified: Whether the window can tell the target from the other columns.
        pilot, debias: Steps 1 and 2.
        support: The controls, ascending.
        gap, converged: Of the final fit.
        widths, n_rows, size, n_clusters: Of the window.
        recipe: How it was made; None if it was not fitted.
        flags: Why there is no answer, or why it is doubtful.
    """

    value: Any = (math.nan,)
    std_error: Any = (math.nan,)
    df: Any = (math.nan,)
    influence: Influence | None = None

    identified: bool = True
    pilot: Lasso = _NOT_RUN
    debias: Lasso = _NOT_RUN
    support: Positions = field(default_factory=lambda: np.empty(0, dtype=np.intp))
    gap: float = math.nan
    converged: bool = True
    widths: float | Floats = math.nan
    n_rows: int = 0
    size: float = 0.0
    n_clusters: int = 0
    recipe: Recipe | None = None
    flags: list[Flag] = field(default_factory=list)

    @property
    def all_converged(self) -> bool:
        return self.converged and self.pilot.converged and self.debias.converged

    def within(self, window: Window) -> "Estimate":
        """Itself, with the figures of this window."""
        self.n_rows, self.size, self.widths = window.summary.n_rows, window.size, window.widths
        return self

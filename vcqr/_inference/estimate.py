"""What comes back for one target at one point and quantile."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from vcqr._flags import Flag
from vcqr._influence.influence import Influence
from vcqr._types import Floats, Positions


class Selection(NamedTuple):
    """The covariates that a step chose, strongest first, and how its solver fared."""

    groups: Sequence[int] = ()
    penalty: float = math.nan
    gap: float = math.nan
    converged: bool = True


NO_SELECTION = Selection()


class Extent(NamedTuple):
    """The size of the window that an estimate came from."""

    bandwidth: float | Floats = math.nan
    n_rows: int = 0
    size: float = 0.0
    n_clusters: int = 0


_NO_EXTENT = Extent()


@dataclass(eq=False, slots=True)
class Estimate:
    """An estimate in the user's units. It starts out as no answer.

    Attributes:
        pilot, debias: What Steps 1 and 2 selected.
        support: The controls, ascending.
        gap, converged: Of the final fit.
        value, std_error, df: For the level and then any slopes; NaN stands for all of them.
        flags: Why there is no answer, or why it is doubtful.
    """

    extent: Extent = _NO_EXTENT
    pilot: Selection = NO_SELECTION
    debias: Selection = NO_SELECTION
    support: Positions = field(default_factory=lambda: np.empty(0, dtype=np.intp))
    gap: float = math.nan
    converged: bool = True
    value: Sequence[float] = (math.nan,)
    std_error: Sequence[float] = (math.nan,)
    df: Sequence[float] = (math.nan,)
    influence: Influence | None = None
    flags: list[Flag] = field(default_factory=list)

    def answer(self, value: Sequence[float], influence: Influence, noise: Sequence[float]) -> None:
        """`noise` is the variance of each log standard error that is due to the density."""
        self.value, self.influence = value, influence
        self.std_error, self.df = influence.errors(noise)

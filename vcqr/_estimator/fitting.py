"""Fit the curves to all rows."""

from dataclasses import dataclass

from vcqr._estimator.knots import Knots
from vcqr._estimator.path import PenalisedFit, PenaltyPath
from vcqr._execution.parallel import run_tasks
from vcqr._input.data import Data
from vcqr._tuning import Tuning
from vcqr._types import Floats


@dataclass(frozen=True, eq=False)
class Training:
    """What every task shares. `penalties` descend."""

    data: Data
    quantiles: Floats
    penalties: Floats
    tuning: Tuning
    refit: bool
    sort: bool

    def paths(self) -> list[PenaltyPath]:
        """One for each quantile."""
        return [PenaltyPath(tau, self.tuning, self.refit) for tau in self.quantiles]


def fit_knots(
    training: Training, knots: Knots, penalty: float, n_jobs: int | None
) -> list[list[PenalisedFit]]:
    """Return fits[point][quantile]."""
    return run_tasks(_fit_knot, (training, knots, penalty), range(len(knots.points)), n_jobs)


def _fit_knot(shared: tuple[Training, Knots, float], k: int) -> list[PenalisedFit]:
    training, knots, penalty = shared
    window = knots.window(k)
    return [path.step(window, penalty) for path in training.paths()]

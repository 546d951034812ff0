"""Running the kernels for the check loss, and putting their answers in the caller's order."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np
from numpy.typing import ArrayLike

from vcqr._errors import ConvergenceWarning, warn_caller
from vcqr._input.arrays import as_positive, as_vector
from vcqr._input.grouped import GroupedProblem, as_limit, read_start
from vcqr._kernels import path, solve
from vcqr._types import Floats
from vcqr.solvers._conditioning import describe_cancellation, describe_verdicts


@dataclass(frozen=True, eq=False)
class QuantileFit:
    """A solution with its certificate.

    Attributes:
        coef: (n_columns,) coefficients. Unselected groups are exactly zero.
        dual: (n_rows,) a feasible theta, in [quantile - 1, quantile]; 0 where the weight is.
        objective: The objective at `coef`.
        gap: (objective - sum(weights * dual * y)) / objective, a bound on the relative excess
            over the minimum. It is 0 for a fit that is perfect up to rounding.
        n_iter: Sweeps of descent plus Newton steps plus pivots.
        converged: Whether `gap` is within the tolerance. If far responses swamp the objective, the
            fit must meet the tolerance on the scale of the other rows too.
        penalty: (G,) the penalties of this fit, by label.
        method: The algorithm that finished it: "simplex", "accelerated sweeps", "interior point"
            or "descent". It is "start" if none had to run.

    Example:
        >>> from vcqr import solvers
        >>> fit = solvers.quantile_regression([[1], [1], [1]], [1, 2, 7])
        >>> fit.coef.round(6).tolist(), round(fit.objective, 6), fit.converged
        ([2.0], 3.0, True)
    """

    coef: Floats
    dual: Floats
    objective: float
    gap: float
    n_iter: int
    converged: bool
    penalty: Floats | None = None
    method: str | None = None


class Fitter:
    """Fits to one design and response. Each starts from the one before."""

    def __init__(self, problem: GroupedProblem, y: ArrayLike, tol: float, max_iter: int) -> None:
        self.problem, self.n_rows = problem, problem.matrix.shape[0]
        self.y = as_vector(y, "y", self.n_rows)[problem.rows]
        self.tol, self.max_iter = as_positive(tol, "tol"), as_limit(max_iter)
        self.by_slot, self.theta = np.zeros(problem.design.n_slots), np.zeros(len(self.y))
        self.remark = ""  # on the columns that a fit could not certify

    def start_at(self, start: QuantileFit) -> None:
        self.by_slot[:] = read_start(start, "coef", self.by_slot.shape)[self.problem.design.columns]
        self.theta[:] = read_start(start, "dual", (self.n_rows,))[self.problem.rows]

    def fit_each(self, steps: Sequence[tuple[Floats, float]]) -> list[QuantileFit]:
        """Fit each penalty and quantile. A kernel's path lasts while the same groups are free."""
        runs = groupby(steps, lambda step: (step[0] == 0).tobytes())
        fits = [fit for _, run in runs for fit in self._follow(list(run))]
        if unfinished := [fit for fit in fits if not fit.converged]:
            worst = max(unfinished, key=lambda fit: fit.gap)
            warn_caller(
                f"{len(unfinished)} of {len(fits)} fits stopped short of tol={self.tol:g}, with a "
                f"relative gap of up to {worst.gap:.2g}.{self._explain(worst)}",
                ConvergenceWarning,
            )
        return fits

    def zeroing_multiple(self, factors: Floats, quantile: float) -> float:
        """The least multiple of `factors` that the fit of the free groups alone shows optimal."""
        self._follow([(np.where(factors, np.inf, 0), quantile)])
        factors = factors[self.problem.labels]
        scores = np.empty(len(factors))
        path.score_norms(self.problem.design, self.problem.weights * self.theta, scores)
        with np.errstate(over="ignore"):
            multiple = float(np.max(scores[factors > 0] / factors[factors > 0], initial=0))
        if not np.isfinite(multiple):
            self.problem.refuse_values()
        return multiple

    def _follow(self, steps: Sequence[tuple[Floats, float]]) -> list[QuantileFit]:
        fits, verdicts = [], np.zeros(len(self.by_slot), dtype=np.int8)
        kernel = path.Path(
            self.problem.design,
            self.y,
            self.problem.weights,
            tolerance=self.tol,
            max_iter=self.max_iter,
            n_steps=len(steps),
            verdicts=verdicts,
        )
        for penalty, tau in steps:
            own = penalty[self.problem.labels]
            outcome = kernel.step(penalty=own, tau=tau, coef=self.by_slot, dual=self.theta)
            fits.append(self._collect(outcome, penalty))
            if outcome[0] == solve.ILL_CONDITIONED:
                self.remark = describe_verdicts(self.problem, verdicts)
        return fits

    def _explain(self, fit: QuantileFit) -> str:
        if fit.gap <= self.tol:
            return " Far values of y swamp the objective, and tol was not met on the other rows."
        error = fit.gap * fit.objective
        return self.remark or describe_cancellation(self.problem, fit.coef, error)

    def _collect(self, outcome: tuple[int, float, float, int, str], penalty: Floats) -> QuantileFit:
        status, objective, gap, n_iter, method = outcome
        if status == solve.NOT_FINITE:
            self.problem.refuse_values()
        coef, dual = np.empty(len(self.by_slot)), np.zeros(self.n_rows)
        coef[self.problem.design.columns], dual[self.problem.rows] = self.by_slot, self.theta
        converged = status == solve.CONVERGED
        return QuantileFit(coef, dual, objective, gap, n_iter, converged, penalty.copy(), method)

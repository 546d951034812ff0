"""Seeded problems for the asv suite and the comparison scripts, with their objectives in NumPy."""

import math
import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from vcqr import datasets, solvers

Floats = NDArray[np.float64]

_SIGNALS = 5
_LEADING = 20  # columns of a wide design that come from the confounded simulation

# Each variant's arguments to `make_problem`.
VARIANTS: dict[str, dict[str, Any]] = {
    "plain": {},
    "correlated": {"rho": 0.9},
    "small penalty": {"factor": 0.3},
    "extreme tau": {"tau": 0.05, "factor": 0.6},  # At 0.9 next to nothing is selected.
}
DEBIASING_VARIANTS: dict[str, dict[str, Any]] = {
    "plain": {},
    "correlated": {"rho": 0.9},
    "small penalty": {"factor": 0.7},  # At 0.6 the 600 x 2,000 problem is unbounded.
}


@dataclass(frozen=True, eq=False)
class Problem:
    """The mean check loss plus `penalty` times the groups' norms.

    Column 0 of Z is a free intercept. The others come in groups of `size`, and have mean 0 and
    sample standard deviation 1. With equal weights too, that is a problem which every peer can
    state: conquer standardises the columns itself and takes no weights.
    """

    Z: Floats
    y: Floats
    size: int
    penalty: float
    tau: float

    @property
    def groups(self) -> NDArray[np.intp]:
        return (np.arange(self.Z.shape[1]) + self.size - 1) // self.size

    @property
    def penalties(self) -> Floats:
        return np.append(0, np.full(self.groups[-1], self.penalty))

    @property
    def weights(self) -> Floats:
        return np.full(len(self.y), 1 / len(self.y))

    def norms(self, values: Floats) -> Floats:
        """The norm of each group's rows of `values`, without the intercept's."""
        return np.linalg.norm(values[1:].reshape(self.groups[-1], -1), axis=1)

    def solve(self, tol: float = 1e-6) -> Any:
        if not self.penalty:
            return solvers.quantile_regression(self.Z, self.y, self.tau, self.weights, tol)
        return solvers.group_quantile(
            self.Z, self.y, self.groups, self.penalties, self.tau, self.weights, tol
        )

    def answer(self, fit: Any) -> Floats:
        return fit.coef

    def objective(self, coef: Floats) -> float:
        residual = self.y - self.Z @ coef
        loss = np.mean(residual * (self.tau - (residual < 0)))
        return float(loss + self.penalty * self.norms(coef).sum())

    def doubt(self, fit: Any) -> float:
        """How far `fit` can be above the optimum, relatively, by weak duality."""
        free = np.ones((len(self.y), 1)) if self.penalty else self.Z
        theta = fit.dual - free @ np.linalg.lstsq(free, fit.dual, rcond=None)[0]
        overshoot = max(1, theta.max() / self.tau, theta.min() / (self.tau - 1))
        if self.penalty:
            scores = self.norms(self.Z.T @ (self.weights * theta))
            overshoot = max(overshoot, scores.max() / self.penalty)
        return float(1 - np.mean(theta * self.y) / overshoot / self.objective(fit.coef))


class DebiasingProblem(Problem):
    """The V-problem for group 1, which is free like the intercept. Its answer is V'."""

    @property
    def penalties(self) -> Floats:
        return np.append([0, 0], super().penalties[2:])

    @property
    def selector(self) -> Floats:
        return np.eye(self.Z.shape[1], self.size, -1)

    def solve(self, tol: float = 1e-6) -> Any:
        return solvers.debiasing_matrix(self.Z, self.groups, [1], self.penalties, self.weights, tol)

    def answer(self, fit: Any) -> Floats:
        return fit.matrix.T

    def objective(self, coef: Floats) -> float:
        smooth = self.weights @ np.square(self.Z @ coef).sum(axis=1) / 2
        return float(smooth - np.vdot(self.selector, coef) + self.penalties[1:] @ self.norms(coef))

    def doubt(self, fit: Any) -> float:
        """The largest violation of the optimality conditions, relative to the penalty."""
        coef = self.answer(fit)
        gradient = self.Z.T @ (self.Z @ coef) / len(self.y) - self.selector
        norms, penalties = self.norms(coef), self.penalties[1:]
        pull = np.append(0, penalties / np.where(norms > 0, norms, np.inf))[self.groups]
        violation = self.norms(gradient + pull[:, None] * coef) - penalties * (norms == 0)
        return float(max(violation.max(), np.abs(gradient[0]).max()) / self.penalty)


@dataclass(frozen=True, eq=False)
class Series:
    """Problems that differ only in the penalty, or only in the quantile, solved in one call."""

    steps: tuple[Problem, ...]

    def solve(self, tol: float = 1e-6) -> Any:
        first = self.steps[0]
        if first.penalty:
            penalties = np.outer([step.penalty for step in self.steps], first.penalties > 0)
            return solvers.group_quantile_path(
                first.Z, first.y, first.groups, penalties, first.tau, first.weights, tol
            )
        if not hasattr(solvers, "quantile_process"):  # Earlier builds have only the loop.
            return [step.solve(tol) for step in self.steps]
        taus = [step.tau for step in self.steps]
        return solvers.quantile_process(first.Z, first.y, taus, first.weights, tol)

    def answer(self, fits: Any) -> Floats:
        return np.array([fit.coef for fit in fits])

    def objective(self, coefs: Floats) -> Floats:
        return np.array([step.objective(c) for step, c in zip(self.steps, coefs, strict=True)])

    def doubt(self, fits: Any) -> float:
        return max(step.doubt(fit) for step, fit in zip(self.steps, fits, strict=True))


def make_problem(
    rows: int, groups: int, size: int = 2, rho: float = 0.5, factor: float = 0.9, tau: float = 0.5
) -> Problem:
    """A window of the confounded design: level-slope pairs, or with `size` 1 the levels alone.

    `factor` scales the penalty rule of `infer`, whose own is 0.9; 0 is no penalty.
    """
    data = datasets.make_confounded(rows, groups, rho=rho, s=_SIGNALS, random_state=0)
    Z = np.ones((rows, 1 + size * groups), order="F")
    for power in range(size):
        columns = data.X * (data.index[:, None] - 0.5) ** power
        Z[:, 1 + power :: size] = (columns - columns.mean(axis=0)) / columns.std(axis=0, ddof=1)
    penalty = factor * math.sqrt(tau * (1 - tau) * 2 * math.log(10 * groups) / rows)
    return Problem(Z, data.y, size, penalty, tau)


def make_debiasing(
    rows: int, groups: int, rho: float = 0.5, factor: float = 0.9
) -> DebiasingProblem:
    """The penalty follows the rule of `infer`, for a V Gamma of unit size."""
    base = make_problem(rows, groups, rho=rho)
    penalty = factor * (math.sqrt(2 * math.log(10 * groups)) + 0.9) / math.sqrt(rows)
    return DebiasingProblem(base.Z, base.y, 2, penalty, base.tau)


def sparse_regression(X: Floats, size: int) -> Problem:
    """Standardise X. Its first 20 columns have the coefficient 1, and the noise is Student's t3."""
    X = (X - X.mean(axis=0)) / X.std(axis=0, ddof=1)
    y = X[:, :20].sum(axis=1) + np.random.default_rng(1).standard_t(3, len(X))
    return Problem(np.ascontiguousarray(np.column_stack([np.ones(len(X)), X])), y, size, 0, 0.5)


def _autoregressive(rows: int, columns: int) -> Floats:
    X = np.random.default_rng(0).standard_normal((columns, rows))
    for j in range(1, columns):
        X[j] = 0.5 * X[j - 1] + math.sqrt(0.75) * X[j]
    return X.T


def path_of(base: Problem, steps: int = 100, last: float = 0.05) -> Series:
    """Penalties for the median, from the least that selects nothing down to a share of it."""
    signs = base.tau - (base.y < np.median(base.y))
    largest = base.norms(base.Z.T @ (base.weights * signs)).max()
    return Series(tuple(replace(base, penalty=p) for p in largest * np.geomspace(1, last, steps)))


def make_path(rows: int, columns: int, size: int = 1) -> Series:
    """A path on AR(1) columns at 0.5, in groups of `size`."""
    return path_of(sparse_regression(_autoregressive(rows, columns), size))


def make_mouse_path() -> Series:
    """A path on every second marker of the mouse genotypes, from the folder VCQR_DATA."""
    file = Path(os.environ.get("VCQR_DATA", os.devnull), "mice_genotypes.csv.gz")
    if not file.exists():
        raise NotImplementedError("VCQR_DATA has no mice_genotypes.csv.gz")  # asv skips on this.
    markers = np.loadtxt(file, delimiter=",", skiprows=1, usecols=range(0, 10_000, 2))
    return path_of(sparse_regression(markers, 1))


def make_process(rows: int, columns: int) -> Series:
    """The 99 percentiles, unpenalised. The intercept is one of the columns."""
    base = sparse_regression(_autoregressive(rows, columns - 1), 1)
    return Series(tuple(replace(base, tau=percent / 100) for percent in range(1, 100)))


PATHS: dict[str, Callable[[], Series]] = {
    "Lasso path, 200 x 1,000": partial(make_path, 200, 1000),
    "Lasso path, 1,000 x 2,000": partial(make_path, 1000, 2000),
    "Lasso path, 5,000 x 500": partial(make_path, 5000, 500),
    "Lasso path, mouse markers, 1,814 x 5,000": make_mouse_path,
    "Path of pairs, 1,000 x 2,000 columns": partial(make_path, 1000, 2000, 2),
}


def with_active_groups(problem: Problem, wanted: int) -> Problem:
    """Lower the penalty, by bisection, until about `wanted` groups are active."""
    low, high = 0.4 * problem.penalty, problem.penalty
    for _ in range(8):
        problem = replace(problem, penalty=(low + high) / 2)
        active = np.count_nonzero(problem.norms(problem.solve().coef))
        if abs(active - wanted) <= 0.03 * wanted:
            break
        low, high = (problem.penalty, high) if active > wanted else (low, problem.penalty)
    return problem


def fill_wide(X: NDArray[Any]) -> tuple[NDArray[Any], Floats, Floats]:
    """Fill a contiguous X with the confounded design and columns of noise; return X, y, index.

    It makes no large temporary, so the peak memory afterwards is that of X.
    """
    np.random.default_rng(1).standard_normal(dtype=X.dtype, out=X)
    data = datasets.make_confounded(len(X), _LEADING, random_state=0)
    X[:, :_LEADING] = data.X
    return X, data.y, data.index

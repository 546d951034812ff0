"""The other solvers. Each takes a problem and a time budget, and returns its time and answer.

They run at their defaults on one thread, except that Clarabel stops at our tolerance, which is
looser than its own. One that is not installed raises ImportError.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from harness import best_time
from suite.problems import DebiasingProblem, Floats, Problem, Series

Timed = tuple[float, Floats]

TIME_LIMIT = 40  # seconds, after which a call in R raises TimeoutError
_R_START = 5  # more seconds, for R to start and to read the problem

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def clarabel(problem: Problem, budget: float) -> Timed:
    """The time is what Clarabel reports, so it leaves out cvxpy's modelling.

    Z enters the cone program once, in one equation per row, and H is not formed.
    """
    import cvxpy as cp

    rows, columns = problem.Z.shape
    if isinstance(problem, DebiasingProblem):
        coef, fitted = cp.Variable((columns, problem.size)), cp.Variable((rows, problem.size))
        linear = cp.sum(cp.multiply(problem.selector, coef))
        loss, equation = cp.sum_squares(fitted) / (2 * rows) - linear, problem.Z @ coef == fitted
    else:
        coef = cp.Variable(columns)
        above, below = cp.Variable(rows, nonneg=True), cp.Variable(rows, nonneg=True)
        loss = cp.sum(problem.tau * above + (1 - problem.tau) * below) / rows
        equation = problem.Z @ coef + above - below == problem.y
    count = int(np.count_nonzero(problem.penalties))  # The free groups come first.
    blocks = cp.reshape(coef[columns - count * problem.size :], (count, -1), order="C")
    cost = loss + problem.penalty * cp.sum(cp.norm(blocks, axis=1))
    program, times = cp.Problem(cp.Minimize(cost), [equation]), list[float]()
    while not times or sum(times) < budget:
        program.solve(
            "CLARABEL", warm_start=False, max_threads=1,
            tol_gap_abs=1e-6, tol_gap_rel=1e-6, tol_feas=1e-6,
        )  # fmt: skip
        seconds = program.solver_stats.solve_time
        if coef.value is None or seconds is None:
            raise RuntimeError(program.status)
        times.append(seconds)
    return min(times), np.asarray(coef.value)


def scikit_learn(problem: Problem, budget: float) -> Timed:
    from sklearn.linear_model import QuantileRegressor

    model = QuantileRegressor(quantile=problem.tau, alpha=problem.penalty)
    seconds, _ = best_time(partial(model.fit, problem.Z[:, 1:], problem.y), budget)
    return seconds, np.append(model.intercept_, model.coef_)


def pyqreg2(problem: Problem, budget: float) -> Timed:
    """Its interior-point fit alone, without the covariance."""
    from pyqreg import QuantReg

    return best_time(partial(QuantReg(problem.y, problem.Z).fit_ipm, problem.tau), budget)


def statsmodels(problem: Problem, budget: float) -> Timed:
    """Its fit includes a covariance, which cannot be turned off."""
    from statsmodels.regression.quantile_regression import QuantReg

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # The excess shows what its iteration limit costs.
        seconds, fit = best_time(partial(QuantReg(problem.y, problem.Z).fit, problem.tau), budget)
    return seconds, fit.params


def skglm(problem: Problem, budget: float) -> Timed:
    """Its smoothed estimator, which is faster than its exact solver. Compiling is not timed."""
    # Numba would take the folder `coverage` beside this file for the package of that name.
    sys.modules.setdefault("coverage", None)
    from skglm.experimental.quantile_huber import SmoothQuantileRegressor

    model = SmoothQuantileRegressor(problem.tau, problem.penalty)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # The excess shows what its iteration limit costs.
        fit = partial(model.fit, problem.Z[:, 1:], problem.y)
        seconds, _ = best_time(fit, budget, least=2)
    return seconds, np.append(model.intercept_, model.coef_)


@cache
def r_version(package: str) -> str | None:
    if shutil.which("Rscript") is None:
        return None
    command = ["Rscript", "-e", f'cat(format(packageVersion("{package}")))']
    done = subprocess.run(command, capture_output=True, text=True)
    return None if done.returncode else done.stdout.strip()


def _in_r(package: str, method: str, work: Problem | Series, budget: float) -> Timed:
    if r_version(package) is None:
        raise ImportError(package)
    steps = work.steps if isinstance(work, Series) else (work,)
    first, penalties, taus = steps[0], [s.penalty for s in steps], [s.tau for s in steps]
    numbers = (*first.Z.shape, first.size, len(steps), budget)
    with tempfile.TemporaryDirectory() as folder:
        np.concatenate([first.Z.T.ravel(), first.y, penalties, taus]).tofile(
            Path(folder, "problem")
        )
        try:
            done = subprocess.run(
                ["Rscript", str(Path(__file__).with_name("peers.R")), method, folder]
                + [f"{number:.17g}" for number in numbers],
                env=os.environ | _ONE_THREAD,
                capture_output=True,
                text=True,
                timeout=TIME_LIMIT + budget + _R_START,
            )
        except subprocess.TimeoutExpired:
            raise TimeoutError from None
        if done.returncode:
            raise RuntimeError(" ".join(done.stderr.split()))
        answer = np.fromfile(Path(folder, "answer"))
    coefs = answer[1:].reshape(len(steps), first.Z.shape[1])
    return float(answer[0]), coefs if isinstance(work, Series) else coefs[0]


PEERS: dict[str, Callable[[Any, float], Timed]] = {
    "Clarabel": clarabel,
    "conquer": partial(_in_r, "conquer", "conquer"),
    "quantreg br": partial(_in_r, "quantreg", "br"),
    "quantreg fn": partial(_in_r, "quantreg", "fn"),
    "quantreg pfn": partial(_in_r, "quantreg", "pfn"),
    "quantreg pfnb": partial(_in_r, "quantreg", "pfnb"),
    "skglm": skglm,
    "scikit-learn": scikit_learn,
    "pyqreg2": pyqreg2,
    "statsmodels": statsmodels,
}

"""The influence of any linear combination of a local fit's coefficients, against known truths."""

import numpy as np
import pytest
from scipy import stats

from vcqr import Tuning
from vcqr._input.data import prepare
from vcqr._kernels.curve import columns_of
from vcqr._local.window import Window, compile_windows
from vcqr._method.local_fit import fit_windows
from vcqr._method.options import Options
from vcqr._method.setup import set_up
from vcqr._method.stage_one.nuisance import Nuisance

N, TAU = 20_000, 0.3
RNG = np.random.default_rng(19)
X, U = RNG.normal(size=(N, 2)) @ [[1, 0.6], [0, 1]], RNG.uniform(size=N)
Y = 3 + X[:, 0] - X[:, 1] + RNG.normal(size=N)


def fit_of(X, combination):
    """With its weights and columns: the intercept's three, and then each level and slope."""
    problem = set_up(prepare(X, Y, U), 0.4, Options(tuning=Tuning()))
    window, variables = Window(problem.sample, 0.5, 0.4), X[problem.geometry.rows].T.copy()
    members, nuisance = np.arange(-1, len(variables), dtype=np.intp)[None], Nuisance(-1, TAU, 1)
    [estimate] = fit_windows(
        problem, [window], nuisance, variables, members, 0, problem.options, combination
    )
    columns = columns_of(compile_windows([window]), X[window.rows].T.copy(), 1)
    return estimate, window.weights, columns.T


@pytest.mark.parametrize("weights", [(1, 0, 0), (1, 2, -1), (0, 1, 1)])
def test_the_error_of_a_fitted_quantile_is_the_asymptotic_one(weights):
    combination = np.dot(weights, np.eye(7)[[0, 3, 5]])
    estimate, w, Z = fit_of(X, combination)
    density = stats.norm.pdf(stats.norm.ppf(TAU))
    loadings = w * (Z @ np.linalg.solve((Z.T * w) @ Z, combination)) / density
    expected = np.sqrt(TAU * (1 - TAU) * np.square(loadings).sum())
    assert estimate.std_error[0] == pytest.approx(expected, rel=0.06)


def test_of_two_copies_of_a_column_only_the_sum_is_estimable():
    first, second = np.eye(9)[[3, 5]]
    alone, together = (fit_of(X[:, [0, 0, 1]], one)[0] for one in (first, first + second))
    assert not alone.identified
    assert together.value[0] == pytest.approx(fit_of(X, first[:7])[0].value[0], rel=1e-6)

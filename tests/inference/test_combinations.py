"""The influence of any linear combination of a local fit's coefficients, against known truths."""

import numpy as np
import pytest
from scipy import stats

from vcqr import Tuning
from vcqr._input.data import prepare
from vcqr._local.fit import fit_columns, local_columns
from vcqr._local.window import open_window
from vcqr._method.influence import Linearization
from vcqr._method.options import Options
from vcqr._method.output import Estimate
from vcqr._method.setup import set_up

N, TAU = 20_000, 0.3
RNG = np.random.default_rng(19)
X, U = RNG.normal(size=(N, 2)) @ [[1, 0.6], [0, 1]], RNG.uniform(size=N)
Y = 3 + X[:, 0] - X[:, 1] + RNG.normal(size=N)


def fit_of(X):
    """With its columns: the intercept's three, and then each covariate's level and slope."""
    problem = set_up(prepare(X, Y, U), [0], [], 0.4, Options(tuning=Tuning()))
    window = open_window(problem.sample, 0.5, 0.4)
    columns = local_columns(window, window.read(range(X.shape[1])))
    return fit_columns(window, TAU, columns.copy(), window.response, Tuning()), columns.T


@pytest.mark.parametrize("weights", [(1, 0, 0), (1, 2, -1), (0, 1, 1)])
def test_the_error_of_a_fitted_quantile_is_the_asymptotic_one(weights):
    (fit, Z), estimate = fit_of(X), Estimate()
    combination = np.dot(weights, np.eye(7)[[0, 3, 5]])[None]
    linear = Linearization.of(fit, Tuning().density_width, None)
    linear.answer(estimate, combination, fit.axes(combination), np.ones(1), np.array([3, 5]))

    w = fit.window.weights
    density = stats.norm.pdf(stats.norm.ppf(TAU)) * fit.response.scale
    loadings = w * (Z @ np.linalg.solve((Z.T * w) @ Z, combination[0])) / density
    expected = np.sqrt(TAU * (1 - TAU) * np.square(loadings).sum())
    assert estimate.std_error[0] == pytest.approx(expected, rel=0.06)


def test_of_two_copies_of_a_column_only_the_sum_is_estimable():
    (fit, _), (first, second) = fit_of(X[:, [0, 0, 1]]), np.eye(9)[[3, 5]]
    alone, together = fit.axes(np.array([first, first + second]))
    assert np.isnan(alone).all()
    fitted = fit.response.values - fit.solution.residual
    in_basis = fit.solution.basis @ (fitted * fit.window.root)
    assert together @ in_basis == pytest.approx(fit_of(X)[0].solution.coef[3], rel=1e-6)

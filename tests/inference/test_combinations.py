"""The influence of any linear combination of a local fit's coefficients, against known truths."""

import numpy as np
import pytest
from scipy import stats

from vcqr import Tuning
from vcqr._input.data import prepare
from vcqr._local.fit import fit_locally
from vcqr._local.window import open_window
from vcqr._method.influence import Linearization
from vcqr._method.options import Options
from vcqr._method.setup import set_up

N, TAU = 20_000, 0.3
RNG = np.random.default_rng(19)
X, U = RNG.normal(size=(N, 2)) @ [[1, 0.6], [0, 1]], RNG.uniform(size=N)
Y = 3 + X[:, 0] - X[:, 1] + RNG.normal(size=N)


def fit_of(X):
    problem = set_up(prepare(X, Y, U), [0], [], 0.4, Options(tuning=Tuning()))
    return fit_locally(open_window(problem.sample, 0.5, 0.4), TAU, range(X.shape[1]), Tuning())


@pytest.mark.parametrize("weights", [(1, 0, 0), (1, 2, -1), (0, 1, 1)])
def test_the_error_of_a_fitted_quantile_is_the_asymptotic_one(weights):
    fit = fit_of(X)
    combination = np.einsum("k,kc->c", weights, fit.coefficients([None, 0, 1])[:, 0])[None]
    linear = Linearization.of(fit, Tuning().density_width)
    _, influence, noise = linear.influence(combination, fit.axes(combination), [1.0], [0, 1])

    Z, w = fit.columns[0].T, fit.window.weights
    density = stats.norm.pdf(stats.norm.ppf(TAU)) * fit.window.y_scale
    loadings = w * (Z @ np.linalg.solve((Z.T * w) @ Z, combination[0])) / density
    expected = np.sqrt(TAU * (1 - TAU) * np.square(loadings).sum())
    assert influence.error(0, noise[0], count=np.inf)[0] == pytest.approx(expected, rel=0.06)


def test_of_two_copies_of_a_column_only_the_sum_is_estimable():
    fit = fit_of(X[:, [0, 0, 1]])
    first, second = fit.coefficients([0, 1])[:, 0]
    alone, together = fit.axes(np.array([first, first + second]))
    assert np.isnan(alone).all()
    in_basis = fit.solution.basis @ ((fit.window.y - fit.solution.residual) * fit.window.root)
    assert together @ in_basis == pytest.approx(fit_of(X).solution.coef[-4], rel=1e-6)

"""The windows' exact fit and its basis, against a linear programme and a Householder QR."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

from vcqr._kernels import dense, refit


def tall(kind, rng, m=4000):
    """(columns, rows) with an intercept, the response, and weights that sum to 1."""
    Z, noise = np.vstack([np.ones(m), rng.normal(size=(7, m))]), rng.normal(size=m)
    weights = 1 - np.linspace(-0.999, 0.999, m) ** 2
    if kind == "rare dummies":
        Z[1:4] = rng.random((3, m)) < 0.003
    elif kind == "heavy tails":
        Z[1:3], noise = rng.standard_cauchy((2, m)), rng.standard_cauchy(m)
    elif kind == "uneven spread":
        noise *= np.exp(2 * Z[1])
    elif kind == "dependent columns":
        Z[3], Z[5] = Z[1] - Z[2], Z[4] + 1e-4 * Z[5]
    y = Z[1] - Z[4] + noise
    return Z, y.round() if kind == "ties" else y, weights / weights.sum()


@pytest.mark.parametrize("tau", [0.03, 0.5, 0.8])
@pytest.mark.parametrize(
    "kind", ["plain", "rare dummies", "heavy tails", "uneven spread", "dependent columns", "ties"]
)
def test_a_fit_on_the_rows_near_it_solves_the_whole_programme(kind, tau):
    Z, y, weights = tall(kind, np.random.default_rng([30, len(kind)]))
    fit = refit.fit(
        Z.copy(), y, np.sqrt(weights), {"tau": tau, "tolerance": 1e-9, "max_iter": 9999}
    )
    assert fit.converged
    assert_allclose(fit.residual, y - fit.coef @ Z, atol=1e-7)

    scaled = len(y) * weights
    dual = optimize.linprog(-scaled * y, A_eq=Z * scaled, b_eq=0 * Z[:, 0], bounds=(tau - 1, tau))
    loss = scaled @ (fit.residual * (tau - (fit.residual < 0)))
    assert loss == pytest.approx(-dual.fun, rel=1e-7)
    assert_allclose(fit.basis @ (np.sqrt(weights) * fit.dual), 0, atol=1e-9)
    assert (np.abs(fit.dual - tau + 0.5) < 0.5 + 1e-9).all()


@pytest.mark.parametrize("condition", [1, 1e3, 1e6])
@pytest.mark.parametrize("count", [5, 70])
def test_the_basis_is_orthonormal_however_collinear_the_columns(condition, count):
    rng = np.random.default_rng(count)
    exact = np.linalg.qr(rng.normal(size=(900, count)))[0].T
    turn = np.linalg.qr(rng.normal(size=(count, count)))[0]
    vectors = turn * np.geomspace(1, 1 / condition, count) @ exact
    vectors = np.vstack([vectors, vectors[:2].sum(axis=0), np.zeros(900)])
    assert dense.complement(np.empty((0, 900)), vectors, 1e-9) == count
    basis = vectors[:count]
    assert_allclose(basis @ basis.T, np.eye(count), atol=1e-10)
    assert_allclose(exact @ basis.T @ basis, exact, atol=1e-14 * condition + 1e-12)

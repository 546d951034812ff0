"""Skewed, discrete and repeated responses."""

import numpy as np
import pytest
from cases.common import (
    N,
    U,
    X,
    assert_close,
    draw,
    each,
    every_mode,
    has_reason,
    infer,
    infer_and_warning,
    signal,
    y,
)
from scipy.optimize import linprog

import vcqr

TWICE = np.repeat(np.arange(N), 2)
TIED = {
    "0 to 3": (X, (y + 1.5).round().clip(0, 3), U),
    "70% zeros": (X, np.maximum(y - np.quantile(y, 0.7), 0), U),
    "constant": (X, np.full(N, 0.1), U),
    "every row twice": (X[TWICE], y[TWICE], U[TWICE]),
}


def local_design(X, U, point, bandwidth):
    """The level and slope columns, intercept first, and the Epanechnikov weights."""
    levels = np.column_stack([np.ones(len(U)), X])
    weights = np.maximum(1 - ((U - point) / bandwidth) ** 2, 0)
    return np.hstack([levels, levels * (U - point)[:, None]]), weights


def linear_programme(Z, y, tau, weights):
    """The least check loss and its coefficients, from the dual."""
    fit = linprog(
        -weights * y, A_eq=Z.T * weights, b_eq=np.zeros(Z.shape[1]), bounds=(tau - 1, tau)
    )
    return -fit.fun, -fit.eqlin.marginals


@pytest.mark.parametrize("tau", [0.01, 0.99])
def test_lognormal_tails_reach_the_least_loss(tau):
    skewed = signal(X, U) + np.random.default_rng(1).lognormal(size=N)
    Z, weights = local_design(X, U, 0.5, 0.4)
    fit = vcqr.solvers.quantile_regression(Z, skewed, tau, weights)
    least, _ = linear_programme(Z, skewed, tau, weights)
    assert fit.converged
    assert -1e-9 <= 1 - least / fit.objective <= fit.gap + 1e-9 <= 2e-6


@pytest.mark.parametrize("tau", [0.01, 0.99])
def test_an_estimate_in_a_lognormal_tail_solves_the_linear_programme(tau):
    X, _, U = draw(n=3000, p=5)
    skewed = signal(X, U) + np.random.default_rng(1).lognormal(size=len(U))
    result = infer(X, skewed, U, at=0.5, quantiles=tau, bandwidth=0.3, keep="all")
    diagnostics = result.diagnostics
    used = X[:, [0, *diagnostics.support.item()]]
    Z, weights = local_design(used, U, 0.5, diagnostics.bandwidth.item())
    Z = np.column_stack([Z, (U - 0.5) ** 2])  # The refit's intercept is a parabola.
    _, coef = linear_programme(Z, skewed, tau, weights)
    assert diagnostics.converged.all()
    assert result.estimate.item() == pytest.approx(coef[1], abs=1e-4 * result.std_error.item())


@every_mode
def test_the_size_of_an_outlier_does_not_matter(mode):
    wild = np.arange(N) % 50 == 0
    near, far = (infer(y=np.where(wild, size, y), **mode) for size in (1e3, 1e15))
    assert_close(far, near, tolerance=1e-3)


@every_mode
@each("data", TIED)
def test_ties_end_certified_and_warn_of_a_point_mass(data, mode):
    result, warning = infer_and_warning(*data, **mode)
    diagnostics = result.diagnostics
    assert diagnostics.converged.all()
    assert (diagnostics.pilot_gap <= vcqr.Tuning().tol).all()
    assert has_reason(result, "point mass").all()
    assert "point mass" in warning
    assert not (np.diff(result.conf_int()) < 1e-3).any()


@each("data", TIED)
def test_the_estimator_ends_certified_on_ties(data):
    covariates, response, index = data
    rows = np.column_stack([index, covariates])
    model = vcqr.VaryingQuantileRegressor().fit(rows, response)
    assert model.converged_.all()
    assert model.score(rows, response) >= 0 or np.allclose(model.predict(rows), response)


@every_mode
def test_a_constant_response_has_no_answer(mode):
    result = infer(*TIED["constant"], **mode)
    assert np.isnan([result.estimate, result.std_error, result.p_value]).all()
    assert np.isnan(result.band()).all()
    assert "the response is constant" in result.diagnostics.reason[0, 0, 0]


@every_mode
def test_a_response_made_of_covariates_says_so(mode):
    result, warning = infer_and_warning(y=X[:, 1] + X[:, 2], **mode)
    assert np.isnan(result.estimate).all()
    assert "the covariates reproduce the response" in warning


@every_mode
def test_copies_within_a_cluster_count_once(mode):
    result = infer(*TIED["every row twice"], clusters=TWICE, **mode)
    assert_close(result, infer(clusters=np.arange(N), **mode))
    assert not has_reason(result, "point mass").any()


@every_mode
def test_a_finely_rounded_response_is_no_point_mass(mode):
    assert not has_reason(infer(y=y.round(2), **mode), "point mass").any()

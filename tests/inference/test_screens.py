"""Screens of many targets, which spare themselves the searches that cannot change a finding."""

import numpy as np
import pytest
from cases.common import has_reason, infer
from joblib import parallel_config
from scipy import sparse

N, P = 900, 120


def sample(seed=0, rho=0.5):
    """Only x3 and x40 have an effect."""
    rng = np.random.default_rng([24, seed])
    X, u = rng.normal(size=(N, P)), rng.random(N)
    for j in range(1, P):
        X[:, j] = rho * X[:, j - 1] + np.sqrt(1 - rho**2) * X[:, j]
    return X, (1 + u) * X[:, 3] - X[:, 40] + rng.normal(size=N), u


def screen(X, y, u, **options):
    return infer(X, y, u, **{"targets": "all", "at": 0.5} | options)


@pytest.mark.parametrize("kind", ["line", "no index", "map", "parabolas", "weights, tau 0.75"])
def test_it_is_the_estimator_that_a_few_targets_get(kind):
    (X, y, u), rng = sample(), np.random.default_rng(1)
    X, y = X * 10.0 ** rng.uniform(-3, 3, P), 40 * y
    index, options = {
        "line": (50 * u, {"at": 25}),
        "no index": (None, {"at": None}),
        "map": (np.c_[50 * u, rng.random(N)], {"at": [[25, 0.5]], "bandwidth": [25, 0.5]}),
        "parabolas": (50 * u, {"at": 25, "bias_correction": True, "bandwidth": 20}),
        "weights, tau 0.75": (u, {"weights": rng.uniform(1, 3, N), "quantiles": 0.75}),
    }[kind]
    many, few = (screen(X, y, index, targets=range(count), **options) for count in (30, 15))
    same = np.isclose(many.conf_int()[..., :15, :], few.conf_int(), rtol=1e-9, atol=0).all(axis=-1)
    assert same.mean() > 0.85
    assert same[..., 3].all()


def test_the_intervals_cover_weak_effects_and_their_neighbours():
    truth, z = np.zeros(P), []
    truth[50::7] = 0.15
    for seed in range(12):
        X, y, u = sample(seed, 0.7)
        result = screen(X, y + X @ truth, u)
        z += list(np.delete((result.estimate - truth) / result.std_error, [3, 40]))
    assert 0.85 < np.sqrt(np.mean(np.square(z))) < 1.05


def test_an_estimate_is_the_same_whatever_else_is_asked_and_wherever_it_runs():
    X, y, u = sample()
    whole = screen(X, y, u, at=[0.3, 0.5], quantiles=[0.5, 0.7])
    with parallel_config(backend="threading"):
        part = screen(X, y, u, targets=range(P - 1, 50, -1), n_jobs=2)
    np.testing.assert_allclose(part.conf_int()[0, 0], whole.conf_int()[0, 1, :50:-1], rtol=1e-8)


def test_a_confounder_that_only_the_window_shows_is_selected():
    X, y, u = sample()
    wave = np.sign(np.cos(6 * np.pi * (u - 0.5))) * X[:, 100]
    X[:, 80] += 1.5 * wave
    result = screen(X, y, u, bandwidth=0.09)
    assert 100 in result.diagnostics.support[0, 0, 80]


@pytest.mark.parametrize(
    "shape",
    [lambda X, u: X[:, 10] ** 2, lambda X, u: 0.12 * X[:, :70].sum(axis=1)],
    ids=["curve", "many small effects"],
)
def test_a_target_that_shares_the_outcomes_misfit_is_adjusted(shape):
    X, y, u = sample(rho=0)
    X[:, 80] += shape(X, u)
    result = screen(X, y + shape(X, u), u)
    assert abs(result.estimate[0, 0, 80]) < 3 * result.std_error[0, 0, 80]
    assert 80 in result._specification.findings
    assert len(result._specification.findings) < 5


@pytest.mark.parametrize(("rho", "p"), [(0, 120), (0.5, 120), (0, 450), (0, 600)])
def test_a_sum_of_very_many_controls_never_gets_a_narrow_interval(rho, p):
    X, y, u = sample(rho=rho)
    X = np.c_[X, np.random.default_rng(0).normal(size=(N, p - P))]
    X[:, 0] = X[:, 5:].sum(axis=1)
    result = screen(X, y, u, targets=range(30))
    errors = result.std_error[0, 0] * X[:, :30].std(axis=0)
    assert has_reason(result, "not identified")[0, 0, 0] or errors[0] > 5 * errors[1]


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"at": [0, 1], "quantiles": [0.03, 0.5]},
        {"period": 1, "at": 0},
        {"keep": [3, 60, 61]},
        {"kernel": "box", "adjust": "linear"},
        {"weights": np.arange(N) % 3},
    ],
    ids=lambda options: ", ".join(options),
)
@pytest.mark.parametrize("layout", [np.float32, sparse.csr_array])
def test_degenerate_columns_get_the_flags_that_they_have_among_a_few(options, layout):
    (X, y, u), rows = sample(), np.arange(N)
    X[:, 5], X[:, 6], X[:, 7], X[:, 8], X[:, 9] = 0, 7, u, rows == 5, u > 0.55
    X[:, 11], X[:, 12], X[:, 13] = X[:, 3], rows % 40 == 0, 1e30 * X[:, 13]
    ours, exact = (
        screen(layout(X), y - (1 + u) * X[:, 3] + X[:, 40], u, targets=range(count), **options)
        for count in (30, 14)
    )
    assert np.isnan(ours.estimate[..., 5:9]).all()
    np.testing.assert_array_equal(np.isnan(ours.estimate[..., :14]), np.isnan(exact.estimate))
    np.testing.assert_array_equal(ours.diagnostics.flagged[..., :14], exact.diagnostics.flagged)


def test_the_checks_still_raise_their_flags():
    X, y, u = sample()
    X[:, 70], X[:, 71], X[:, 72] = u**3, X[:, 40], X[:, 10] - X[:, 20]
    result = screen(X, y + 1.5 * X[:, 90] * ((u - 0.5) / 0.2).clip(-1, 1) ** 2, u, bandwidth=0.2)
    assert np.isnan(result.estimate[0, 0, 70:73]).all()
    assert "curved effect" in result.diagnostics.reason[0, 0, 90]

    X = sample()[0]
    assert has_reason(screen(X, np.round(y / 4), u), "point mass").all()
    runs = np.repeat(np.random.default_rng(2).normal(size=(N // 15, 2)), 15, axis=0)
    X[:, 50] = runs[:, 0]
    result = screen(X, y + 3 * runs[:, 1], None, at=None)
    assert "dependent rows" in result.diagnostics.reason[0, 0, 50]


def test_covariates_that_are_curves_in_each_other_get_the_full_search():
    """As in real data, where most of them still have no effect."""
    X, y, u = sample(2)
    X[:, 4:14] = np.exp(X[:, 50:60]) + X[:, 4:14] / 3
    many, few = (screen(X, y, u, targets=range(count)) for count in (30, 15))
    np.testing.assert_allclose(
        many.conf_int()[..., 4:14, :], few.conf_int()[..., 4:14, :], rtol=1e-9
    )
    assert "nonlinear in x50" in " ".join(few.summary().split())

"""Quick, seeded versions of the coverage study. The bounds allow for their few runs."""

from functools import partial

import numpy as np
import pytest

import vcqr
from vcqr.datasets import make_confounded, make_paper

pytestmark = pytest.mark.filterwarnings("ignore::vcqr.InferenceWarning")


def covers(intervals, truth):
    return (intervals[..., 0] <= truth) & (truth <= intervals[..., 1])


def fits(make, runs, at, **options):
    for seed in range(runs):
        data = make(random_state=[500, seed])
        yield vcqr.infer(data.X, data.y, data.index, at=at, **options)


@pytest.mark.parametrize(
    ("quantile", "runs", "design"),
    [
        (0.5, 150, {}),
        (0.25, 150, {"rho": 0.8, "s": 10, "noise": "t3", "n": 2000}),
        (0.9, 300, {"noise": "exponential", "binary": True, "n": 2000}),
    ],
)
def test_default_under_strong_confounding(quantile, runs, design):
    def make(random_state):
        return make_confounded(p=60, quantile=quantile, random_state=random_state, **design)

    results = list(fits(make, runs, 0.5, quantiles=quantile, method="decorrelated_score"))
    for intervals in (
        [result.conf_int() for result in results],
        [result.conf_int(kind="score") for result in results],
        [result.slope_conf_int() for result in results],
    ):
        assert 0.91 <= covers(np.array(intervals), 1).mean() <= 0.99
    # The bandwidth differs between runs, so each error is set against its own standard error.
    assert 0.88 < 1 / np.std([(one.estimate - 1) / one.std_error for one in results]) < 1.2


def paper_coverage(**options):
    results = fits(partial(make_paper, p=200), 100, 1.0, **options)
    return np.mean([covers(result.conf_int(), 0.5) for result in results])


@pytest.mark.parametrize("method", ["one_step", "decorrelated_score", "reparameterization"])
def test_each_estimator_covers_without_a_refit(method):
    assert paper_coverage(method=method, refit=None) >= 0.88


def test_the_naive_estimator_does_not():
    assert paper_coverage(method="naive") < 0.8


def sine_data(seed, n):
    rng = np.random.default_rng([501, seed])
    X, u = rng.normal(size=(n, 10)), rng.uniform(size=n)
    return X, np.sin(2 * np.pi * u) * X[:, 0] + X[:, 1] + rng.normal(size=n), u


def test_bands_cover_the_whole_curve_where_intervals_do_not():
    at = np.linspace(0.1, 0.9, 9)
    truth = np.sin(2 * np.pi * at)[:, None]
    results = [vcqr.infer(*sine_data(k, 800), at=at) for k in range(100)]
    assert 0.9 <= np.mean([covers(result.band(), truth).all() for result in results]) < 1
    assert np.mean([covers(result.conf_int(), truth).all() for result in results]) < 0.85


def test_the_correction_removes_the_bias_at_a_peak():
    data = sine_data(0, 20_000)
    line, parabola = (
        vcqr.infer(*data, at=0.25, bandwidth=0.2, bias_correction=on) for on in (False, True)
    )
    assert line.conf_int(0.999)[..., 1] < 1
    assert covers(parabola.conf_int(), 1)
    assert 1.2 < parabola.std_error / line.std_error < 1.8


def test_clustered_intervals_cover_where_plain_ones_fail():
    labels, plain, clustered = np.repeat(np.arange(80), 20), [], []
    for seed in range(200):
        rng = np.random.default_rng([502, seed])
        values = 2 * rng.normal(size=(80, 21))[labels] + rng.normal(size=(1600, 21))
        X, u = values[:, 1:], rng.uniform(size=1600)
        y = X[:, 0] + X[:, 1] + values[:, 0]
        fit = partial(vcqr.infer, X, y, u, at=0.5, bandwidth=0.3)
        clustered.append(covers(fit(clusters=labels).conf_int(), 1))
        if seed < 30:
            plain.append(covers(fit(adjust="linear").conf_int(), 1))
    assert np.mean(plain) < 0.8
    assert 0.91 <= np.mean(clustered) <= 0.99


def test_sizes_of_the_tests():
    p_values = []
    for seed in range(200):
        rng = np.random.default_rng([503, seed])
        X, u = rng.normal(size=(800, 10)), rng.uniform(size=800)
        X[:, :2] += X[:, [2]]
        result = vcqr.infer(
            X, X[:, 2] + rng.normal(size=800), u, targets=[0, 1], at=[0.25, 0.5, 0.75],
            quantiles=[0.3, 0.7], method="decorrelated_score",
        )  # fmt: skip
        tests = [result.wald_test(), result.score_test(), result.contrast([1, -1])] + [
            # With one seed for all runs, the error of so few draws would not average out.
            result.curve_test(name, n_draws=200, random_state=seed)
            for name in ("zero", "constant", "equal_quantiles")
        ]
        p_values.append([(test.p_value < 0.1).mean() for test in tests])
    np.testing.assert_allclose(np.mean(p_values, axis=0), 0.1, atol=0.04)


def coverage_of(draw, runs=80, **options):
    """`draw` returns the arguments of `infer` for a target whose effect is 1."""
    results = (
        vcqr.infer(**draw(np.random.default_rng([504, seed])), at=0.5, **options)
        for seed in range(runs)
    )
    return np.mean([covers(result.conf_int(), 1) for result in results])


def one_level_of_many(rng):
    dummies = np.eye(10)[rng.integers(10, size=1500)][:, 1:]
    X = np.column_stack([dummies, rng.normal(size=(1500, 60))])
    return {"X": X, "y": dummies.sum(axis=1) + rng.normal(size=1500), "index": rng.random(1500)}


def curved_intercept(rng):
    X, u = rng.normal(size=(1000, 10)), rng.random(1000)
    X[:, 0] += 2 * np.cos(4 * np.pi * u)
    return {"X": X, "y": X[:, 0] + 2 * np.cos(4 * np.pi * u) + rng.normal(size=1000), "index": u}


def weights_that_depend_on_y(rng):
    X, u, noise = rng.normal(size=(5000, 5)), rng.random(5000), rng.normal(size=5000) + 0.8416
    chance = np.where(noise < 0, 0.2, 1)
    kept = rng.random(5000) < chance
    data = {"X": X, "y": X[:, 0] + noise, "index": u, "weights": 1 / chance}
    return {name: values[kept] for name, values in data.items()} | {"quantiles": 0.2}


def many_strong_confounders(rng):
    X = rng.normal(size=(1000, 300))
    total = X[:, 1:16].sum(axis=1)
    X[:, 0] += total / np.sqrt(15)
    return {"X": X, "y": X[:, 0] + 3 * total + rng.normal(size=1000), "index": rng.random(1000)}


@pytest.mark.parametrize(
    "draw", [one_level_of_many, curved_intercept, weights_that_depend_on_y, many_strong_confounders]
)
def test_confounding_that_a_lasso_misses(draw):
    assert coverage_of(draw) >= 0.9


def test_an_estimate_that_rests_on_a_poor_pilot_is_often_flagged():
    results = [
        vcqr.infer(**many_strong_confounders(np.random.default_rng(seed)), at=0.5, refit=None)
        for seed in range(30)
    ]
    misses = [r.diagnostics.reason.item() for r in results if not covers(r.conf_int(), 1)]
    assert len(misses) > 5
    assert np.mean(["poor pilot" in reason for reason in misses]) > 0.7

"""Data on which an estimator that selects, or that fits the controls in each window, goes wrong."""

import numpy as np
import pandas as pd
import pytest
from cases.common import assert_close, each, infer, supports
from scipy.signal import lfilter


def z_scores(result, truth):
    return ((result.estimate - truth) / result.std_error).ravel()


def adjustment(result):
    return " ".join(result.summary().split()).partition("First stage:")[2]


@each(
    "shape",
    {
        "square": lambda X, u: X[:, 1] ** 2,
        "product": lambda X, u: X[:, 1] * X[:, 2],
        "wave": lambda X, u: np.sin(2 * X[:, 1]),
        "kink": lambda X, u: np.abs(X[:, 1] - 0.3),
        "line": lambda X, u: X[:, 1] - X[:, 2],
        "seasons": lambda X, u: np.sin(20 * np.pi * u),
    },
)
@pytest.mark.parametrize("noise", [0.2, 0.02, 0.001])
def test_a_target_that_is_nearly_determined_is_covered_or_flagged(shape, noise):
    """The model as written would give 2 for 1, with a small standard error."""
    silent = 0
    for seed in range(6):
        rng = np.random.default_rng([29, seed])
        X, u = rng.normal(size=(1500, 6)), rng.random(1500)
        X[:, 0] = noise * X[:, 0] + shape(X, u)
        result = infer(X, X[:, 0] + shape(X, u) + rng.normal(size=1500), u, at=0.5)
        assert "a function of the controls" not in adjustment(result)
        silent += abs(z_scores(result, 1)) > 2.5 and not result.diagnostics.flagged.any()
    assert silent <= 1


@each(
    "draw",
    {
        "genotypes": lambda rng, shares: rng.binomial(2, shares, (2000, len(shares))),
        "counts": lambda rng, shares: rng.poisson(shares, (2000, len(shares))),
        "amounts": lambda rng, shares: (
            (rng.random((2000, len(shares))) < shares) * rng.lognormal(size=(2000, len(shares)))
        ),
    },
)
def test_rare_columns_are_not_selected_from_noise(draw):
    rng = np.random.default_rng(291)
    X = draw(rng, np.r_[np.full(12, 0.02), np.geomspace(0.001, 0.5, 800)])
    result = infer(X, rng.normal(size=2000), rng.random(2000), targets=range(12), at=0.5)
    assert result.diagnostics.n_selected.mean() < 5
    assert (np.abs(z_scores(result, 0)) < 3).all()


@pytest.mark.parametrize("rho", [0.8, 0.98])
def test_the_search_finds_no_curves_among_independent_persistent_series(rho):
    found = 0
    for seed in range(6):
        draws = np.random.default_rng([292, seed]).normal(size=(4800, 11))
        draws = lfilter([np.sqrt(1 - rho**2)], [1, -rho], draws, axis=0)
        result = infer(draws[:, :10], draws[:, 0] + draws[:, 10], np.arange(4800) % 24, at=12)
        assert "dependent rows" in result.diagnostics.reason.item()
        found += bool(adjustment(result))
    assert found <= 1


@pytest.mark.parametrize("declared", ["fixed_effects", "clusters"])
@pytest.mark.parametrize("tau", [0.5, 0.9])
def test_the_bandwidth_stays_wide_when_the_index_belongs_to_groups(declared, tau):
    room, ratios = np.repeat(np.arange(250), 12), []
    for seed in range(7):
        rng = np.random.default_rng([293, seed])
        X, experience = rng.normal(size=(3000, 4)), rng.integers(0, 25, 250)[room]
        X[:, 0] = (rng.random(250) < 0.4)[room]
        y = 0.25 * X[:, 0] + 0.5 * rng.normal(size=250)[room] + rng.normal(size=3000)
        options = {"at": 12, "quantiles": tau, declared: room // 5}
        wide = infer(X, y, experience, bandwidth=15, bias_correction=True, **options)
        ratios.append(infer(X, y, experience, **options).std_error / wide.std_error)
    assert np.median(ratios) < 1.3


def company(seed=0, n=1000, p=60):
    rng = np.random.default_rng([294, seed])
    X, u = rng.normal(size=(n, p)), rng.random(n)
    X[:, 1:] += 0.5 * X[:, :-1]
    y = X[:, 0] + 2 * np.sin(4 * np.pi * u) * X[:, 30] + X[:, 1] + rng.normal(size=n)
    return X, y, u


@pytest.mark.parametrize("others", [[30], [1, 45], range(1, 25), range(1, 60)])
def test_an_estimate_does_not_depend_on_the_other_targets_points_or_quantiles(others):
    alone = infer(*company(), at=0.5)
    together = infer(*company(), targets=[0, *others], at=[0.5, 0.2], quantiles=[0.5, 0.8])
    assert_close(together, alone, cells=np.s_[:1, :1, :1], tolerance=1e-9)


def test_a_screen_gives_nearly_every_target_the_estimate_that_it_has_among_a_few():
    few, screen = (infer(*company(1), targets=one, at=0.5) for one in (range(20), "all"))
    moves = np.abs(screen.estimate[..., :20] - few.estimate) / few.std_error
    assert np.mean(moves < 1e-9) > 0.8
    assert moves.max() < 1


def test_a_screen_does_not_depend_on_how_its_targets_are_listed():
    X, y, u = company(2, p=40)
    frame = pd.DataFrame(X).add_prefix("gene").assign(tissue=pd.cut(X[:, 5], 4).astype(str))
    every, listed = (
        infer(frame, y, u, targets=one, keep="tissue", at=0.5)
        for one in ("all", list(frame.columns[39::-1]))
    )
    assert_close(every, listed, cells=np.s_[..., 39::-1], tolerance=1e-9)
    assert supports(every)[39::-1] == supports(listed)


@each(
    "options",
    {
        "defaults": {},
        "two targets": {"targets": [0, 30]},
        "clusters": {"clusters": np.arange(1000) // 4},
        "fixed effects": {"fixed_effects": np.arange(1000) // 5},
        "censored": {"censored": (None, 4)},
    },
)
@pytest.mark.filterwarnings("ignore::vcqr.InferenceWarning")
def test_two_profiles_differ_by_the_effect(options):
    X, y, u = company(3, p=35)
    X[:, 0] += X[:, 7] ** 2
    result = infer(X, (y + X[:, 7] ** 2).clip(max=4), u, quantiles=[0.25, 0.5], **options)
    curves = result.predict({0: [-0.5, 1.5]})
    np.testing.assert_allclose(np.diff(curves.estimate), 2 * result.estimate[..., :1], rtol=1e-9)


@each(
    "pieces",
    {
        "two hinges": lambda t: (np.maximum(t - 10, 0), np.maximum(t - 20, 0)),
        "heating and cooling": lambda t: (np.maximum(15 - t, 0), np.maximum(t - 18, 0)),
        "a line and a hinge": lambda t: (t, np.maximum(t - 18, 0)),
        "a line and its square": lambda t: (t, (t - 15) ** 2 / 10),
    },
)
@pytest.mark.parametrize("targets", [[0], [1], [0, 1]])
def test_the_rest_of_a_spline_is_no_confounder(pieces, targets):
    rng = np.random.default_rng(295)
    X, u = rng.normal(size=(2000, 6)), rng.random(2000)
    X[:, 0], X[:, 1] = pieces(rng.normal(15, 8, 2000))
    y = 0.15 * (X[:, 0] + X[:, 1]) + rng.normal(size=2000)
    default, written = (
        infer(X, y, u, targets=targets, at=0.5, adjust=one) for one in ("auto", "linear")
    )
    np.testing.assert_allclose(default.std_error, written.std_error, rtol=0.05)
    assert (np.abs(z_scores(default, 0.15)) < 3).all()


@pytest.mark.parametrize("effect", [np.ones_like, lambda u: np.sin(4 * np.pi * u)])
def test_the_error_counts_the_choice_of_the_bandwidth(effect):
    """With the same windows given in advance, the intervals are shorter, and too short."""
    chosen, given = [], []
    for seed in range(60):
        rng = np.random.default_rng([296, seed])
        X, u, at = rng.normal(size=(1000, 1)), rng.random(1000), rng.uniform(0.1, 0.9)
        y = effect(u) * X[:, 0] + rng.normal(size=1000)
        chosen.append(infer(X, y, u, at=at))
        width = chosen[-1].diagnostics.bandwidth.item()
        given.append(infer(X, y, u, at=at, bandwidth=width, bias_correction=True))
    errors = [[one.std_error.item() for one in results] for results in (chosen, given)]
    assert 1.01 < np.mean(np.divide(*errors)) < 1.15
    z = [z_scores(one, effect(one.points)) for one in chosen]
    assert 0.8 < np.sqrt(np.mean(np.square(z))) < 1.15


def test_windows_stay_small_however_many_controls_are_adjusted_for():
    """A window of 100 rows could not hold 40 confounders with their slopes."""
    rng = np.random.default_rng(297)
    X, u = rng.normal(size=(4000, 200)), rng.random(4000)
    X[:, 0] += X[:, 1:41].sum(axis=1) / 3
    y = X[:, 0] + X[:, 1:41].sum(axis=1) + rng.normal(size=4000)
    result = infer(X, y, u, at=np.linspace(0.05, 0.95, 19), bandwidth=0.015)
    assert (result.diagnostics.n_selected >= 40).all()
    assert not result.diagnostics.flagged.any()
    assert 0.6 < np.sqrt(np.mean(z_scores(result, 1) ** 2)) < 1.3
    assert np.median(result.std_error) < 1.25 * np.sqrt(np.pi / 2 / 100)

"""The bandwidth from the data, the degrees of freedom from the design, and the default points."""

import numpy as np
import pytest
from cases.common import assert_close, has_reason, infer
from scipy.special import expit

import vcqr

N = 2000
RNG = np.random.default_rng(21)
X, U, NOISE = RNG.normal(size=(N, 6)), RNG.uniform(size=N), RNG.normal(size=N)
GRID = np.linspace(0.05, 0.95, 19)


def along(effect, **options):
    return infer(X, effect(U) * X[:, 0] + NOISE, U, **{"at": GRID} | options)


def waves(u):
    return np.sin(4 * np.pi * u)


def step(u):
    return 2 * expit((u - 0.3) / 0.02)


def test_a_straight_curve_gets_narrower_intervals_than_the_rule_of_thumb_gives():
    auto, rule = (along(lambda u: u, bandwidth=one) for one in ("auto", "rule_of_thumb"))
    assert (auto.bias_correction, rule.bias_correction) == (True, False)
    assert auto.std_error.mean() < 0.85 * rule.std_error.mean()


@pytest.mark.parametrize("effect", [waves, step])
def test_the_band_follows_a_sharp_curve_that_the_rule_of_thumb_misses(effect):
    def is_covered(result):
        low, high = result.band(0.99)[0, :, 0].T
        return ((low < effect(GRID)) & (effect(GRID) < high)).all()

    assert is_covered(along(effect))
    rule = along(effect, bandwidth="rule_of_thumb")
    assert not is_covered(rule) or has_reason(rule, "curved effect").any()


def test_the_bandwidth_varies_smoothly_and_is_least_at_the_turn():
    widths = along(step).diagnostics.bandwidth.ravel()
    assert abs(GRID[widths.argmin()] - 0.3) < 0.11
    assert widths[-1] > 3 * widths.min()
    assert (np.abs(np.diff(widths)) < np.diff(GRID)).all()


def test_an_estimate_ignores_the_other_points_and_quantiles():
    together = along(waves, quantiles=[0.5, 0.8])
    assert_close(together, along(waves, at=GRID[4]), cells=np.s_[:1, 4:5])


def test_plug_in_is_the_same_rule_and_lines_undersmooth():
    auto, lines = along(waves), along(waves, bias_correction=False)
    assert_close(along(waves, bandwidth="plug_in"), auto)
    assert (lines.diagnostics.bandwidth < auto.diagnostics.bandwidth).all()


@pytest.mark.parametrize("nuisance", [waves(U), waves(U) * X[:, 1]], ids=["intercept", "control"])
@pytest.mark.parametrize("size", [0.3, 2])
def test_a_wide_window_lets_in_no_bias_from_the_other_curves(nuisance, size):
    target = X[:, 0] + 1.5 * nuisance
    result = infer(np.column_stack([target, X[:, 1:]]), size * nuisance + NOISE, U, at=GRID)
    low, high = result.band(0.99)[0, :, 0].T
    assert ((low < 0) & (high > 0)).all()


def test_a_sharp_bump_on_a_map():
    rng = np.random.default_rng(3)
    covariates, places = rng.normal(size=(4000, 3)), rng.uniform(size=(4000, 2))
    bump = 3 * np.exp(-np.square(places - 0.5).sum(axis=1) / (2 * 0.13**2))
    data = covariates, bump * covariates[:, 0] + rng.normal(size=4000), places
    auto, rule = (infer(*data, at=[[0.5, 0.5]], bandwidth=one) for one in ("auto", "rule_of_thumb"))
    assert abs(auto.estimate - 3) < 3 * auto.std_error
    assert abs(rule.estimate - 3) > 3 * rule.std_error


def test_the_summary_says_how_the_bandwidth_was_chosen():
    for words, options in {
        "from the data": {},
        "rule of thumb": {"refit": None},
        "as given": {"bandwidth": 0.2},
    }.items():
        assert words in infer(X, NOISE, U, at=0.5, **options).summary()


def test_an_index_of_three_values_gets_lines():
    result = infer(X, NOISE, np.arange(N) % 3, at=[0, 1, 2])
    assert not result.bias_correction
    assert not result.diagnostics.flagged.any()


def test_two_treated_units_give_no_confident_interval():
    unit, year = np.divmod(np.arange(1200), 20)
    treated = 1.0 * ((unit < 2) & (year >= 10))
    result = infer(treated[:, None], NOISE[:1200], None, at=None, fixed_effects=[unit, year])
    assert result.df < 3
    assert has_reason(result, "few informative rows").all()


def test_a_point_between_two_heaps_has_the_degrees_of_the_rows_near_it():
    index = np.repeat([30.0, 35, 40], [300, 4, 300])
    result = infer(X[:604], NOISE[:604], index, at=35, bandwidth=8, bias_correction=True)
    assert not result.df > 4
    assert result.diagnostics.flagged.all()


@pytest.mark.filterwarnings("ignore::vcqr.InferenceWarning")
def test_default_points_are_values_of_a_discrete_or_heaped_index():
    years = RNG.integers(1950, 2020, N)
    heaped = np.where(U < 0.7, 10 * RNG.integers(1, 6, N), RNG.integers(1, 60, N))
    for index in (years, heaped):
        points = vcqr.infer(X, NOISE, index).points
        assert len(points) > 15
        assert np.isin(points, index).all()
    np.testing.assert_allclose(np.diff(vcqr.infer(X, NOISE, U).points, 2), 0, atol=1e-12)


def test_the_estimator_follows_a_curve_that_turns_sharply_at_one_end():
    rng, n = np.random.default_rng(4), 5000
    age = 20 * rng.uniform(size=n) ** 1.5
    y = 17 - 4 * np.exp(-age / 0.2) + 0.01 * age**2 + rng.normal(size=n)

    def share_below(bandwidth):
        model = vcqr.VaryingQuantileRegressor(bandwidth=bandwidth).fit(age[:, None], y)
        return (y < model.predict(age[:, None]))[age < 0.15].mean()

    assert abs(share_below("auto") - 0.5) < 0.08
    assert share_below("rule_of_thumb") > 0.75


def test_a_pilot_with_nearly_dependent_columns_still_sets_the_bandwidth():
    """With no controls, the target's prediction is a polynomial, as the intercept's columns are."""
    for seed in range(6):
        rng = np.random.default_rng([8, seed])
        X, index, y = rng.normal(size=(2000, 1)), rng.random(2000), rng.normal(size=2000)
        assert vcqr.infer(X, y, index, at=0.5).diagnostics.bandwidth > 0.15


def test_an_index_whose_long_tail_is_winsorised_to_one_place_gets_a_bandwidth():
    rng = np.random.default_rng(22)
    X, index = rng.normal(size=(11_000, 3)), rng.lognormal(0, 4, 11_000)
    result = infer(X, X[:, 0] + rng.normal(size=11_000), index, at=[0.5, 20])
    assert (abs(result.estimate - 1) < 4 * result.std_error).all()

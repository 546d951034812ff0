"""Bands, tests and adjusted p-values, against their definitions and known truths."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.optimize import brentq

import vcqr

N = 3000
RNG = np.random.default_rng(0)
X, U = RNG.normal(size=(N, 12)), RNG.uniform(size=N)
X[:, 3] = X[:, 3] > 0
X[:, 5:] += 2 * X[:, [4]]
# Effects: 0 is constant, 1 grows along the index, 2 is null, 3 widens the noise.
Y = X[:, 0] + 2 * U * X[:, 1] + (1 + 2 * X[:, 3]) * RNG.normal(size=N)


@pytest.fixture(scope="module")
def result():
    at, quantiles = np.linspace(0.2, 0.8, 7), [0.25, 0.5, 0.75]
    return vcqr.infer(X, Y, U, "all", at, quantiles, "decorrelated_score", bandwidth=0.15)


def normal_scores(result, intervals):
    half_width = np.diff(intervals)[..., 0] / 2
    return stats.norm.isf(stats.t.sf(half_width / result.std_error, result.df))


def test_intervals_and_p_values_agree(result):
    low, high = np.moveaxis(result.conf_int(0.9), -1, 0)
    assert_array_equal((low > 0) | (high < 0), result.p_value < 0.1)
    assert_allclose(normal_scores(result, result.conf_int(0.9)), stats.norm.isf(0.05))


def test_a_band_over_disjoint_windows_is_sidaks():
    result = vcqr.infer(X, Y, U, at=[0.1, 0.3, 0.5, 0.7, 0.9], bandwidth=0.1)
    sidak = stats.norm.isf((1 - 0.95 ** (1 / 5)) / 2)
    assert_allclose(normal_scores(result, result.band(n_draws=200_000)), sidak, rtol=0.005)


def test_a_band_over_two_close_points_follows_their_correlation():
    result = vcqr.infer(X, Y, U, at=[0.5, 0.53], bandwidth=0.15)
    weights = np.array([1, -1]).reshape(1, 2, 1) / result.std_error
    rho = 1 - result.contrast(weights).std_error ** 2 / 2
    assert 0.8 < rho < 0.99
    pair = stats.multivariate_normal(cov=[[1, rho], [rho, 1]], seed=0)
    exact = brentq(lambda c: pair.cdf([c, c], lower_limit=[-c, -c]) - 0.95, 1, 3)
    assert_allclose(normal_scores(result, result.band(n_draws=200_000)), exact, rtol=0.005)


def test_a_band_is_seeded_and_lies_between_pointwise_and_bonferroni(result):
    scores = normal_scores(result, result.band())
    assert (scores > 2.5).all()
    assert (scores < stats.norm.isf(0.025 / 21) + 0.08).all()
    assert_array_equal(result.band(random_state=1), result.band(random_state=1))
    assert not np.array_equal(result.band(random_state=1), result.band(random_state=2))


@pytest.mark.parametrize(
    ("hypothesis", "false_for"), [("zero", [0, 1, 3]), ("constant", [1]), ("equal_quantiles", [3])]
)
def test_curve_tests_find_what_is_there(result, hypothesis, false_for):
    assert np.flatnonzero(result.curve_test(hypothesis).p_value < 0.001).tolist() == false_for


def test_the_zero_test_rejects_where_the_band_leaves_zero(result):
    low, high = np.moveaxis(result.band(0.5), -1, 0)
    leaves = ((low > 0) | (high < 0)).any(axis=(0, 1))
    assert_array_equal(leaves, result.curve_test().p_value < 0.5)


def test_wald_and_contrast_follow_the_covariance():
    result = vcqr.infer(X, Y, U, [0, 1, 2, 3, 4, 5], [0.3, 0.6], covariance="expected")
    chosen, weights = [2, 4, 5], np.array([1.0, -2.0, 0.5])
    values, covariance = result.estimate[..., chosen], result.covariance(chosen)[..., :3, :3]
    expected = np.einsum("...i,...ij,...j", values, np.linalg.inv(covariance), values)
    test = result.wald_test(chosen)
    assert_allclose(test.statistic, expected)
    assert_allclose(test.p_value, stats.f.sf(expected / 3, 3, result.df[..., chosen].mean(axis=-1)))
    contrast = result.contrast(dict(zip(["x2", "x4", "x5"], weights, strict=True)))
    assert_allclose(contrast.estimate, values @ weights)
    assert_allclose(contrast.std_error**2, weights @ covariance @ weights[:, None] @ [1])
    assert_allclose(result.wald_test(2).p_value, result.p_value[..., 2])


def test_the_score_test_agrees_with_its_interval(result):
    low, high = np.moveaxis(result.conf_int(0.7, kind="score"), -1, 0)
    for target in (0, 2, 4, 7):
        rejected = result.score_test(target).p_value < 0.3
        assert_array_equal(rejected, ((low > 0) | (high < 0))[..., target])


def test_a_factor_is_tested_as_a_whole():
    site = np.random.default_rng(1).choice(list("abc"), N)
    frame = pd.DataFrame({"x": X[:, 0], "z": X[:, 1], "site": site})
    result = vcqr.infer(frame, Y + (site == "c"), U, targets=["x", "site"], at=0.5)
    test = result.wald_test("site")
    assert test.df == 2
    assert test.p_value < 0.01
    assert test.statistic == result.wald_test([1, 2]).statistic


def test_holm_and_benjamini_hochberg(result):
    raw = result.p_value
    assert_allclose(result.adjusted_p_values("bh"), stats.false_discovery_control(raw, axis=-1))
    scaled = raw * (raw[..., None, :] >= raw[..., None]).sum(axis=-1)
    holm = np.where(raw[..., None, :] <= raw[..., None], scaled[..., None, :], 0).max(axis=-1)
    assert_allclose(result.adjusted_p_values("holm"), np.minimum(holm, 1))


def test_romano_wolf_steps_down_through_the_joint_normal():
    result = vcqr.infer(X, Y, U, targets=range(4, 12), at=0.5, covariance="sandwich")
    spread = result.std_error.ravel()
    correlation = result.covariance()[0, 0, :8, :8] / np.outer(spread, spread)
    draws = np.abs(np.random.default_rng(2).multivariate_normal(np.zeros(8), correlation, 100_000))
    order = np.argsort(result.p_value.ravel())
    sizes = stats.norm.isf(result.p_value.ravel() / 2)
    steps = [(draws[:, order[k:]].max(axis=1) >= sizes[order[k]]).mean() for k in range(8)]
    adjusted = result.adjusted_p_values("romano_wolf", n_draws=100_000).ravel()
    assert_allclose(adjusted[order], np.maximum.accumulate(steps), atol=0.01)


@pytest.mark.parametrize("covariance", ["expected", "sandwich"])
def test_a_contrast_is_the_same_in_either_shape(covariance):
    result = vcqr.infer(X, Y, U, targets=[4, 5], at=0.5, covariance=covariance)
    assert_allclose(
        result.contrast([[[1, 1]]]).conf_int(), result.contrast([1, 1]).conf_int()[0, 0]
    )


def clustered(seed, count, effect=0):
    rng, labels = np.random.default_rng([670, seed]), np.arange(900) // 30
    values = rng.normal(size=(30, count + 1))[labels] + rng.normal(size=(900, count + 1))
    y = values[:, -1] + effect * values[:, :-1].sum(axis=1)
    return vcqr.infer(values[:, :-1], y, None, "all", method="decorrelated_score", clusters=labels)


@pytest.mark.filterwarnings("ignore::vcqr.InferenceWarning")
def test_joint_tests_of_many_targets_with_few_clusters_keep_their_size_and_power():
    results = [clustered(seed, 15) for seed in range(60)]
    assert np.mean([result.wald_test().p_value < 0.05 for result in results]) < 0.12
    assert np.mean([result.score_test().p_value < 0.05 for result in results]) < 0.12
    large = clustered(0, 15, effect=1)
    assert large.wald_test().p_value < 0.01
    assert large.score_test().p_value < 0.01


@pytest.mark.filterwarnings("ignore:.*estimates are flagged")
def test_more_targets_than_the_clusters_can_test_are_declined_with_a_reason():
    with pytest.warns(vcqr.InferenceWarning, match="too few clusters"):
        test = clustered(0, 29).wald_test()
    assert np.isnan(test.p_value).all()
    assert test.flagged.all()


def test_quantiles_that_hardly_differ_are_not_compared():
    close = vcqr.infer(X, Y, U, at=0.5, quantiles=[0.5, 0.51], bandwidth=0.1)
    with pytest.warns(vcqr.InferenceWarning, match="further apart"):
        assert np.isnan(close.curve_test("equal_quantiles").p_value).all()


@pytest.mark.filterwarnings("ignore:.*estimates are flagged")
@pytest.mark.parametrize("outcome", ["wald_test", "score_test", "curve_test", "contrast"])
def test_what_rests_on_flagged_estimates_says_so(outcome):
    options = {"at": 0.5, "method": "decorrelated_score"}
    arguments = [[1]] * (outcome == "contrast")
    assert not getattr(vcqr.infer(X, Y, U, **options), outcome)(*arguments).flagged.any()
    doubtful = vcqr.infer(X, Y, U, clusters=np.arange(N) % 10, **options)
    with pytest.warns(vcqr.InferenceWarning, match="few clusters"):
        assert getattr(doubtful, outcome)(*arguments).flagged.all()


@pytest.mark.parametrize("options", [{"clusters": np.arange(N) % 41}, {"covariance": "hac"}])
def test_joint_tests_of_targets_with_different_windows(options):
    rare = np.column_stack([X[:, 0], np.arange(N) % 30 == 0])
    options = options | {"bandwidth": "rule_of_thumb"}
    result = vcqr.infer(rare, Y, U, [0, 1], 0.5, method="decorrelated_score", **options)
    assert np.diff(result.diagnostics.bandwidth) > 0
    assert result.score_test().p_value < 0.05
    assert result.wald_test().p_value < 0.05

from dataclasses import replace

import numpy as np
import pytest
from cases.common import infer
from numpy.testing import assert_allclose

import vcqr


def draw(seed, n=1000):
    """The effect is twice the index, which is skewed."""
    rng = np.random.default_rng([660, seed])
    X, u = rng.normal(size=(n, 4)), rng.beta(2, 4, n)
    return X, 2 * u * X[:, 0] + rng.normal(size=n), u


X, Y, U = draw(0)
AT = np.linspace(0.1, 0.6, 6)


@pytest.mark.parametrize("weights", [None, 1 + 3 * U])
def test_it_is_the_mean_of_the_interpolated_curve_over_the_rows(weights):
    result = infer(X, Y, U, targets=[0, 1], at=AT[::-1], quantiles=[0.4, 0.6], weights=weights)
    mean, inside = result.average(), (AT[0] <= U) & (AT[-1] >= U)
    shares = np.ones(len(U)) if weights is None else weights
    for quantile, target in np.ndindex(2, 2):
        curve = np.interp(U[inside], AT, result.estimate[quantile, ::-1, target])
        assert mean.estimate[quantile, target] == pytest.approx(
            np.average(curve, weights=shares[inside])
        )
    assert_allclose(mean.span, np.broadcast_to([0.1, 0.6], (2, 2, 2)))
    assert_allclose(mean.share, shares[inside].sum() / shares.sum())
    assert mean.conf_int().shape == (2, 2, 2)


def test_its_error_is_that_of_repeated_samples():
    errors = []
    for seed in range(100):
        X, y, u = draw(seed)
        mean = infer(X, y, u, at=AT).average()
        errors.append((mean.estimate - 2 * u[(AT[0] <= u) & (u <= AT[-1])].mean()) / mean.std_error)
    assert 0.82 < np.sqrt(np.mean(np.square(errors))) < 1.18


def test_missing_and_wild_points_are_left_out():
    expected = infer(X, Y, U, at=np.delete(AT, 2)).average()
    result = infer(X, Y, U, at=[*AT, 7])
    wild = np.where(np.arange(7) == 2, 100, 1)[:, None]
    mean = replace(
        result, estimate=result.estimate * wild, std_error=result.std_error * wild
    ).average()
    assert_allclose(mean.conf_int(), expected.conf_int())
    assert mean.span.ravel().tolist() == [0.1, 0.6]
    assert not mean.flagged.any()


def test_it_says_when_it_rests_on_flagged_points_or_on_none():
    for result in (infer(X, Y, U, at=AT, clusters=np.arange(1000) % 8), infer(X, Y, U, at=[7, 8])):
        with pytest.warns(vcqr.InferenceWarning, match="The average is flagged"):
            assert result.average().flagged.all()


def test_the_span_of_a_date_index_is_dates():
    days = np.datetime64("2020-01-01") + (1000 * U).astype("m8[D]")
    span = infer(X, Y, days, at=["2020-06-01", "2021-01-01"]).average().span
    assert span.astype("M8[D]").astype(str).ravel().tolist() == ["2020-06-01", "2021-01-01"]


def test_a_span_of_the_user_s_takes_exactly_its_rows():
    result = infer(X, Y, U, at=AT, quantiles=[0.4, 0.6])
    mean, inside = result.average(span=(0.17, 0.44)), (U >= 0.17) & (U <= 0.44)
    expected = [np.interp(U[inside], AT, own).mean() for own in result.estimate[..., 0]]
    assert_allclose(mean.estimate.ravel(), expected)
    assert_allclose(mean.span, np.broadcast_to([0.17, 0.44], (2, 1, 2)))
    assert_allclose(mean.share, inside.mean())
    assert_allclose(result.average(span=(0, 1)).span, result.average().span)


@pytest.mark.parametrize("span", [0.3, (0.4, 0.2), (0.1, 0.2, 0.3), (5, 6), (0.1, np.nan), "all"])
def test_a_bad_span(span):
    with pytest.raises(ValueError, match=r"^span"):
        infer(X, Y, U, at=AT).average(span=span)


def test_all_the_rows_of_a_table_have_one_span():
    """The lower quantile rests on a floor where the index is small."""
    u = np.linspace(0, 1, 1000)
    y = np.maximum(4 * u + X[:, 0] / 4 + np.random.default_rng(0).normal(size=1000), 0)
    at = np.linspace(0.1, 0.9, 9)
    both, upper = (infer(X, y, u, at=at, quantiles=taus) for taus in ([0.1, 0.9], 0.9))
    with pytest.warns(vcqr.InferenceWarning, match="pass a span"):
        mean = both.average()
    assert mean.flagged.ravel().tolist() == [True, False]
    assert_allclose(mean.span, np.broadcast_to([0.1, 0.9], (2, 1, 2)))
    assert_allclose(mean.conf_int()[1], upper.average().conf_int()[0])
    assert not both.average(span=(0.7, 0.9)).flagged.any()


def test_a_span_on_a_cycle_and_on_a_map():
    hours = np.arange(1000) % 24
    daily = infer(X, Y, hours, period=24, at=None)
    night = daily.average(span=(22, 3))
    assert night.share.item() == pytest.approx(np.isin(hours, [22, 23, 0, 1, 2, 3]).mean())
    assert daily.average(span=(0, 24)).estimate == pytest.approx(daily.average().estimate)
    places = np.random.default_rng(0).random((1000, 2))
    corners = [[x, y] for x in (0.1, 0.5, 0.9) for y in (0.1, 0.5, 0.9)]
    box = infer(X, Y, places, at=corners).average(span=[[0.2, 0.3], [0.6, 0.8]])
    inside = ((places >= [0.2, 0.3]) & (places <= [0.6, 0.8])).all(axis=1)
    assert box.share.item() == pytest.approx(inside.mean())

import numpy as np
import pytest
from cases.common import assert_close, infer

import vcqr


def day(seed=0, n=2400, p=30, whole_hours=False):
    rng = np.random.default_rng([680, seed])
    X, hour = rng.normal(size=(n, p)), 24 * rng.random(n)
    hour = np.floor(hour) if whole_hours else hour
    X[:, 0] += X[:, 1] + np.sin(np.pi * hour / 12)
    return X, np.cos(np.pi * hour / 12) * X[:, 0] + X[:, 1] + rng.normal(size=n), hour


@pytest.mark.parametrize("whole_hours", [False, True])
@pytest.mark.parametrize("turn", [5, 13.37, -100.1])
def test_turning_the_index_turns_the_result(whole_hours, turn):
    (X, y, hour), at = day(p=100, whole_hours=whole_hours), np.array([0, 7, 15, 23.5])
    result = infer(X, y, hour, at=at, period=24)
    turned = infer(X, y, (hour + turn) % 24, at=at + turn, period=24)
    assert_close(turned, result, tolerance=1e-4)
    np.testing.assert_allclose(turned.predict().estimate, result.predict().estimate, atol=1e-5)


def test_a_window_at_midnight_is_that_of_the_unrolled_index():
    (X, y, hour), options = day(p=3), {"at": 0, "bandwidth": 3, "keep": "all"}
    unrolled = infer(X, y, np.where(hour > 12, hour - 24, hour), **options)
    assert_close(infer(X, y, hour, period=24, **options), unrolled)


def test_midnight_is_as_precise_as_noon():
    errors = [infer(*day(seed), at=[0, 12], period=24).std_error.ravel() for seed in range(20)]
    assert np.divide(*np.mean(errors, axis=0)) == pytest.approx(1, abs=0.12)


def test_the_default_points_and_the_average_go_all_around():
    for whole_hours in (False, True):
        result = infer(*day(whole_hours=whole_hours), at=None, period=24)
        np.testing.assert_array_equal(result.points, np.arange(24))
        assert result.average().share.item() == pytest.approx(1)
        assert abs(result.average().estimate) < 3 * result.average().std_error
        assert "from" not in result.average().to_frame()
    night = infer(*day(), at=[0, 2, 22], period=24).average()
    assert (
        night.span.ravel().tolist() == [22, 2] == night.to_frame().loc[0, ["from", "to"]].tolist()
    )
    assert night.share.item() == pytest.approx(1 / 6, abs=0.03)


def test_dates_take_a_duration():
    X, y, hour = day(whole_hours=True)
    hours = (hour + 24 * np.arange(len(y))).astype(int)
    moments = np.datetime64("2020-01-01T00") + hours.astype("m8[h]")
    result = infer(X, y, moments, at=["2021-05-05T06:00"], period=np.timedelta64(24, "h"))
    expected = infer(X, y, hour, at=6, period=24)
    assert_close(result, expected, slope=24, tolerance=1e-3)


@pytest.mark.parametrize("model", [vcqr.VaryingQuantileRegressor, vcqr.VaryingQuantileRegressorCV])
def test_the_estimators_wrap_around(model):
    X, y, hour = day(p=3)
    fitted = model(period=24).fit(np.c_[hour, X], y)
    if hasattr(fitted, "cv_loss_"):  # Standard normal noise has a check loss of 0.4.
        assert fitted.cv_loss_.mean(axis=2).min() == pytest.approx(0.4, abs=0.02)
    coef = fitted.curves([23.999, 0, 24, -12, 12])[1][:, 0]
    np.testing.assert_allclose(coef, coef[[1, 1, 1, 4, 4]], atol=2e-3)
    np.testing.assert_allclose(coef[[1, 4]], [1, -1], atol=0.25)
    assert len(fitted.infer(np.c_[hour, X], y, targets=[1]).points) == 24


@pytest.mark.parametrize("period", [0, -24, np.nan, "day", np.timedelta64(1, "D"), [24, 7]])
def test_a_bad_period_is_named(period):
    with pytest.raises(ValueError, match="period"):
        infer(*day(p=3), period=period)


def test_a_period_needs_one_index():
    X, y, _ = day(p=3)
    for index in (None, X[:, 1:]):
        with pytest.raises(ValueError, match="period needs an index"):
            infer(X, y, index, at=None, period=24)

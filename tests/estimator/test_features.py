import numpy as np
import pandas as pd
import polars as pl
import pytest
from estimator.samples import base, columns

import vcqr
from vcqr import VaryingQuantileRegressor as Regressor

COLUMNS, y = columns()
FRAME = pd.DataFrame(COLUMNS)


@pytest.mark.parametrize("make", [pd.DataFrame, pl.DataFrame])
@pytest.mark.parametrize("index", ["day", 1])
def test_a_frame_equals_its_dummies_on_elapsed_days(make, index):
    frame, region = make(COLUMNS), COLUMNS["region"]
    days = (COLUMNS["day"] - COLUMNS["day"].min()) / np.timedelta64(1, "D")
    X = np.column_stack([days, COLUMNS["dose"], region == "south", region == "west", COLUMNS["z"]])
    plain = Regressor(bandwidth=300).fit(X, y)
    model = Regressor(index=index, bandwidth=pd.Timedelta(days=300)).fit(frame, y)
    np.testing.assert_allclose(model.predict(frame), plain.predict(X), atol=1e-8)
    assert list(model.covariate_names_) == ["dose", "region[south]", "region[west]", "z"]
    assert list(model.feature_names_in_) == list(COLUMNS)
    assert "region[west]" in model.selected_
    assert model.points_[-1] == COLUMNS["day"].max()
    assert model.bandwidth_ == np.timedelta64(300, "D")
    np.testing.assert_allclose(model.curves(model.points_)[1], plain.coef_, atol=1e-8)


def test_new_rows_are_read_by_name():
    model = Regressor(index="day").fit(FRAME, y)
    expected = model.predict(FRAME)
    levels = pd.CategoricalDtype(["west", "unused", "east", "south"])
    shuffled = FRAME.iloc[:, ::-1].astype({"region": levels}).assign(extra="ignored")
    np.testing.assert_allclose(model.predict(shuffled), expected)
    np.testing.assert_allclose(model.predict(FRAME.iloc[[7]]), expected[[7]])
    np.testing.assert_allclose(model.predict(pl.DataFrame(COLUMNS)), expected)
    with pytest.raises(ValueError, match="levels not seen in the fit: 'north'"):
        model.predict(FRAME.assign(region="north"))
    with pytest.raises(ValueError, match="no column 'day'"):
        model.predict(FRAME.drop(columns="day"))
    with pytest.raises(ValueError, match="must hold dates"):
        model.predict(FRAME.assign(day=3.0))
    with pytest.raises(ValueError, match="must be a frame"):
        model.predict(np.zeros((3, 4)))


@pytest.mark.parametrize("make", [pd.DataFrame, pl.DataFrame])
def test_a_frame_of_only_the_index(make):
    frame = make({"day": COLUMNS["day"]})
    model = Regressor(index="day").fit(frame, y)
    assert np.mean(y < model.predict(frame)) == pytest.approx(0.5, abs=0.03)
    with pytest.raises(ValueError, match="no covariates"):
        model.infer(frame, y, "all")


def test_numeric_frames_and_arrays_mix():
    X, response = base(p=3)
    frame = pd.DataFrame(X[:, [1, 0, 2, 3]], columns=list("aubc"))
    model = Regressor(index="u").fit(frame, response)
    with pytest.warns(UserWarning, match="X does not have valid feature names"):
        by_position = model.predict(frame.to_numpy())
    np.testing.assert_allclose(by_position, model.predict(frame))
    assert not hasattr(model.set_params(index=0).fit(X, response), "feature_names_in_")


def test_misaligned_and_missing_rows_are_refused():
    with pytest.raises(ValueError, match="row labels of y"):
        Regressor(index="day").fit(FRAME, pd.Series(y)[::-1])
    ways = [pd.Series(np.arange(500) // 10), pd.Series(np.arange(500) % 25)[::-1]]
    with pytest.raises(ValueError, match="row labels of clusters"):
        Regressor(index="day").fit(FRAME, y).infer(FRAME, y, "dose", clusters=ways)
    with pytest.raises(ValueError, match=r"'day'.* 1 row"):
        Regressor(index="day").fit(FRAME.assign(day=FRAME.day.shift()), y)
    with pytest.raises(ValueError, match="Did you mean 'day'"):
        Regressor(index="days").fit(FRAME, y)


def test_infer_equals_the_function_on_a_frame():
    model = Regressor([0.4, 0.6], "day").fit(FRAME, y)
    subject, weights = np.arange(500) // 2, 1 + np.arange(500) % 3
    shared = {"at": ["2021-01-01"], "bandwidth": 400, "covariance": "sandwich"}
    result = model.infer(
        FRAME.assign(id=subject),
        pd.Series(y, name="response"),
        [0, "region"],
        sample_weight=weights,
        clusters="id",
        **shared,
    )
    expected = vcqr.infer(
        FRAME,
        y,
        "day",
        ["dose", "region"],
        quantiles=[0.4, 0.6],
        weights=weights,
        clusters=subject,
        **shared,
    )
    np.testing.assert_allclose(result.conf_int(), expected.conf_int())
    assert result.targets == ("dose", "region[south]", "region[west]")
    assert result.response_name == "response"
    np.testing.assert_array_equal(result.points, expected.points)


def test_infer_counts_positions_in_x():
    X, response = base()
    model = Regressor().fit(X, response)
    result = model.infer(X, response, 2, at=0.5)
    expected = vcqr.infer(X[:, 1:], response, X[:, 0], [1], at=0.5)
    np.testing.assert_allclose(result.conf_int(), expected.conf_int())
    assert result.targets == ("x2",)
    with pytest.raises(ValueError, match="It is the index"):
        model.infer(X, response, [0])
    with pytest.raises(TypeError, match=r"'formula'. Only vcqr\.infer"):
        model.infer(X, response, [1], formula="y ~ x")

"""Ordered categories and times of day as the index."""

import pickle
from datetime import time, timedelta

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from cases.common import U, X, assert_same, each, infer, infer_and_warning, y
from numpy.testing import assert_allclose

import vcqr

LEVELS = ["none", "primary", "unused", "secondary", "college", "doctorate"]
CODES = np.array([0, 1, 3, 4, 5])[(5 * U).astype(int)]
SCHOOL = pd.Categorical.from_codes(CODES, LEVELS, ordered=True)
MINUTES = (1440 * U).astype(int)
TIMES = [time(*divmod(minute, 60)) for minute in MINUTES.tolist()]
RANKED = {
    "pandas": SCHOOL,
    "polars": pl.Series(list(SCHOOL), dtype=pl.Enum(LEVELS)),
    "arrow": pa.chunked_array([pa.array(SCHOOL)]),
}


def tick_labels(ax):
    ax.figure.canvas.draw()
    plt.close(ax.figure)
    return [label.get_text() for label in ax.get_xticklabels() if label.get_text()]


@each("index", RANKED)
def test_categories_are_evenly_spaced_in_their_declared_order(index):
    result = infer(index=index, at=["primary", "college"], bandwidth=2.5)
    assert_same(result, infer(index=CODES, at=[1, 4], bandwidth=2.5))
    assert result.points.tolist() == ["primary", "college"]


def test_every_view_uses_the_labels():
    result = pickle.loads(pickle.dumps(infer(index=SCHOOL, at=None)))
    assert result.to_frame().point.tolist() == [one for one in LEVELS if one != "unused"]
    assert "doctorate" in result.summary()
    assert "per category" in result.summary()
    assert "doctorate" in result.to_latex()
    assert tick_labels(result.plot(band=False)) == LEVELS
    average = result.average()
    assert average.span.ravel().tolist() == ["none", "doctorate"]
    assert_allclose(average.estimate, infer(index=CODES, at=None).average().estimate)
    warning = infer_and_warning(index=SCHOOL, at="unused", bandwidth=0.5)[1]
    assert "at index = unused," in warning


def test_numbers_as_labels_are_not_positions():
    index = SCHOOL.rename_categories([5, 4, 30, 1, 0, 99])
    assert_same(infer(index=index, at=np.array([4, 0])), infer(index=CODES, at=[1, 4]))


@pytest.mark.parametrize("surface", [False, True])
def test_default_points_fall_on_categories(surface):
    bins = pd.cut(U, 23)
    index = [bins, X[:, -1]] if surface else bins
    result = infer(X[:, :3], index=index, at=None)
    again = infer(X[:, :3], index=index, at=result.points[::7])
    assert_allclose(again.estimate, result.estimate[:, ::7])
    assert set(tick_labels(result.plot(band=False))) <= set(map(str, bins.categories))
    assert str(result.average().span.flat[0]) in result.summary()


@each("index", {"list": TIMES, "pandas": pd.Series(TIMES), "polars": pl.Series(TIMES)})
def test_times_of_day_count_from_midnight(index):
    result = infer(index=index, at=[time(6), "18:00"], bandwidth=timedelta(hours=6))
    assert_same(result, infer(index=MINUTES / 1440, at=[0.25, 0.75], bandwidth=0.25))
    assert result.points.tolist() == [time(6), time(18)]


def test_times_are_shown_as_times():
    result = infer(index=TIMES, at=["06:00", "18:00"])
    assert " 18:00 " in result.summary()
    assert "12:00" in tick_labels(result.plot(band=False))
    assert result.average().span.ravel().tolist() == [time(6), time(18)]
    assert "at index = 06:00," in infer_and_warning(index=TIMES, at=time(6), bandwidth=1e-3)[1]


@pytest.mark.parametrize(("index", "numbers"), [(SCHOOL, CODES), (TIMES, MINUTES)])
def test_estimators_predict_by_label(index, numbers):
    frame = pd.DataFrame({"u": index, "a": X[:, 0], "b": X[:, 1]})
    model = vcqr.VaryingQuantileRegressor().fit(frame, y)
    expected = vcqr.VaryingQuantileRegressor().fit(frame.assign(u=numbers), y)
    new = frame[:5].astype({"u": object})
    assert_allclose(model.predict(new), expected.predict(new.assign(u=numbers[:5])), atol=1e-6)
    assert set(model.points_) <= set(index)
    with pytest.raises(ValueError, match="X must be a frame"):
        model.predict(X[:5, :3])


@pytest.mark.parametrize(
    ("index", "at", "message"),
    [
        (SCHOOL, "masters", "at has levels not seen in the fit: 'masters'"),
        (SCHOOL, 1, "The known levels are 'none', 'primary'"),
        (SCHOOL.as_unordered(), None, "make it an ordered categorical"),
        (TIMES, 0.5, "at must hold times of day"),
        (TIMES, "08:30+01:00", "with no zone"),
    ],
)
def test_refusals(index, at, message):
    with pytest.raises(ValueError, match=message):
        vcqr.infer(X, y, index, at=at)

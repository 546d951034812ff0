import pickle
from datetime import date, datetime, timedelta, timezone

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from vcqr._input.data import prepare

DATES = np.array(["2021-03-30", "2021-03-27", "2021-04-06"], "M8[D]")
DAYS = [3, 0, 10]
BERLIN = pd.Series(DATES.astype("M8[us]")).dt.tz_localize("Europe/Berlin")


def fit(index, **options):
    return prepare(np.ones((len(index), 1)), np.ones(len(index)), index, **options)


@pytest.mark.parametrize(
    "index",
    [
        *(DATES.astype(f"M8[{unit}]") for unit in ("D", "h", "s", "ms", "us", "ns")),
        DATES.tolist(),
        DATES.astype("M8[s]").tolist(),
        list(DATES),
        pd.Series(DATES),
        pd.DatetimeIndex(DATES),
        pd.DatetimeIndex(DATES).to_period("D"),
        pl.Series(DATES),
        pl.Series(DATES.astype("M8[ns]")),
    ],
)
def test_dates_become_elapsed_days_and_come_back(index):
    data = fit(index)
    scale = pickle.loads(pickle.dumps(data.index_scale))
    assert_array_equal(data.index, DAYS)
    assert (scale.unit, scale.time_zone) == ("day", None)
    assert_array_equal(scale.from_numbers(data.index), DATES)
    assert_array_equal(scale.to_numbers(index, "at"), DAYS)


@pytest.mark.parametrize(
    "index",
    [
        BERLIN,
        BERLIN.tolist(),
        pl.Series(DATES.astype("M8[us]")).dt.replace_time_zone("Europe/Berlin"),
    ],
)
def test_time_zones_count_real_time_across_a_clock_change(index):
    data = fit(index)
    scale = data.index_scale
    assert_allclose(data.index, [3 - 1 / 24, 0, 10 - 1 / 24])
    assert scale.time_zone == "Europe/Berlin"
    points = scale.from_numbers(data.index)
    assert_array_equal(points, BERLIN.dt.tz_convert(None))
    for at in (points, BERLIN.dt.tz_convert("Asia/Tokyo"), DATES.tolist(), DATES.astype(str)):
        assert_allclose(scale.to_numbers(at, "at"), data.index)


def test_a_fixed_offset_is_kept():
    zone = timezone(timedelta(hours=2))
    scale = fit([datetime(2021, 1, 1, tzinfo=zone)]).index_scale
    assert scale.time_zone == zone
    assert scale.to_numbers("2021-01-02", "at").tolist() == [1]


def test_extreme_spans_and_resolutions():
    centuries = np.array(["1700-01-01", "2200-01-01"], "M8[ns]")
    assert fit(centuries).index[1] == (date(2200, 1, 1) - date(1700, 1, 1)).days
    assert fit(np.array(["2020-02", "2020-03"], "M8[M]")).index[1] == 29
    ticks = np.datetime64("2021-01-01T23:00", "ns") + np.arange(2).astype("m8[ns]")
    assert_allclose(fit(ticks).index[1], 1e-9 / 86400)


@pytest.mark.parametrize(
    "at",
    ["2021-03-28", date(2021, 3, 28), pd.Timestamp("2021-03-28"), np.datetime64("2021-03-28")],
)
def test_a_single_date_is_a_point(at):
    assert fit(DATES).index_scale.to_numbers(at, "at").tolist() == [1]


@pytest.mark.parametrize("container", [np.array, pd.Series, pl.Series, np.ndarray.tolist])
def test_durations_become_days(container):
    spans = np.array([36, 12], "m8[h]").astype("m8[us]")
    data = fit(container(spans))
    assert data.index.tolist() == [1.5, 0.5]
    assert_array_equal(data.index_scale.from_numbers(data.index), spans)
    assert data.index_scale.to_numbers(timedelta(hours=6), "at").tolist() == [0.25]


@pytest.mark.parametrize("container", [pd.Series, pl.Series, list])
def test_missing_dates_are_dropped_before_the_origin_is_set(container):
    data = fit(container([date(2021, 1, 3), None, date(2021, 1, 1)]), missing="drop")
    assert (data.index.tolist(), data.n_dropped) == ([2, 0], 1)


@pytest.mark.parametrize(
    "width", [1.5, timedelta(hours=36), np.timedelta64(36, "h"), pd.Timedelta("36h")]
)
def test_widths_are_days(width):
    scale = fit(DATES).index_scale
    assert scale.to_width(width, "bandwidth") == 1.5
    assert scale.from_width([1.5, np.nan]).tolist() == [timedelta(hours=36), None]


def test_numbers_pass_through():
    scale = fit([5, 7]).index_scale
    assert scale.unit is None
    assert scale.to_numbers(6, "at").tolist() == scale.from_numbers([6]).tolist() == [6]
    assert scale.to_width(2, "bandwidth") == scale.from_width(2) == 2


@pytest.mark.parametrize(
    ("index", "method", "value", "message"),
    [
        (DAYS, "to_numbers", [], "empty"),
        (DAYS, "to_numbers", [1, np.nan], "missing"),
        (DAYS, "to_numbers", [[1, 2], [3, 4]], "vector"),
        (DAYS, "to_numbers", DATES, "numbers, not dates"),
        (DATES, "to_numbers", 2021, "must hold dates"),
        (DATES, "to_numbers", "spring", "not a date"),
        (DATES, "to_numbers", pd.NaT, "missing"),
        (DATES, "to_numbers", BERLIN, "time zone"),
        (DATES, "to_numbers", [BERLIN[0], datetime(2021, 1, 1)], "with and without"),
        (DAYS, "to_width", timedelta(1), "index holds numbers"),
        (DAYS, "to_width", 0, "positive"),
        (DATES, "to_width", timedelta(-1), "positive"),
        (DATES, "to_width", np.timedelta64(1, "M"), "fixed length"),
    ],
)
def test_bad_points_and_widths_are_refused(index, method, value, message):
    with pytest.raises(ValueError, match=f"^argument .*{message}"):
        getattr(fit(index).index_scale, method)(value, "argument")

"""Dates and durations as the index."""

from datetime import timedelta

import numpy as np
import pandas as pd
import polars as pl
import pytest
from cases.common import U, assert_same, each, infer, infer_and_warning

DAYS = np.floor(1000 * (U - U.min()))
DATES = np.datetime64("2020-01-01") + DAYS.astype("m8[D]")
AT_DAYS, AT = [300, 700], np.array(["2020-10-27", "2021-12-01"], "M8[D]")
SERIES = pd.Series(DATES.astype("M8[ns]"))


@pytest.mark.parametrize("bandwidth", ["auto", 210])
@each(
    "index",
    {
        **{unit: DATES.astype(f"M8[{unit}]") for unit in ("D", "s", "ms", "us", "ns")},
        "date objects": DATES.tolist(),
        "pandas": SERIES,
        "pandas periods": SERIES.dt.to_period("D"),
        "pandas, Berlin": SERIES.dt.tz_localize("UTC").dt.tz_convert("Europe/Berlin"),
        "polars": pl.Series(DATES),
        "polars, New York": pl.Series(DATES.astype("M8[ms]"))
        .dt.replace_time_zone("UTC")
        .dt.convert_time_zone("America/New_York"),
    },
)
def test_dates_equal_elapsed_days(index, bandwidth):
    result = infer(index=index, at=AT, bandwidth=bandwidth)
    assert_same(result, infer(index=DAYS, at=AT_DAYS, bandwidth=bandwidth))
    np.testing.assert_array_equal(result.points, AT)
    assert "per day" in result.summary()


@pytest.mark.parametrize(
    "bandwidth", [pd.Timedelta(weeks=30), timedelta(days=210), np.timedelta64(210 * 24, "h")]
)
def test_a_duration_as_the_bandwidth(bandwidth):
    result = infer(index=DATES, at=["2020-10-27", "2021-12-01"], bandwidth=bandwidth)
    assert_same(result, infer(index=DAYS, at=AT_DAYS, bandwidth=210))
    assert (result.diagnostics.bandwidth == np.timedelta64(210, "D")).all()


def test_local_times_count_real_time_and_come_back_in_their_zone():
    index = SERIES.dt.tz_localize("Europe/Berlin")
    at = pd.to_datetime(["2020-07-01", "2021-12-01"]).tz_localize("Europe/Berlin")
    elapsed, points = ((times - index.min()) / pd.Timedelta(days=1) for times in (index, at))
    result = infer(index=index, at=["2020-07-01", "2021-12-01"])
    assert_same(result, infer(index=elapsed, at=points))
    assert result.to_frame().select_dtypes("datetimetz").squeeze().tolist() == at.tolist()


def test_durations_equal_days():
    result = infer(index=pd.to_timedelta(DAYS, "D"), at=pd.to_timedelta(AT_DAYS, "D"))
    assert_same(result, infer(index=DAYS, at=AT_DAYS))
    np.testing.assert_array_equal(result.points, np.array(AT_DAYS, "m8[D]"))


def test_the_default_points_are_dates_that_can_be_passed_back():
    result = infer(index=DATES, at=None)
    assert result.points.dtype.kind == "M"
    assert_same(infer(index=DATES, at=result.points), result)


def test_a_warning_speaks_in_dates():
    _, warning = infer_and_warning(index=DATES, at="2030-06-01")
    assert "index = 2030-06-01," in warning
    assert f"runs from 2020-01-01 to {DATES.max()}" in warning
    assert " days would do" in warning


@each(
    ("arguments", "message"),
    {
        "number for a date": ({"index": DATES, "at": 300}, "^at must hold dates"),
        "date for a number": ({"at": AT}, "^at must hold numbers"),
        "duration for a number": ({"bandwidth": timedelta(1)}, "^bandwidth is a duration"),
        "dates as text": ({"index": DATES.astype(str), "at": AT}, "^index .*Parse it first"),
        "NaT": ({"index": SERIES.mask(SERIES.index < 2), "at": AT}, "^index .* 2 rows"),
    },
)
def test_mixed_kinds_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        infer(**arguments)

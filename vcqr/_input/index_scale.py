"""Conversion between the user's index, such as dates or categories, and the numbers of the fit."""

import re
from dataclasses import dataclass, replace
from datetime import datetime, time, timedelta, timezone, tzinfo
from typing import Any, ClassVar
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import ArrayLike, NDArray

from vcqr._errors import warn_caller
from vcqr._input.arrays import as_array, as_positive
from vcqr._input.columns import Column, exact_cells, factorize, read_column
from vcqr._input.factors import Levels, recode
from vcqr._storage import Stored
from vcqr._types import Array, Floats

_DAY = np.timedelta64(1, "D")
_PRECISIONS = ("minutes", "seconds", "microseconds")
_MICROSECONDS_PER_DAY = 86_400_000_000
_END_OF_TIME = re.compile(r"(:\d\d)(?:[.,](\d+))?(?:(Z)|([-+]\d\d):?(\d\d)?)?$")


@dataclass(frozen=True)
class IndexScale(Stored):
    """The name and unit of the index.

    Attributes:
        name: The name of the index, for tables and plots.
        unit: "day" for dates, durations and times of day; None for numbers and categories.
        origin: The earliest date, which is day 0; None unless the index holds dates.
        time_zone: The zone of the dates, as an IANA name where it has one. With a zone, `origin`
            and the results of `from_numbers` are in UTC.
        levels: The ordered categories, which stand at 0, 1, 2 and so on; empty for any other index.
        clock: Whether the index holds times of day, which count from midnight.
        period: The length of its cycle, if it wraps around.
    """

    name: str
    unit: str | None = None
    origin: np.datetime64 | None = None
    time_zone: str | tzinfo | None = None
    levels: Levels = ()
    clock: bool = False
    period: float | None = None
    longitude: ClassVar[None] = None

    @property
    def axes(self) -> tuple["IndexScale", ...]:
        """The scale of each column of the index. Without an index, the name is empty."""
        return (self,) * bool(self.name)

    @property
    def is_numeric(self) -> bool:
        return not (self.unit or self.levels)

    @property
    def is_labelled(self) -> bool:
        """Whether its points are Python objects."""
        return bool(self.levels or self.clock)

    def to_numbers(self, at: Any, name: str) -> Floats:
        """Convert one or several index points to a finite, non-empty vector.

        Dates may be ISO text. If the index has a time zone, dates without one are local times
        there, except NumPy's datetime64, which is UTC.
        """
        if isinstance(at, bool | np.bool_):
            raise ValueError(f"{name} must hold values of the index, not {at}.")
        if isinstance(at, str | np.ndarray) or not hasattr(at, "__len__"):
            at = np.atleast_1d(as_array(at, name))
        if self.levels:
            column = factorize(at if isinstance(at, list) else exact_cells(at), name, "categories")
        else:
            column = read_column(at, name)
        if not len(column.values):
            raise ValueError(f"{name} must not be empty.")
        column.require_complete()
        if self.levels:
            return recode(column, self.levels).values.astype(np.float64)
        if self.clock:
            return _days_since_midnight(column)
        if self.origin is not None:
            return _days_since(self._instants(at, column), self.origin)
        if self.unit is not None and column.kind == "durations":
            return _days(column.values, name)
        return column.numbers().copy()

    def _instants(self, at: Any, column: Column) -> NDArray[np.datetime64]:
        name = column.title
        if column.kind == "text":
            moments = [_parse_date(level, name) for level in column.levels]
            column = read_column([moments[code] for code in column.values], name)
        if column.kind != "dates":
            raise ValueError(f"{name} must hold dates, as the index does, not {column.kind}.")
        if self.time_zone is None:
            if column.time_zone is not None:
                raise ValueError(f"{name} has a time zone, but the index has none.")
            return column.values
        if column.time_zone is not None or isinstance(next(iter(at)), np.datetime64):
            return column.values
        local = column.values.astype("datetime64[us]").tolist()
        return read_column([moment.replace(tzinfo=self.zone) for moment in local], name).values

    def from_numbers(self, values: ArrayLike) -> Array:
        """Convert index points back. Dates and durations are rounded to microseconds."""
        if self.levels:
            return np.fromiter(self.levels, object)[np.rint(values).astype(np.intp), ...]
        spans = self.from_width(values)
        if self.clock:
            moments = np.asarray(np.datetime64(0, "us") + spans).astype(object)
            return np.vectorize(datetime.time, [object])(moments)
        return spans if self.origin is None else self.origin.astype("datetime64[us]") + spans

    def measured_by(self, bandwidth: Any, places: Any) -> "IndexScale":
        """This scale. Only over two columns can a bandwidth say what their units are."""
        return self

    def with_period(self, period: Any, index: Floats) -> "IndexScale":
        """A cycle is of elapsed time, which a local clock leaves when it changes."""
        if period is None:
            return self
        if self.time_zone is not None:
            dates = self._local_dates(self.from_numbers(np.linspace(0, index.max(), 100)))
            if len({date.utcoffset() for date in dates}) > 1:
                warn_caller(
                    f"The clocks of {self.time_zone} change within the data, but period counts "
                    "elapsed time, so the cycle does not follow the local clock. For one that "
                    "does, remove the zone with dt.tz_localize(None). For elapsed time, convert "
                    "to UTC."
                )
        return replace(self, period=self.to_width(period, "period"))

    @property
    def zone(self) -> tzinfo:
        """In which to show dates. UTC leaves dates without one as they are."""
        zone = self.time_zone
        return ZoneInfo(zone) if isinstance(zone, str) else zone or timezone.utc

    def _local_dates(self, points: Array) -> list[datetime]:
        return [one.replace(tzinfo=timezone.utc).astimezone(self.zone) for one in points.tolist()]

    def labels(self, points: Array) -> list[str]:
        """The points as text, in local time, with enough digits to tell them apart."""
        if self.levels:
            return list(map(str, points))
        if self.clock:
            choices = [[one.isoformat(digits) for one in points] for digits in _PRECISIONS]
        elif self.origin is not None:
            dates = [date.replace(tzinfo=None) for date in self._local_dates(points)]
            if all(date.time() == time() for date in dates):
                return [date.date().isoformat() for date in dates]
            choices = [[one.isoformat(" ", digits) for one in dates] for digits in _PRECISIONS]
        else:
            numbers, suffix = self.to_numbers(points, "points"), " days" * bool(self.unit)
            tried = (6, 10, 12, 17)[int(np.abs(numbers).max() >= 1e6) :]  # Timestamps need many.
            choices = [[f"{x:.{digits}g}{suffix}" for x in numbers] for digits in tried]
        distinct = len(np.unique(points))
        return next((labels for labels in choices if len(set(labels)) == distinct), choices[0])

    def to_width(self, bandwidth: Any, name: str) -> float:
        """Convert a positive width. For dates and durations a bare number means days."""
        if isinstance(bandwidth, timedelta | np.timedelta64):
            if self.unit is None:
                kind = "categories" if self.levels else "numbers"
                raise ValueError(f"{name} is a duration, but the index holds {kind}.")
            bandwidth = _days(read_column([bandwidth], name).values, name)[0]
        return as_positive(bandwidth, name)

    def from_width(self, values: ArrayLike) -> Array:
        """Convert widths back: to timedelta64 for dates and durations, where NaN becomes NaT."""
        numbers = np.asarray(values, dtype=np.float64)
        if self.unit is None:
            return numbers
        ticks = np.rint(numbers * _MICROSECONDS_PER_DAY)
        return np.where(np.abs(ticks) < 2.0**62, ticks, np.nan).astype("timedelta64[us]")


def fit_index(column: Column, name: str) -> tuple[Floats, IndexScale]:
    """Return a complete, non-empty index column as numbers, with the scale that undoes it."""
    if column.kind == "dates":
        origin = column.values.min()
        scale = IndexScale(name, "day", origin, column.time_zone)
        return _days_since(column.values, origin), scale
    if column.kind == "durations":
        return _days(column.values, column.title), IndexScale(name, "day")
    if not column.is_factor or column.partial_labels:
        return column.numbers(), IndexScale(name)
    if column.ordered:
        return column.values.astype(np.float64), IndexScale(name, levels=column.levels)
    if all(isinstance(level, time) for level in column.levels):
        return _days_since_midnight(column), IndexScale(name, "day", clock=True)
    raise ValueError(
        f"{column.title} must hold numbers, dates or durations, not {column.kind} such as "
        f"{column.levels[0]!r:.40}. Parse it first, or make it an ordered categorical."
    )


def _days_since_midnight(column: Column) -> Floats:
    """Convert times of day, which may be ISO text."""
    try:
        times = [time.fromisoformat(str(level)) for level in column.levels]
    except ValueError:
        times = []
    if not times or any(one.tzinfo for one in times):
        raise ValueError(f"{column.title} must hold times of day such as '08:30', with no zone.")
    spans = [datetime.combine(datetime.min, one) - datetime.min for one in times]
    return np.array([span / timedelta(days=1) for span in spans])[column.values]


def _parse_date(text: Any, name: str) -> datetime:
    try:
        return datetime.fromisoformat(_END_OF_TIME.sub(_spell_out, text))
    except (TypeError, ValueError):
        raise ValueError(f"{name} has {text!r:.40}, not a date like '2024-03-31'.") from None


def _spell_out(ending: re.Match[str]) -> str:
    """Python 3.10 reads only fractions of three or six digits, and offsets such as +00:00."""
    start, fraction, utc, hours, minutes = ending.groups()
    offset = "+00:00" if utc else f"{hours}:{minutes or '00'}" if hours else ""
    return start + (f".{fraction:0<6.6}" if fraction else "") + offset


def _at_most_nanoseconds(values: Array) -> Array:
    """NumPy cannot relate the units below a nanosecond to days."""
    too_fine = np.datetime_data(values.dtype)[0] in ("ps", "fs", "as")
    return values.astype(f"{values.dtype.kind}8[ns]") if too_fine else values


def _days(spans: NDArray[np.timedelta64], name: str) -> Floats:
    if np.datetime_data(spans.dtype)[0] in ("Y", "M", "generic"):
        raise ValueError(f"{name} must be in a unit of fixed length, such as days.")
    return _at_most_nanoseconds(spans) / _DAY


def _days_since(instants: NDArray[np.datetime64], origin: np.datetime64) -> Floats:
    """Subtract whole days and times of day apart: 300 years overflow in nanoseconds."""
    days, times = _split(instants)
    first_day, first_time = _split(np.array([origin]))
    return (days - first_day) / _DAY + (times - first_time) / _DAY


def _split(instants: Array) -> tuple[Array, Array]:
    instants = _at_most_nanoseconds(instants)
    days = instants.astype("datetime64[D]")
    return days, instants - days

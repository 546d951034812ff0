"""Read one column, from any container, as numbers, levels, dates or durations."""

import sys
from collections.abc import Hashable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta, timezone, tzinfo
from itertools import repeat
from typing import Any, Literal

import numpy as np

from vcqr._input.arrays import (
    as_array,
    as_floats,
    describe_non_finite,
    flatten_column,
    is_missing,
    is_number,
)
from vcqr._types import Array, Floats, Mask

Kind = Literal["numbers", "text", "categories", "dates", "durations"]


@dataclass(frozen=True, eq=False)
class Column:
    """A column in plain NumPy form.

    `values` holds floats, datetime64 (in UTC if there is a `time_zone`), timedelta64, or for
    text and categories positions in `levels`, with -1 for a missing cell. `title` is what error
    messages call the column. Levels are `ordered` if they are declared to be a ranking.
    """

    title: str
    kind: Kind
    values: Array
    levels: tuple[Hashable, ...] = ()
    time_zone: str | tzinfo | None = None
    ordered: bool = False

    @property
    def is_factor(self) -> bool:
        return self.kind in ("text", "categories")

    @property
    def partial_labels(self) -> str:
        """Advice on categories that are mostly numbers but partly text, and otherwise nothing."""
        labels = [level for level in self.levels if isinstance(level, str)]
        numbers = sum(map(is_number, self.levels)) if labels and self.kind == "categories" else 0
        if numbers <= len(labels):
            return ""
        return (
            f" It mixes numbers with labels such as {labels[0]!r:.40}. If it comes from Stata or "
            "SPSS, read it with convert_categoricals=False. If all are categories, use "
            "cat.rename_categories(str)."
        )

    def unusable(self) -> Mask:
        """Mark the missing and infinite cells."""
        return self.values < 0 if self.is_factor else ~np.isfinite(self.values)

    def take(self, rows: Mask) -> "Column":
        return self if rows.all() else replace(self, values=self.values[rows])

    def require_complete(self) -> None:
        if (unusable := self.unusable()).any():
            raise ValueError(describe_non_finite(self.title, unusable))

    def numbers(self) -> Floats:
        """Return contiguous float64 values, or raise if the column holds something else."""
        if self.kind != "numbers":
            example = f" such as {self.levels[0]!r:.40}" if self.levels else ""
            raise ValueError(
                f"{self.title} must hold numbers, not {self.kind}{example}.{self.partial_labels}"
            )
        return np.ascontiguousarray(self.values, np.float64)


def is_pandas(value: Any, *classes: str) -> bool:
    """Whether `value` is an instance of one of pandas' `classes`, without importing pandas."""
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(value, tuple(getattr(pandas, c) for c in classes))


def read_column(
    value: Any, title: str, length: int | None = None, covariate: bool = False
) -> Column:
    """Read an array, list, Series or one-column frame, which must have `length` rows if given.

    As a `covariate`, an Arrow dictionary is categorical even if its values are numbers.
    """
    value = _unwrap(value)
    if is_pandas(value, "Series"):
        column = _from_pandas(value, title)
    elif hasattr(value, "to_native"):
        column = _from_narwhals(value, title)
    else:
        array = as_array(value, title)
        if array.dtype.kind in "SU":  # NumPy would turn a NaN among strings into "nan".
            array = np.asarray(value, dtype=object)
        column = _from_array(flatten_column(array, title, None), title)
    if (covariate or column.is_factor) and (dictionary := _arrow_dictionary(value)) is not None:
        declared = (cell for chunk in dictionary.chunks for cell in chunk.dictionary.to_pylist())
        column = factorize(dictionary.to_pylist(), title, "categories", _distinct(declared))
        column = replace(column, ordered=dictionary.type.ordered)
    flatten_column(column.values, title, length)
    return column


def exact_cells(value: Any) -> list[Any]:
    """Return the cells of a column as Python objects, so that large integers keep every digit."""
    value = _unwrap(value)
    return (
        value.to_list() if hasattr(value, "to_list") else np.array(value, object).ravel().tolist()
    )


def read_labels(value: Any, title: str, length: int | None = None) -> Column:
    """Read any hashable labels as codes. Large integers never pass through floats."""
    value = _unwrap(value)
    if hasattr(value, "to_list") and not isinstance(value.dtype, np.dtype):
        value = value.to_list()
    if isinstance(value, list | tuple):
        value = np.fromiter(value, dtype=object, count=len(value))
    labels = flatten_column(as_array(value, title), title, length)
    if labels.dtype.kind in "OTV":
        return factorize(labels.tolist(), title, "categories")
    codes = np.unique(labels, return_inverse=True)[1]
    if labels.dtype.kind in "fMm":
        codes[~np.isfinite(labels)] = -1
    return Column(title, "categories", codes)


def factorize(
    cells: Sequence[Any], title: str, kind: Kind, order: Iterable[Any] | None = None
) -> Column:
    """Code `cells` by their position in `order`, or else among their sorted distinct values."""
    if any(kind.__hash__ is None for kind in set(map(type, cells))):  # as Stata's missing values
        cells = [None if is_missing(cell) else cell for cell in cells]
    if order is None:
        try:
            order = _distinct(cells)
        except TypeError as error:
            raise ValueError(f"{title} must hold one label per row ({error}).") from None
        try:
            order = sorted(order)
        except TypeError:
            order = sorted(order, key=str)
    positions = {level: code for code, level in enumerate(order)}
    codes = np.fromiter(map(positions.get, cells, repeat(-1)), np.intp, len(cells))
    return Column(title, kind, codes, tuple(positions))


def _distinct(cells: Iterable[Any]) -> list[Any]:
    return [cell for cell in dict.fromkeys(cells) if not is_missing(cell)]


def _unwrap(value: Any) -> Any:
    """Turn a one-column frame, or any of pandas' vectors, into a Series of pandas or narwhals."""
    if isinstance(value, np.ndarray | list | tuple) or is_pandas(value, "Series"):
        return value
    if is_pandas(value, "DataFrame"):
        return value.iloc[:, 0] if value.shape[1] == 1 else value
    if is_pandas(value, "MultiIndex"):
        return value.tolist()
    pandas = sys.modules.get("pandas")
    if pandas and isinstance(value, pandas.Index | pandas.api.extensions.ExtensionArray):
        return pandas.Series(value)
    import narwhals as nw

    wrapped = nw.from_native(value, eager_only=True, allow_series=True, pass_through=True)
    if isinstance(wrapped, nw.DataFrame):
        return wrapped[:, 0] if wrapped.shape[1] == 1 else value
    return wrapped


def _arrow_dictionary(value: Any) -> Any:
    """Return the chunked array of a dictionary column in pandas, or of an ordered one in Arrow."""
    if is_pandas(value, "Series"):
        kind = getattr(value.dtype, "pyarrow_dtype", None)
        return value.array.__arrow_array__() if hasattr(kind, "ordered") else None
    native = value.to_native() if hasattr(value, "to_native") else None
    return native if getattr(getattr(native, "type", None), "ordered", False) else None


def _from_array(array: Array, title: str) -> Column:
    kind = array.dtype.kind
    if kind in "Mm":
        return Column(title, "dates" if kind == "M" else "durations", array)
    if kind in "OSUT":
        return _from_cells(array.tolist(), title)
    return Column(title, "numbers", as_floats(array, title))


def _from_cells(cells: list[Any], title: str) -> Column:
    """Infer the kind of a column of Python objects."""
    kinds = set(map(type, cells))
    if any(issubclass(kind, list | np.ndarray) for kind in kinds):
        raise ValueError(f"{title} is ragged: it has sequences where single values should be.")
    if str in kinds:
        return factorize(cells, title, "text")
    if is_pandas(next((cell for cell in cells if not is_missing(cell)), None), "Period"):
        cells = [cell.to_timestamp() if is_pandas(cell, "Period") else cell for cell in cells]
    present = [cell for cell in cells if not is_missing(cell)]
    if all(map(is_number, present)):
        return Column(title, "numbers", as_floats(np.array(cells, dtype=object), title))
    if all(isinstance(cell, date | np.datetime64) for cell in present):
        zones = [getattr(cell, "tzinfo", None) for cell in present]
        if len({zone is None for zone in zones}) > 1:
            raise ValueError(f"{title} mixes dates with and without a time zone.")
        instants = np.array([_instant(cell) for cell in cells], dtype="datetime64")
        return Column(title, "dates", instants, time_zone=_zone_name(zones[0]))
    if all(isinstance(cell, timedelta | np.timedelta64) for cell in present):
        spans = np.array([_span(cell) for cell in cells], dtype="timedelta64")
        return Column(title, "durations", spans)
    return factorize(cells, title, "text")


def _instant(cell: Any) -> np.datetime64:
    if is_missing(cell):
        return np.datetime64("NaT", "D")
    if is_pandas(cell, "Timestamp") and cell.nanosecond:
        return cell.to_datetime64()
    if isinstance(cell, datetime) and cell.tzinfo is not None:
        cell = cell.astimezone(timezone.utc).replace(tzinfo=None)
    return np.datetime64(cell)


def _span(cell: Any) -> np.timedelta64:
    if is_missing(cell):
        return np.timedelta64("NaT", "D")
    return cell.to_timedelta64() if is_pandas(cell, "Timedelta") else np.timedelta64(cell)


def _zone_name(zone: Any) -> str | tzinfo | None:
    """Return the IANA name of `zone`, or `zone` itself if it has none, as for a fixed offset."""
    if zone is timezone.utc:
        return "UTC"
    return getattr(zone, "key", None) or getattr(zone, "zone", None) or zone


def _from_pandas(series: Any, title: str) -> Column:
    dtype = series.dtype
    if isinstance(dtype, np.dtype):
        return _from_array(series.to_numpy(), title)
    if is_pandas(dtype, "CategoricalDtype"):
        codes = series.cat.codes.to_numpy(np.intp)
        return Column(title, "categories", codes, tuple(dtype.categories), ordered=dtype.ordered)
    if is_pandas(dtype, "DatetimeTZDtype"):
        instants = series.dt.tz_convert(None).to_numpy()
        return Column(title, "dates", instants, time_zone=_zone_name(dtype.tz))
    if is_pandas(dtype, "PeriodDtype"):
        return Column(title, "dates", series.dt.to_timestamp().to_numpy())
    if dtype.kind in "biuf":
        return Column(title, "numbers", series.to_numpy(np.float64, na_value=np.nan))
    return _from_cells(series.tolist(), title)


def _from_narwhals(series: Any, title: str) -> Column:
    import narwhals as nw

    dtype = series.dtype
    if dtype == nw.Datetime and dtype.time_zone is not None:
        instants = series.dt.convert_time_zone("UTC").dt.replace_time_zone(None).to_numpy()
        zone = dtype.time_zone
        with suppress(ValueError):  # Arrow writes a fixed offset as "+02:00".
            zone = datetime.strptime(zone, "%z").tzinfo
        return Column(title, "dates", instants, time_zone=zone)
    if dtype.is_numeric() or dtype in (nw.Boolean, nw.Datetime, nw.Date, nw.Duration):
        return _from_array(series.to_numpy(), title)
    cells = series.to_list()
    if dtype == nw.Enum:
        return replace(factorize(cells, title, "categories", dtype.categories), ordered=True)
    if dtype == nw.Categorical:
        return factorize(cells, title, "categories")
    return _from_cells(cells, title)

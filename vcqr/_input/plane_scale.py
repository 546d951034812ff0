"""An index of two columns: finding them in the arguments, and converting points and widths."""

import re
from collections.abc import Sequence, Sized
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any, ClassVar, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from vcqr._input.columns import Column
from vcqr._input.index_scale import IndexScale, fit_index
from vcqr._input.metric import Flat, Globe, Metric
from vcqr._input.table import Table, as_table
from vcqr._storage import Stored
from vcqr._types import Array, Floats

_KILOMETRES = re.compile(r"\s*((?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*km\s*", re.IGNORECASE)
_LONGITUDE = re.compile(r"(?<![a-z])(lon|long|lng|longitude)(?![a-z])", re.IGNORECASE)
_LATITUDE = re.compile(r"(?<![a-z])(lat|latitude)(?![a-z])", re.IGNORECASE)
# Looser signs, which only decide the order of two columns that are known to be degrees.
_EAST = re.compile("lon|lng|east|(?<![a-z])x(?![a-z])", re.IGNORECASE)
_NORTH = re.compile("lat|north|(?<![a-z])y(?![a-z])", re.IGNORECASE)
_MOST_LISTED = 10  # A longer list is a value for each row, since no fit has so few rows.


@dataclass(frozen=True)
class PlaneScale(Stored):
    """Does for two index columns what `IndexScale` does for one. Their axis comes last.

    Attributes:
        longitude: If the axes are known to be degrees on the globe, which of them that is.
    """

    axes: tuple[IndexScale, IndexScale]
    longitude: int | None = None

    # Dates and their units belong to the axes.
    unit: ClassVar[None] = None
    period: ClassVar[None] = None

    @property
    def name(self) -> str:
        return f"({self.axes[0].name}, {self.axes[1].name})"

    def to_numbers(self, at: Any, name: str) -> Floats:
        """Convert one pair, rows of pairs, or a frame that has the two columns."""
        pairs = zip(self.axes, self._columns(at, name), strict=True)
        columns = [axis.to_numbers(column, name) for axis, column in pairs]
        if self.longitude is not None and np.abs(columns[1 - self.longitude]).max() > 90:
            raise ValueError(f"{name} has a latitude beyond 90 degrees. Its order is {self.name}.")
        return np.column_stack(columns)

    def with_period(self, period: Any, index: Floats) -> "PlaneScale":
        if period is not None:
            raise ValueError("period needs an index of one column, but this one has two.")
        return self

    def snap(self, points: Floats) -> Floats:
        """Move a default grid onto any categories. Points that meet merge."""
        discrete = [bool(axis.levels) for axis in self.axes]
        if not any(discrete):
            return points
        return np.unique(np.where(discrete, np.rint(points), points), axis=0)

    def _columns(self, at: Any, name: str) -> list[Any]:
        if (table := as_table(at)) is not None:
            names = [axis.name for axis in self.axes]
            if not any(one in table for one in names) and len(table.names) == 2:
                names = table.names
            if absent := [one for one in names if one not in table]:
                raise ValueError(f"{name} has no column {absent[0]!r}, which is part of the index.")
            return [table.native(one) for one in names]
        cells = at if isinstance(at, np.ndarray) else np.asarray(at, dtype=object)
        if cells.ndim not in (1, 2) or cells.shape[-1] != 2:
            raise ValueError(
                f"{name} must have the shape (points, 2), as the index has two columns, "
                f"not {cells.shape}."
            )
        columns = cells.reshape(-1, 2).T
        return columns.tolist() if cells.dtype == object else list(columns)

    def from_numbers(self, values: ArrayLike) -> Array:
        """Floats, or objects if an axis holds anything but numbers."""
        numbers = np.asarray(values, dtype=np.float64)
        if all(axis.is_numeric for axis in self.axes):
            return numbers
        columns = map(IndexScale.from_numbers, self.axes, numbers.T)
        return np.column_stack([np.fromiter(column, object) for column in columns])

    def from_width(self, values: ArrayLike) -> Floats:
        """A width along dates or durations stays a number of days."""
        return np.asarray(values, dtype=np.float64)

    def measured_by(self, bandwidth: Any, places: Floats) -> "PlaneScale":
        """This scale, which a bandwidth in kilometres declares to be in degrees."""
        if self.longitude is not None or not is_kilometres(bandwidth):
            return self
        first, second = (
            len(_EAST.findall(a.name)) - len(_NORTH.findall(a.name)) for a in self.axes
        )
        for longitude in (int(second > first), 0):
            if self.fits_globe(places, longitude):
                return replace(self, longitude=longitude)
        raise ValueError(
            f"A bandwidth in kilometres needs {self.name} to be the longitude and then the "
            "latitude, in degrees. For projected coordinates, pass a number in their units."
        )

    def fits_globe(self, places: Floats, longitude: int) -> bool:
        reach = np.abs(places).max(axis=0)
        numeric = all(axis.is_numeric for axis in self.axes)
        return numeric and reach[longitude] <= 360 and reach[1 - longitude] <= 90

    def to_metric(self, bandwidth: Any, name: str, places: Floats) -> tuple[Metric, float]:
        """Read a number, a width for each axis, or kilometres, as a metric and a radius in it."""
        if isinstance(bandwidth, str):
            if self.longitude is None or not (match := _KILOMETRES.fullmatch(bandwidth)):
                raise ValueError(
                    f"{name} must be a number, one for each axis, a distance such as '2.5 km' "
                    f"or the name of a rule, not {bandwidth!r:.40}."
                )
            return Globe(self.longitude), self.axes[0].to_width(float(match[1]), name)
        widths = list(bandwidth) if np.iterable(bandwidth) else [bandwidth] * 2
        if len(widths) != 2:
            raise ValueError(f"{name} must be one number or one for each axis, not {len(widths)}.")
        pairs = zip(self.axes, widths, strict=True)
        units, extents = (
            np.array([axis.to_width(one, name) for axis, one in pairs]),
            np.ptp(places, axis=0),
        )
        # Beyond these bounds no weight changes, and squared distances would overflow or vanish.
        return Flat(np.where(extents > 0, units.clip(1e-50 * extents, 1e8 * extents), units)), 1.0


Scale: TypeAlias = IndexScale | PlaneScale


def is_kilometres(bandwidth: Any) -> bool:
    return isinstance(bandwidth, str) and bool(_KILOMETRES.fullmatch(bandwidth))


def fit_axes(columns: Sequence[Column], names: Sequence[str]) -> tuple[Floats, Scale]:
    """`fit_index` for one column or two."""
    if len(columns) == 1:
        return fit_index(columns[0], names[0])
    (first, across), (second, up) = map(fit_index, columns, names)
    places, scale = np.column_stack([first, second]), PlaneScale((across, up))
    for longitude in (0, 1):
        named = _name_coordinates(names[longitude], names[1 - longitude])
        if named and scale.fits_globe(places, longitude):
            return places, replace(scale, longitude=longitude)
    return places, scale


def _name_coordinates(east: str, north: str) -> bool:
    """Whether the names have the words, or differ only by their stems, as LONGNUM and LATNUM do."""
    if _LONGITUDE.search(east) and _LATITUDE.search(north):
        return True
    east, north = east.lower(), north.lower()
    return any(
        east[: stem.start()] + "lat" + east[stem.end() :] == north
        for stem in re.finditer("long?|lng", east)
    )


def check_axes(count: int) -> None:
    if count > 2:
        raise ValueError(
            f"index has {count} columns, but at most two are supported: a window over more would "
            "hold too few rows to be local. Pass the others as covariates."
        )
    if not count:
        raise ValueError("index lists no columns.")


def split_index(index: Any, table: Table | None) -> list[Any]:
    """The index's columns, each a vector or the name of a column of X."""
    if isinstance(index, list | tuple):
        if table is not None and table.name_of_tuple(index):
            return [index]
        if table is None:  # No column has a name, so more than two texts are values.
            per_row = len(index) > 2 and isinstance(index[0], str)
        else:
            per_row = len(index) == table.n_rows
        if 0 < len(index) <= _MOST_LISTED and not per_row:
            labels = all(isinstance(one, Integral) for one in index) and table is not None
            if labels or all(_is_name_or_vector(one, len(index)) for one in index):
                return list(index)
        first = next(iter(index), None)
        if not (isinstance(first, list | tuple | np.ndarray) and np.ndim(first)):
            return [index]
        index = np.asarray(index, dtype=object)
    if (own := as_table(index)) is not None and len(own.names) > 1:
        return [own.native(name) for name in own.names]
    shape = list(getattr(index, "shape", ()))
    if len(shape) == 2 and (shape[1] == 2 or min(shape) > 1):
        cells = np.asanyarray(index)
        return cells.T.tolist() if cells.dtype == object else list(cells.T)
    return [index]


def _is_name_or_vector(value: Any, n_listed: int) -> bool:
    """A row of a nested list is shorter than that list, and a column is longer."""
    labels = value if isinstance(value, tuple) else [value]
    if any(isinstance(label, str) for label in labels):
        return True
    return isinstance(value, Sized) and len(value) > n_listed

"""Points, numbers and names as text, the same in every view."""

import math
from collections.abc import Iterable
from datetime import timezone, tzinfo
from itertools import islice
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from vcqr._input.index_scale import IndexScale
from vcqr._result.estimates import Labelled
from vcqr._types import Floats

_MOST_NAMES = 8
_PRECISIONS = ("minutes", "seconds", "microseconds")


def time_zone(axis: IndexScale) -> tzinfo:
    """The zone in which to show dates. UTC leaves dates without one as they are."""
    zone = axis.time_zone
    return ZoneInfo(zone) if isinstance(zone, str) else zone or timezone.utc


def points_by_axis(result: Labelled) -> list[NDArray[Any]]:
    """The points along each column of the index, in that column's own type."""
    return [
        np.array(list(points)) if points.dtype == object and not axis.is_labelled else points
        for axis, points in zip(result._axes, result._by_axis(result.points), strict=True)
    ]


def point_labels(result: Labelled) -> list[str]:
    """The points as text; a pair is in parentheses."""
    labels = axis_labels(result)
    if result._is_surface:
        return [f"({first}, {second})" for first, second in zip(*labels, strict=True)]
    return labels[0] if labels else [""]


def axis_labels(result: Labelled) -> list[list[str]]:
    """The points along each axis, in local time, with enough digits to tell them apart."""
    return list(map(labels_along, result._axes, points_by_axis(result)))


def labels_along(axis: IndexScale, points: NDArray[Any]) -> list[str]:
    if axis.levels:
        return [printable(str(point)) for point in points]
    if axis.clock:
        choices = [[point.isoformat(precision) for point in points] for precision in _PRECISIONS]
    elif points.dtype.kind == "M":
        zone = time_zone(axis)
        dates = [date.replace(tzinfo=timezone.utc).astimezone(zone) for date in points.tolist()]
        if not any(date.hour or date.minute or date.second or date.microsecond for date in dates):
            return [date.date().isoformat() for date in dates]
        choices = [
            [date.replace(tzinfo=None).isoformat(" ", precision) for date in dates]
            for precision in _PRECISIONS
        ]
    else:
        numbers, unit = axis.to_numbers(points, "points"), axis.unit
        suffix = " days" if unit else ""
        choices = [[f"{x:.{digits}g}{suffix}" for x in numbers] for digits in (6, 9, 12, 17)]
    distinct = len(np.unique(points))
    return next((labels for labels in choices if len(set(labels)) == distinct), choices[0])


def percent(level: float) -> str:
    return f"{100 * float(level):g}%"


def printable(name: str) -> str:
    """A user's name on one line, with control characters spelled out."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in name)


def some_names(names: Iterable[str], count: int) -> str:
    """The first few of `count` names, and how many more there are."""
    listed = ", ".join(map(printable, islice(names, _MOST_NAMES)))
    return listed + f" and {count - _MOST_NAMES:,} more" * (count > _MOST_NAMES)


def decimals_for(errors: Floats) -> int | None:
    """The decimals with which the smallest error keeps two digits; None if it needs an exponent."""
    errors = errors[np.isfinite(errors) & (errors > 0)]
    if not len(errors) or not 1e-6 < errors.min() < 1e9:
        return None
    return max(0, 1 - math.floor(math.log10(errors.min())))


def rounded(value: float, decimals: int | None) -> str:
    """A number with the result of `decimals_for`, and no sign if it rounds to zero."""
    if decimals is None or abs(value) > 1e12:
        return f"{value:.3e}"
    return f"{round(float(value), decimals) + 0.0:.{decimals}f}"


def p_value_label(p_value: float) -> str:
    return "<0.001" if p_value < 0.001 else f"{p_value:.3f}"


def even_width(count: int, most: int) -> int:
    """How many of `count` things to set in a row, for few rows that are about equally full."""
    return math.ceil(count / math.ceil(count / most))

"""Points, numbers and names as text, the same in every view."""

import math
from collections.abc import Sequence

import numpy as np

from vcqr._input.arrays import first_few
from vcqr._input.index_scale import IndexScale
from vcqr._result.estimates import Estimates, Labelled
from vcqr._types import Array, Floats


def points_by_axis(result: Labelled) -> list[Array]:
    """The points along each column of the index, in that column's own type."""
    return [
        np.array(list(points)) if points.dtype == object and not axis.is_labelled else points
        for axis, points in zip(result._axes, result._by_axis(result.points), strict=True)
    ]


def point_labels(result: Labelled) -> list[str]:
    """The points as text; a pair is in parentheses."""
    form = "({}, {})" if result._is_surface else "{}"
    return [form.format(*point) for point in zip(*axis_labels(result), strict=True)] or [""]


def axis_labels(result: Labelled) -> list[list[str]]:
    """The points along each axis, in local time, with enough digits to tell them apart."""
    return list(map(IndexScale.labels, result._axes, points_by_axis(result)))


def percent(level: float) -> str:
    return f"{100 * float(level):g}%"


def printable(name: str) -> str:
    """A user's name on one line, with control characters spelled out."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in name)


def some_names(names: Sequence[str]) -> str:
    return printable(first_few(names, len(names)))


def in_days(widths: Array) -> Floats:
    """Durations as numbers; other widths are numbers already."""
    return widths / np.timedelta64(1, "D") if widths.dtype.kind == "m" else widths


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


def cell_label(result: Estimates, cell: tuple[int, ...]) -> str:
    quantile, point, target = cell
    place = f"{result.index_name} = {point_labels(result)[point]}, " * result._has_index
    return f"{result.targets[target]} at {place}quantile {result.quantiles[quantile]:g}"

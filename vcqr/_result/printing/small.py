"""Averages, contrasts, tests and predictions as small tables: text, HTML and frames."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

import numpy as np
from numpy.typing import NDArray

from vcqr._input.index_scale import IndexScale
from vcqr._optional import require
from vcqr._result.estimates import Estimates, Labelled
from vcqr._result.printing.labels import (
    decimals_for,
    labels_along,
    p_value_label,
    percent,
    points_by_axis,
    printable,
    rounded,
)
from vcqr._result.printing.report import Report, shown_rows
from vcqr._storage import Stored

FIGURES = ("estimate", "std_error", "df", "lower", "upper", "flagged", "reason")
_IN_UNITS = ("estimate", "std_error", "lower", "upper")


@dataclass(frozen=True, eq=False)
class Small:
    """Columns that broadcast to one shape. Those of the points are named as in a result's frame."""

    title: str
    labels: Mapping[str, NDArray[Any]]
    figures: Mapping[str, NDArray[Any]]
    reason: NDArray[np.object_]
    level: float = 0.95
    axes: tuple[IndexScale, ...] = ()

    def columns(self) -> dict[str, NDArray[Any]]:
        named = {**self.labels, **self.figures, "reason": self.reason}
        return dict(zip(named, map(np.ravel, np.broadcast_arrays(*named.values())), strict=True))

    def point_axes(self) -> dict[str, IndexScale]:
        return {_point_column(axis, self.axes): axis for axis in self.axes}


class Printed:
    """Shows as its `_table` at a prompt and in a notebook."""

    def _table(self, level: float = 0.95) -> Small:
        raise NotImplementedError

    def __repr__(self) -> str:
        return str(report(self._table()).text())

    def _repr_html_(self) -> str:
        return report(self._table()).html()


@dataclass(frozen=True, eq=False)
class Heading(Stored):
    """What an outcome keeps for its table: a title, and labels that broadcast to its shape."""

    title: str
    labels: Mapping[str, NDArray[Any]] = field(default_factory=dict)
    axes: tuple[IndexScale, ...] = ()

    @classmethod
    def by_cell(cls, title: str, result: Estimates) -> "Heading":
        """For arrays of (quantiles, points)."""
        labels = {"quantile": result.quantiles[:, None]} | point_columns(result, 0)
        return cls(title, labels, result._axes)

    def table(
        self, figures: Mapping[str, NDArray[Any]], reason: NDArray[np.object_], level: float = 0.95
    ) -> Small:
        return Small(self.title, self.labels, figures, reason, level, self.axes)


def point_columns(source: Labelled, n_later_axes: int = 1) -> dict[str, NDArray[Any]]:
    pairs = zip(source._axes, points_by_axis(source), strict=True)
    shape = (-1, *[1] * n_later_axes)
    return {_point_column(axis, source._axes): points.reshape(shape) for axis, points in pairs}


def _point_column(axis: IndexScale, axes: tuple[IndexScale, ...]) -> str:
    return "point" + f"_{axis.name}" * (len(axes) > 1)


def to_frame(table: Small) -> Any:
    frame = require("pandas", "pandas").DataFrame(table.columns()).infer_objects()
    frame.insert(frame.shape[1] - 1, "flagged", frame["reason"] != "")
    return with_time_zones(frame, table.axes)


def with_time_zones(frame: Any, axes: tuple[IndexScale, ...]) -> Any:
    for axis in axes:
        if axis.time_zone is not None and (name := _point_column(axis, axes)) in frame:
            frame[name] = frame[name].dt.tz_localize("UTC").dt.tz_convert(axis.time_zone)
    return frame


def report(table: Small) -> Report:
    columns, axes = table.columns(), table.point_axes()
    reasons = columns.pop("reason")
    shown, notes = shown_rows(len(reasons))
    # The first words of a reason are its kind.
    kinds = {text.partition(":")[0]: text for text in reversed(reasons) if text}
    marks = {kind: f"[{number}]" for number, kind in enumerate(sorted(kinds), start=1)}
    decimals = _decimals(columns)
    header, cells = [], []
    for name, values in columns.items():
        if name == "df" and "std_error" in columns:
            continue
        ends = {end: f"{percent(table.level)} {end}" for end in ("lower", "upper")}
        names = ends | {"std_error": "std error", "p_value": "p-value"}
        header.append(printable(axes[name].name if name in axes else names.get(name, name)))
        if name in axes:
            cells.append(labels_along(axes[name], values[shown]))
        elif name in _IN_UNITS:
            cells.append([rounded(values[row], decimals[row]) for row in shown])
        else:
            cells.append([_text(name, value) for value in values[shown].tolist()])
    cells.append([marks.get(text.partition(":")[0], "") for text in reasons[shown]])
    rows = [[*header, ""], *map(list, zip(*cells, strict=True))]
    notes += [printable(f"{mark} {kinds[kind]}") for kind, mark in marks.items()]
    return Report([printable(table.title)], rows, notes, elided=len(shown) < len(reasons))


def _decimals(columns: Mapping[str, NDArray[Any]]) -> list[int | None]:
    """Each row's, which are the same for all the rows of a target."""
    if (errors := columns.get("std_error")) is None:
        return []
    targets = columns.get("target", np.zeros(len(errors)))
    by_target = {one: decimals_for(errors[targets == one]) for one in set(targets.tolist())}
    return [by_target[one] for one in targets.tolist()]


def _text(name: str, value: Any) -> str:
    if isinstance(value, datetime):
        return str(value).removesuffix(" 00:00:00")
    if name == "p_value":
        return p_value_label(value)
    if name in ("statistic", "share"):
        return f"{value:.2f}"
    return f"{value:.6g}" if isinstance(value, float) else printable(str(value))

"""Columns of figures as a table in text, in HTML or as a frame."""

import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from html import escape
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np

from vcqr._errors import require
from vcqr._input.index_scale import IndexScale
from vcqr._result.estimates import Labelled
from vcqr._result.printing.labels import (
    decimals_for,
    p_value_label,
    percent,
    points_by_axis,
    printable,
    rounded,
)
from vcqr._storage import Stored
from vcqr._types import Array, Floats, Mask, Positions

_MOST_ROWS, _ROWS_AT_EACH_END = 60, 10
_WIDTH = 100


class Summary(str):
    """Text that shows as itself at a prompt."""

    def __repr__(self) -> str:
        return str(self)


class Report(NamedTuple):
    """The parts of a summary, none of them escaped. The first row is the header."""

    heading: list[str]
    rows: list[list[str]]
    notes: list[str]
    elided: bool = False  # whether rows are left out of the middle

    @property
    def _lines(self) -> list[list[str]]:
        gap = [["..."] * (len(self.rows[0]) - 1) + [""]] * self.elided
        return self.rows[: 1 + _ROWS_AT_EACH_END] + gap + self.rows[1 + _ROWS_AT_EACH_END :]

    def text(self) -> Summary:
        widths = [max(map(len, column)) for column in zip(*self._lines, strict=True)]
        lines = ["  ".join(map(str.rjust, row, widths)).rstrip() for row in self._lines]
        heading, notes = (
            [textwrap.fill(line, _WIDTH, subsequent_indent=" " * 6) for line in part]
            for part in (self.heading, self.notes)
        )
        return Summary(
            "\n\n".join("\n".join(part) for part in (heading, lines, notes) if any(part))
        )

    def html(self) -> str:
        def wrap(tag: str, texts: list[str]) -> str:
            return "".join(f"<{tag}>{escape(text)}</{tag}>" for text in texts)

        body = "".join(f"<tr>{wrap('td', row)}</tr>" for row in self._lines[1:])
        # The classes stop notebooks from reading dollar signs in names as mathematics.
        return (
            '<div class="tex2jax_ignore mathjax_ignore" style="white-space: pre-wrap">'
            f"{wrap('strong', self.heading[:1])}{wrap('div', self.heading[1:])}"
            f"<table><thead><tr>{wrap('th', self.rows[0])}</tr></thead>"
            f"<tbody>{body}</tbody></table>{wrap('div', self.notes)}</div>"
        )


def shown_rows(count: int) -> tuple[Positions, list[str]]:
    """The rows to print, and a note if those are not all."""
    rows = np.arange(count)
    if count <= _MOST_ROWS:
        return rows, []
    rows = np.r_[rows[:_ROWS_AT_EACH_END], rows[-_ROWS_AT_EACH_END:]]
    return rows, [f"{len(rows)} of {count:,} rows are shown; to_frame() has them all."]


if TYPE_CHECKING:
    from pandas import DataFrame

Columns: TypeAlias = dict[str, Array]  # They broadcast to one shape.

_FEW_DEGREES = 20  # With fewer, a 95% interval is over 6% wider than the normal one.
_ON_DEGREES = (
    "df: the degrees of freedom of Student's t. They are few where few independent rows, clusters "
    "or stretches of time stand behind a standard error, and the interval is then wider."
)
_HEADERS = {"p_value": "p-value", "n_rows": "rows"}
_IN_UNITS = ("estimate", "lower", "upper")


@dataclass(frozen=True, eq=False)
class Heading(Stored):
    """What an outcome keeps for its table: a title, and labels that broadcast to its shape."""

    title: str
    labels: Mapping[str, Array] = field(default_factory=dict)
    axes: tuple[IndexScale, ...] = ()

    @classmethod
    def by_cell(cls, title: str, source: Labelled, last: Columns | None = None) -> "Heading":
        """For arrays of (quantiles, points), and of any `last` axis, which has these labels."""
        shape = (-1,) if last is None else (-1, 1)
        names = (per_axis("point", source._axes, axis) for axis in source._axes)
        points = zip(names, (own.reshape(shape) for own in points_by_axis(source)), strict=True)
        labels = {"quantile": source.quantiles.reshape(*shape, 1), **dict(points), **(last or {})}
        return cls(title, labels, source._axes)

    def columns(self, figures: Columns) -> Columns:
        """The labels and these figures, in one shape."""
        named = {**self.labels, **figures}
        return dict(zip(named, np.broadcast_arrays(*named.values()), strict=True))

    def to_frame(self, figures: Columns) -> "DataFrame":
        columns = {name: values.ravel() for name, values in self.columns(figures).items()}
        frame = require("pandas", "pandas").DataFrame(columns).infer_objects()
        for name, axis in self._point_axes.items():
            if axis.time_zone is not None:
                frame[name] = frame[name].dt.tz_localize("UTC").dt.tz_convert(axis.time_zone)
        return frame

    def report(
        self, figures: Columns, level: float, marks: Array, notes: list[str], *lines: str
    ) -> Report:
        """With a footnote mark for each row, and further `lines` below the title."""
        columns = {name: values.ravel() for name, values in self.columns(figures).items()}
        shown, elision = shown_rows(marks.size)
        if "std_error" in figures and ((df := columns.pop("df")) < _FEW_DEGREES).any():
            columns["df"], notes = df.round(1), [_ON_DEGREES, *notes]
        headers = _HEADERS | {end: f"{percent(level)} {end}" for end in ("lower", "upper")}
        axes, cells, targets = self._point_axes, [], columns.get("target", np.zeros(marks.size))
        for name, values in columns.items():
            header, texts = name, [_text(name, one) for one in values[shown].tolist()]
            errors = (
                name.replace("slope", "slope_std_error", 1)
                if name not in _IN_UNITS
                else "std_error"
            )
            if name in axes:
                header, texts = axes[name].name, axes[name].labels(values[shown])
            elif name.startswith("slope_std_error"):
                continue
            elif name in figures:
                header = headers.get(name, name.replace("_", " ", 1))
                # A target's figures have the decimals that its errors call for.
                if "std_error" in errors:
                    own = [columns[errors][targets == targets[k]] for k in shown]
                    texts = list(map(rounded, values[shown], map(decimals_for, own)))
            cells.append(map(printable, [header, *texts]))
        rows = list(map(list, zip(*cells, ["", *marks.ravel()[shown]], strict=True)))
        return Report([printable(self.title), *lines], rows, elision + notes, bool(elision))

    @property
    def _point_axes(self) -> dict[str, IndexScale]:
        named = {per_axis("point", self.axes, axis): axis for axis in self.axes}
        return {name: axis for name, axis in named.items() if name in self.labels}


class Printed:
    """Shows as its `_table` at a prompt and in a notebook."""

    reason: Array

    @property
    def flagged(self) -> Mask:
        """Where there is a reason to doubt the outcome, or none could be given."""
        return np.asarray(self.reason != "")

    def to_frame(self, level: float = 0.95) -> "DataFrame":
        """A pandas frame with a row for each value, and with any intervals at this level."""
        heading, figures = self._table(level)
        return heading.to_frame(figures | {"flagged": self.flagged, "reason": self.reason})

    def _table(self, level: float = 0.95) -> tuple[Heading, Columns]:
        raise NotImplementedError

    def _report(self) -> Report:
        heading, figures = self._table()
        reasons = heading.columns(figures | {"reason": self.reason})["reason"].ravel()
        # The first words of a reason are its kind.
        kinds = {text.partition(":")[0]: text for text in reversed(reasons) if text}
        marks = {kind: f"[{number}]" for number, kind in enumerate(sorted(kinds), start=1)}
        notes = [printable(f"{mark} {kinds[kind]}") for kind, mark in marks.items()]
        own = np.array([marks.get(text.partition(":")[0], "") for text in reasons])
        return heading.report(figures, 0.95, own, notes)

    def __repr__(self) -> str:
        return str(self._report().text())

    def _repr_html_(self) -> str:
        return self._report().html()


def per_axis(name: str, axes: Sequence[IndexScale], axis: IndexScale) -> str:
    """The name of a column of which each axis of the index has one."""
    return name + f"_{axis.name}" * (len(axes) > 1)


def interval_columns(source: Any, ends: Floats) -> Columns:
    figures = {name: getattr(source, name) for name in ("estimate", "std_error", "df")}
    return figures | {"lower": ends[..., 0], "upper": ends[..., 1]}


def _text(name: str, value: Any) -> str:
    if isinstance(value, datetime):
        return str(value).removesuffix(" 00:00:00")
    if name == "p_value":
        return p_value_label(value)
    if name in ("statistic", "share"):
        return f"{value:.2f}"
    return f"{value:.6g}" if isinstance(value, float) else str(value)

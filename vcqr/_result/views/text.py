"""The summary of a result."""

import numpy as np

from vcqr._input.arrays import count_of
from vcqr._result.estimates import Estimates
from vcqr._result.printing.labels import (
    axis_labels,
    decimals_for,
    p_value_label,
    percent,
    point_labels,
    printable,
    rounded,
)
from vcqr._result.printing.report import Report, shown_rows
from vcqr._result.views.controls import describe_controls
from vcqr._result.views.description import describe_model, title
from vcqr._result.views.table import Table, tidy

_CASES_OF_A_KIND = 3
_EFFECT = ("estimate", "std_error", "lower", "upper")


def report(result: Estimates, level: float) -> Report:
    if not result.targets:
        note = "There are no targets. predict() gives the quantile curves."
        return Report([title(result), *describe_model(result)], [[]], [note])
    table, size = tidy(result, level), result.estimate.size
    points = point_labels(result)
    marks, flag_notes = _footnotes(result, table, points)
    shown, notes = shown_rows(size)
    notes += [*describe_controls(result), *flag_notes]

    ends = [f"{percent(level)} {end}" for end in ("lower", "upper")]
    header = ["quantile", "target", "estimate", "std error", *ends, "p-value"]
    if result._has_index:
        names = [printable(axis.name) for axis in result._axes]
        slopes = [f"slope {name}" for name in names] if result._is_surface else ["slope"]
        header = [header[0], *names, *header[1:], *slopes, "rows"]
    places = axis_labels(result)
    by_axis = list(zip(*map(result._by_axis, (result.slope, result.slope_std_error)), strict=True))
    rows = [[*header, ""]]
    for cell in zip(*np.unravel_index(shown, result.estimate.shape), strict=True):
        row = {name: values[cell] for name, values in table.items()}
        decimals = decimals_for(result.std_error[..., cell[2]])
        texts = [
            f"{row['quantile']:g}",
            printable(row["target"]),
            *(rounded(row[name], decimals) for name in _EFFECT),
            p_value_label(row["p_value"]),
        ]
        if result._has_index:
            slopes = [rounded(own[cell], decimals_for(se[..., cell[2]])) for own, se in by_axis]
            place = [labels[cell[1]] for labels in places]
            texts = [texts[0], *place, *texts[1:], *slopes, str(row["n_rows"])]
        rows.append([*texts, marks.get(cell, "")])
    heading = [title(result), *describe_model(result), *_slope_unit(result)]
    return Report(heading, rows, notes, elided=len(shown) < size)


def _slope_unit(result: Estimates) -> list[str]:
    units = [
        axis.unit or f"{'category' if axis.levels else 'unit'} of {printable(axis.name)}"
        for axis in result._axes
    ]
    return [f"Slope: change in the effect per {', and per '.join(units)}"] * result._has_index


def _footnotes(
    result: Estimates, table: Table, points: list[str]
) -> tuple[dict[tuple[int, ...], str], list[str]]:
    """Number the kinds of reason. Return each flagged cell's mark, and the notes."""
    marks: dict[tuple[int, ...], str] = {}
    notes = []
    for number, (kind, cases) in enumerate(result.diagnostics._by_kind().items(), start=1):
        notes.append(f"[{number}] {kind} ({count_of(len(cases), 'estimate')})")
        first: dict[str, tuple[int, ...]] = {}
        for cell, flag in cases:
            marks[cell] = marks.get(cell, "") + f"[{number}]"
            first.setdefault(flag.detail, cell)
        for detail, cell in list(first.items())[:_CASES_OF_A_KIND]:
            place = f"{result.index_name} = {points[cell[1]]}, " * result._has_index
            place += f"quantile {table['quantile'][cell]:g}"
            notes.append(printable(f"    {table['target'][cell]} at {place}: {detail}"))
        if len(first) > _CASES_OF_A_KIND:
            notes.append("    ... the rest are in diagnostics.reason")
    return marks, notes

"""The one tidy table behind every view of a result, and the summary made from it."""

import numpy as np

from vcqr._input.arrays import count_of
from vcqr._result.estimates import Estimates, student_interval
from vcqr._result.printing.labels import cell_label, printable
from vcqr._result.printing.tables import Columns, Heading, Report, interval_columns, per_axis
from vcqr._result.views.description import describe_controls, describe_model, title

_DIAGNOSTICS = "n_rows effective_rows n_clusters n_selected converged flagged reason"


def tidy(result: Estimates, level: float) -> tuple[Heading, Columns]:
    """The labels and the figures, which broadcast to the shape of the estimates."""
    ends = student_interval(result.estimate, result.std_error, result.df, level)
    figures, diagnostics = interval_columns(result, ends), result.diagnostics
    figures["p_value"] = result.p_value
    by_axis = {"slope": result, "slope_std_error": result, "bandwidth": diagnostics}
    for name, owner in by_axis.items():
        for axis, values in zip(result._axes, result._by_axis(getattr(owner, name)), strict=True):
            figures[per_axis(name, result._axes, axis)] = values
    for name in _DIAGNOSTICS.split():
        if (values := getattr(diagnostics, name)) is not None:
            figures[name] = values
    labels = {"target": np.array(result.targets, dtype=object)}
    return Heading.by_cell(title(result), result, labels), figures


_CASES_OF_A_KIND = 3
_SHOWN = ("estimate", "std_error", "df", "lower", "upper", "p_value", "slope")


def report(result: Estimates, level: float) -> Report:
    lines = describe_model(result)
    if not result.targets:
        note = "There are no targets. predict() gives the quantile curves."
        return Report([title(result), *lines], [[]], [note])
    heading, figures = tidy(result, level)
    shown = {name: values for name, values in figures.items() if name.startswith(_SHOWN)}
    if result._has_index:
        units = (
            axis.unit or f"{'category' if axis.levels else 'unit'} of {printable(axis.name)}"
            for axis in result._axes
        )
        lines.append(f"Slope: change in the effect per {', and per '.join(units)}")
        shown["n_rows"] = figures["n_rows"]
    notes, kinds = describe_controls(result), result.diagnostics._by_kind()
    symbols = [f"[{number + 1}]" for number in range(len(kinds))]
    for symbol, (kind, cases) in zip(symbols, kinds.items(), strict=True):
        notes.append(f"{symbol} {kind} ({count_of(len(cases), 'estimate')})")
        first: dict[str, tuple[int, ...]] = {}
        for cell, flag in cases.items():
            first.setdefault(flag.detail, cell)
        for detail, cell in list(first.items())[:_CASES_OF_A_KIND]:
            notes.append(printable(f"    {cell_label(result, cell)}: {detail}"))
        if len(first) > _CASES_OF_A_KIND:
            notes.append("    ... the rest are in diagnostics.reason")
    return heading.report(shown, level, result.diagnostics._marks(symbols), notes, *lines)

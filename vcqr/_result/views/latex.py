"""A result as a LaTeX table for a paper."""

import math
from collections.abc import Sequence
from string import ascii_lowercase

import numpy as np

from vcqr._result.estimates import Estimates, student_interval
from vcqr._result.printing.labels import (
    axis_labels,
    decimals_for,
    even_width,
    p_value_label,
    percent,
    rounded,
)
from vcqr._result.printing.tables import Summary
from vcqr._result.views.description import describe_controls, describe_model, title
from vcqr._result.views.escaping import DEFINITION, FALLBACK, escape
from vcqr._types import Array

_QUANTILES_ACROSS = 4  # More would not fit the width of a page, and continue below.

_MISSING = "--"
_LINES_ON_A_PAGE = 34  # beside a caption and the notes
_LETTERS_IN_A_LINE = 66
_Stubs = list[tuple[list[str], tuple[int, int]]]


def to_latex(result: Estimates, level: float, all_points: bool) -> Summary:
    if not result.targets:
        raise ValueError("This result has no targets. predict().to_frame() has its quantiles.")
    thin = not all_points and result._specification and result._specification.default_points
    entries, kinds = _entries(result, level), result.diagnostics._by_kind()
    flag_notes = [
        rf"\textsuperscript{{{letter}}}Flagged: {escape(kind)}."
        for letter, kind in zip(ascii_lowercase, kinds, strict=False)
    ]
    long_names = _has_long_names(result, entries)
    points = _for_a_page(result, long_names) if thin else list(range(len(result.points)))
    stubs = _stubs(result, points, long_names)
    interval = escape(f"{percent(level)} interval")
    if len(result.quantiles) == 1:
        header = [*_stub_header(result), "Estimate", "Std.\\ error", interval, "$p$-value"]
        width, body = 4, [_row(header), r"\midrule"]
        for stub, cell in stubs:
            estimate, *figures, marks = entries[0][cell]
            body.append(_row([*stub, estimate + marks, *figures]))
        key = f"Effects at quantile {result.quantiles[0]:g}; intervals and $p$-values are pointwise"
    else:
        width = even_width(len(result.quantiles), _QUANTILES_ACROSS)
        body = _several_quantiles(result, stubs, entries, width)
        key = f"Standard errors are in parentheses, and pointwise {interval}s in brackets"
    if len(points) < len(result.points):
        key += f". The table has {len(points)} of the {len(result.points)} points"
    facts = map(escape, [*describe_model(result), *describe_controls(result)])
    notes = [" ".join(f"{line}." for line in (escape(title(result)), key, *facts)), *flag_notes]
    lines = [
        rf"\begin{{tabular}}{{{'l' * len(_stub_header(result))}{'r' * width}}}",
        r"\toprule",
        *body,
        r"\bottomrule",
        r"\end{tabular}",
        r"\par\smallskip\noindent",
        r"\begin{minipage}{\linewidth}\footnotesize",
        *(rf"{note}\par" for note in notes),
        r"\end{minipage}",
    ]
    if any(FALLBACK in line for line in lines):
        lines.insert(0, DEFINITION)
    return Summary("\n".join(lines) + "\n")


def _for_a_page(result: Estimates, long_names: bool) -> list[int]:
    """The points to show: all, or evenly spaced ones from the first to the last."""
    count, quantiles = len(result.points), len(result.quantiles)
    blocks = math.ceil(quantiles / _QUANTILES_ACROSS)
    lines = (_LINES_ON_A_PAGE // blocks - 1) // len(result.targets) - long_names
    room = lines // min(quantiles, 2)
    return np.linspace(0, count - 1, min(count, max(room, 2))).round().astype(int).tolist()


def _several_quantiles(result: Estimates, stubs: _Stubs, entries: Array, width: int) -> list[str]:
    """A column for each quantile, with the interval on a line of its own."""
    lines = []
    for first in range(0, len(entries), width):
        block = slice(first, first + width)
        names = [f"Quantile {quantile:g}" for quantile in result.quantiles[block]]
        padding = [""] * (width - len(names))
        lines += [r"\midrule", _row(_stub_header(result) + names + padding), r"\midrule"]
        for stub, (point, target) in stubs:
            across = entries[block, point, target]
            effects = [
                one + f" ({error})" * bool(error) + marks for one, error, *_, marks in across
            ]
            lines.append(_row(stub + effects + padding))
            lines.append(_row([*[""] * len(stub), *across[:, 2], *padding]))
    return lines[1:]


def _has_long_names(result: Estimates, entries: Array) -> bool:
    """Whether the targets need lines of their own, for the table to fit the width of a page."""
    across = even_width(len(result.quantiles), _QUANTILES_ACROSS)
    # Two dollar signs take no room, and the commas and points little.
    longest = max(map(len, entries[..., 2].flat)) - 4
    column = max(13, longest) if across > 1 else 13
    room = _LETTERS_IN_A_LINE - column * max(across, 3) - 8 * len(result._axes)
    return max(map(len, result.targets)) > room


def _stub_header(result: Estimates) -> list[str]:
    return ["Target", *(escape(axis.name) for axis in result._axes)]


def _stubs(result: Estimates, points: list[int], long_names: bool) -> _Stubs:
    """Each row's labels, point and target. A target is named in its first row only."""
    axes = [
        [escape(label).replace("-", "$-$", label[:1] == "-") for label in labels]
        for labels in axis_labels(result)
    ]
    names = list(map(escape, result.targets))
    if long_names:
        names = [rf"\rlap{{{name}}} \\" + "\n" for name in names]
    return [
        ([name * (point == 0), *(labels[point] for labels in axes)], (point, target))
        for target, name in enumerate(names)
        for point in points
    ]


def _row(cells: Sequence[str]) -> str:
    return " & ".join(cells) + r" \\"


def _entries(result: Estimates, level: float) -> Array:
    """Along a last axis: the estimate, its error, its interval, its p-value and its marks."""
    ends = student_interval(result.estimate, result.std_error, result.df, level)
    numbers = np.concatenate([np.stack([result.estimate, result.std_error], -1), ends], -1)
    decimals = list(map(decimals_for, result.std_error.T))
    marks, p_values = result.diagnostics._marks(ascii_lowercase), result.p_value
    entries = np.full((*marks.shape, 5), "", dtype=object)
    for cell, letters in np.ndenumerate(marks):
        estimate, error, lower, upper = (_number(one, decimals[cell[2]]) for one in numbers[cell])
        figures = estimate, error, f"[{lower}, {upper}]", p_value_label(p_values.item(cell))
        entries[cell][:4] = [f"${figure}$" for figure in figures]
        if np.isnan(p_values[cell]):
            entries[cell][1:] = ""
        if np.isnan(result.estimate[cell]):
            entries[cell][0] = _MISSING
        entries[cell][4] = rf"\rlap{{\textsuperscript{{{','.join(letters)}}}}}" * bool(letters)
    return entries


def _number(value: float, decimals: int | None) -> str:
    """For math mode."""
    digits, _, exponent = rounded(value, decimals).partition("e")
    return (
        rf"{digits}\times10^{{{int(exponent)}}}" if exponent else digits.replace("inf", r"\infty")
    )

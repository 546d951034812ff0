"""What every kind of plot draws alike: the index's axis, and marks for what to trust."""

import textwrap
from datetime import timezone
from typing import Any

import numpy as np
from matplotlib import dates
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke
from matplotlib.ticker import FuncFormatter, MaxNLocator

from vcqr._input.index_scale import IndexScale
from vcqr._result.printing.labels import percent, printable
from vcqr._result.views.layout import Layout, Panel
from vcqr._types import Array, Floats

INK, MISSING_CELL = "0.3", "0.75"
_LETTERS_PER_INCH = 13
_WILD = 5  # An interval of this many times the median width may run off the plot.
_MARKS: dict[str, dict[str, Any]] = {
    "flagged": {"marker": "o", "markersize": 8, "markerfacecolor": "none", "markeredgewidth": 0.8},
    "no estimate": {"marker": "x", "markersize": 6, "zorder": 4},
}


def index_axis(scale: IndexScale, points: Array, axis: Axis) -> Floats:
    """Label an axis as a column of the index, and return the points' coordinates on it."""
    name = plain(scale.name)
    if scale.origin is None:
        axis.set_label_text(f"{name} (days)" if scale.unit and not scale.clock else name)
        numbers = scale.to_numbers(points, "points")
        if scale.levels:
            labels = dict(enumerate(plain(str(level)) for level in scale.levels))
            axis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
            axis.set_major_formatter(FuncFormatter(lambda tick, _: labels.get(tick, "")))
        elif scale.clock:  # matplotlib counts dates in days too.
            axis.set_major_locator(dates.AutoDateLocator(timezone.utc, minticks=3, maxticks=8))
            brief = 0 < np.ptp(numbers) < 1 / 96  # a quarter of an hour
            axis.set_major_formatter(
                dates.DateFormatter("%H:%M" + ":%S" * bool(brief), timezone.utc)
            )
        return numbers
    zone = scale.zone
    axis.axis_date(zone)
    inches = axis.axes.bbox.width / axis.axes.figure.dpi
    locator = dates.AutoDateLocator(zone, minticks=3, maxticks=max(7, round(1.7 * inches)))
    axis.set_major_locator(locator)
    axis.set_major_formatter(dates.ConciseDateFormatter(locator, zone))
    axis.set_label_text(f"{name} ({scale.time_zone})" if scale.time_zone else name)
    return dates.date2num(points)


def worth_showing(estimates: Floats, lower: Floats, upper: Floats) -> Floats:
    """Every estimate and end of an interval that would not flatten the rest."""
    known = np.isfinite(estimates)
    if not known.any():
        return np.empty(0)
    estimates, lower, upper = estimates[known], lower[known], upper[known]
    tame = upper - lower <= _WILD * np.median(upper - lower)
    low, high = lower[tame].min(), upper[tame].max()
    near = np.abs(estimates - (low + high) / 2) < 1.5 * (high - low)
    return np.concatenate([estimates[tame | near], lower[tame], upper[tame]])


def mark_cells(
    layout: Layout, panel: Panel, ax: Axes, x: Floats, y: Floats, size: float = 1
) -> list[Artist]:
    """Mark the coloured cells that exclude zero, are flagged or have no estimate."""
    table = panel.series[0].table
    known = np.isfinite(table["estimate"])
    flagged, outline = known & table["flagged"], [withStroke(linewidth=2, foreground="white")]
    mark(ax, "flagged", x[flagged], y[flagged], size, color=INK, path_effects=outline)
    mark(ax, "no estimate", x[~known], y[~known], size, color=INK)
    if layout.is_chart:
        return mark_handles(panel, INK)
    prefix = "band_" * ("band_lower" in table)
    nonzero = (table[f"{prefix}lower"] > 0) | (table[f"{prefix}upper"] < 0)
    name = "simultaneous band" if prefix else layout.interval
    (dots,) = ax.plot(x[nonzero], y[nonzero], "o", color="black", markersize=4 * size, zorder=5)
    dots.set(markeredgecolor="white", markeredgewidth=0.6 * size)
    dots.set_label(f"{percent(layout.level)} {name} excludes 0")
    return [dots, *mark_handles(panel, INK)]


def mark(ax: Axes, meaning: str, x: Floats, y: Floats, size: float = 1, **style: Any) -> None:
    if len(x):
        (marks,) = ax.plot(x, y, linestyle="none", gid=meaning, **_MARKS[meaning], **style)
        marks.set_markersize(max(4, size * marks.get_markersize()))


def mark_handles(panel: Panel, color: Any) -> list[Artist]:
    """Legend entries for the marks that occur."""
    flagged = np.array([series.table["flagged"] for series in panel.series])
    missing = np.isnan([series.table["estimate"] for series in panel.series])
    return [
        Line2D([], [], linestyle="none", color=color, label=meaning, **_MARKS[meaning])
        for meaning, where in (("flagged", flagged & ~missing), ("no estimate", missing))
        if where.any()
    ]


def wrapped(text: str, pixels: float, ax: Axes) -> str:
    """`plain`, on as many lines as it takes to fit. A formula's term may break after a colon."""
    width = max(int(pixels / ax.figure.dpi * _LETTERS_PER_INCH), 12)
    lines = textwrap.wrap(printable(text).replace(":", ":\v"), width, replace_whitespace=False)
    return "\n".join(plain(line.replace("\v", "")) for line in lines)


def plain(text: str) -> str:
    """Keep dollar signs from starting mathtext, and a leading underscore from hiding a label."""
    return " " * text.startswith("_") + printable(text).replace("$", r"\$")

"""Draw one panel into one Axes."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.transforms import ScaledTranslation

from vcqr._result.printing.labels import percent
from vcqr._result.views.layout import Layout, Panel
from vcqr._result.views.map import draw_map
from vcqr._result.views.marks import (
    INK,
    MISSING_CELL,
    index_axis,
    mark,
    mark_cells,
    mark_handles,
    plain,
    worth_showing,
    wrapped,
)
from vcqr._types import Floats

_SHADING: dict[str, Any] = {"alpha": 0.2, "linewidth": 0}
_BAR: dict[str, Any] = {"alpha": 0.6, "linewidth": 1.2}
MARGIN = 0.08  # around the estimates' range, as a share of it
_EDGE = 0.025  # where missing estimates are marked, as a share of the Axes
_MOST_MARKERS = 40  # On a curve with more points, markers of full size would run together.


def draw_panel(layout: Layout, panel: Panel, ax: Axes) -> list[Artist]:
    """Return the entries for a legend."""
    ax.set_title(wrapped(panel.title, ax.bbox.width, ax))
    kinds = {"heatmap": _heatmap, "forest": _forest, "map": draw_map}
    return kinds.get(layout.kind, _curves)(layout, panel, ax)


def _curves(layout: Layout, panel: Panel, ax: Axes) -> list[Artist]:
    first, count = panel.series[0].table, len(panel.series)
    if layout.kind == "index":
        x = index_axis(layout.result._axes[0], first["point"], ax.xaxis)
    else:
        x = first["quantile"]
        ax.set_xlabel("Quantile")
    ax.set_ylabel(wrapped(panel.effect, ax.bbox.height, ax))
    if not layout.is_chart:
        ax.axhline(0, color=INK, linewidth=0.7, zorder=1)
    elif layout.ax is None:
        ax.set_prop_cycle(color=colormaps["viridis"](np.linspace(0, 0.85, count)))
    # The view covers the points also where nothing is known.
    ax.update_datalim(np.column_stack([x, np.zeros(len(x))]), updatey=not layout.is_chart)
    ax.margins(y=MARGIN)
    view = _view(panel, ax.dataLim.intervaly)

    # Shadings of effects would hide each other, so one at most has one, and the others have bars.
    several = sum(not series.compared for series in panel.series) > 1 and not layout.is_chart
    size = min(1, _MOST_MARKERS / len(x))
    handles: list[Artist] = []
    for number, series in enumerate(panel.series):
        table, style = series.table, "--" if series.compared else "-"
        known, shaded = np.isfinite(table["estimate"]), not several and not series.compared
        # Shading needs two neighbours, so a point on its own gets a bar too.
        alone = known & ~np.r_[False, known[:-1]] & ~np.r_[known[1:], False]
        side_by_side = several or np.array_equal(alone, known)
        inches = (number - (count - 1) / 2) * min(0.05, 0.3 / count) * size * side_by_side
        aside = ax.transData + ScaledTranslation(inches, 0, ax.figure.dpi_scale_trans)
        (line,) = ax.plot(x, table["estimate"], style, marker="o", markersize=3 * size, zorder=3)
        line.set(label=plain(series.label), transform=aside)
        color = line.get_color()
        handles += [line] * (count > 1)
        if shaded:
            ax.fill_between(x, table["lower"], table["upper"], color=color, **_SHADING)
        barred = alone if shaded else known
        bars = ax.vlines(x[barred], table["lower"][barred], table["upper"][barred], color=color)
        bars.set(transform=aside, **({"alpha": 0.3, "linewidth": 5} if shaded else _BAR))
        if "band_lower" in table:
            for end in (table["band_lower"], table["band_upper"]):
                (dotted,) = ax.plot(x, end, ":", color=color, marker="_", markevery=alone.tolist())
                dotted.set_transform(aside)
        flagged = known & table["flagged"]
        estimates = table["estimate"][flagged]
        mark(ax, "flagged", x[flagged], estimates, size, color=color, transform=aside)
        edge = np.full((~known).sum(), _EDGE * (1 + number))
        mark(ax, "no estimate", x[~known], edge, color=color, transform=ax.get_xaxis_transform())
    ax.dataLim.intervaly = view
    ax.autoscale_view()

    color, level = color if count == 1 else INK, percent(layout.level)
    interval = Line2D([], [], color=color, **_BAR) if several else Patch(color=color, **_SHADING)
    interval.set_label(f"{level} {layout.interval}")
    handles.append(interval)
    if "band_lower" in first:
        handles.append(Line2D([], [], ls=":", color=color, label=f"{level} simultaneous band"))
    return handles + mark_handles(panel, color)


def _view(panel: Panel, so_far: Floats) -> tuple[float, float]:
    shown = [so_far] if np.isfinite(so_far).all() else []
    for series in panel.series:
        table, prefix = series.table, "band_" * ("band_lower" in series.table)
        shown.append(
            worth_showing(table["estimate"], table[f"{prefix}lower"], table[f"{prefix}upper"])
        )
    values = np.concatenate(shown)
    return (values.min(), values.max()) if len(values) else (0, 1)


def _forest(layout: Layout, panel: Panel, ax: Axes) -> list[Artist]:
    names, count = panel.series[0].table["target"], len(panel.series)
    ax.axvline(0, color=INK, linewidth=0.7, zorder=1)
    handles: list[Artist] = []
    for number, series in enumerate(panel.series):
        table = series.table
        y = np.arange(len(names), dtype=float) + 0.6 * (number - (count - 1) / 2) / count
        marker, known = "s" if series.compared else "o", np.isfinite(table["estimate"])
        (line,) = ax.plot(table["estimate"], y, marker, markersize=4, label=plain(series.label))
        color = line.get_color()
        handles += [line] * (count > 1)
        ax.hlines(y[known], table["lower"][known], table["upper"][known], color=color)
        flagged = known & table["flagged"]
        mark(ax, "flagged", table["estimate"][flagged], y[flagged], color=color)
        edge = np.full((~known).sum(), _EDGE)
        mark(ax, "no estimate", edge, y[~known], color=color, transform=ax.get_yaxis_transform())
    ax.set_yticks(range(len(names)), list(map(plain, names)))
    ax.set_ylim(len(names) - 0.4, -0.6)
    ax.margins(x=MARGIN)
    ax.set_xlabel(plain(panel.effect))
    color = color if count == 1 else INK
    interval = Line2D([], [], color=color, label=f"{percent(layout.level)} pointwise interval")
    return [*handles, interval, *mark_handles(panel, color)]


def _heatmap(layout: Layout, panel: Panel, ax: Axes) -> list[Artist]:
    table = panel.series[0].table
    points = index_axis(layout.result._axes[0], table["point"][0], ax.xaxis)
    quantiles = table["quantile"][:, 0]
    known = np.isfinite(table["estimate"])
    reach = np.abs(table["estimate"][known]).max(initial=0) or 1
    ax.set_facecolor(MISSING_CELL)
    mesh = ax.pcolormesh(
        _edges(points), _edges(quantiles), table["estimate"], cmap="RdBu_r", vmin=-reach, vmax=reach
    )
    ax.figure.colorbar(mesh, ax=ax, label=plain(panel.effect))
    ax.set_ylabel("Quantile")
    if len(quantiles) <= 12:
        ax.set_yticks(quantiles, [f"{quantile:.3g}" for quantile in quantiles])

    return mark_cells(layout, panel, ax, *np.meshgrid(points, quantiles))


def _edges(centres: Floats) -> Floats:
    """The borders of cells around increasing centres."""
    if len(centres) == 1:
        return centres + np.array([-0.05, 0.05]) * max(1, 1e-6 * abs(centres[0]))
    middle = centres[:-1] + np.diff(centres) / 2
    return np.r_[2 * centres[0] - middle[0], middle, 2 * centres[-1] - middle[-1]]

"""Set a layout's panels and legend in a figure. Nothing imports this until a plot is asked for."""

import math
from typing import Any

from matplotlib import pyplot
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.legend import Legend
from matplotlib.transforms import ScaledTranslation

from vcqr._result.views.layout import Layout
from vcqr._result.views.panel import MARGIN, draw_panel

_LEGEND: dict[str, Any] = {"fontsize": "small", "frameon": False}
_GAP = 0.08  # between a legend and the data, in inches
_MOST_HEADROOM = 0.5  # the share of an Axes that its legend may take from the data


def draw(layout: Layout) -> Axes:
    """Draw into its Axes or a new figure, and return the first Axes."""
    if not isinstance(layout.ax, Axes | None):
        raise ValueError(f"ax must be one matplotlib Axes, not {layout.ax!r:.60}.")
    axes = [layout.ax] if layout.ax else _new_axes(layout)
    entries = {
        handle.get_label(): handle
        for panel, own in zip(layout.panels, axes, strict=True)
        for handle in draw_panel(layout, panel, own)
    }
    first, handles = axes[0], list(entries.values())
    if len(axes) > 1:
        _drop_repeated_labels(layout, axes)
        _widest_legend(first.figure, handles, loc="outside lower center")
        # Callers may reach for the legend of the Axes that they are given.
        first.legend(handles=handles, **_LEGEND).set_visible(False)
    elif layout.kind == "map":  # No corner is free, and the title is above.
        below = first.transAxes + ScaledTranslation(0, -0.5, first.figure.dpi_scale_trans)
        place = {"bbox_to_anchor": (0.5, 0), "bbox_transform": below}
        _widest_legend(first, handles, loc="upper center", **place)
    elif layout.kind == "heatmap":  # No corner is free.
        _widest_legend(first, handles, loc="lower left", bbox_to_anchor=(0, 1), borderaxespad=0)
    else:
        _make_headroom(first, _widest_legend(first, handles, loc="upper center"), layout.kind)
    return first


def _new_axes(layout: Layout) -> list[Axes]:
    count, columns = len(layout.panels), layout.columns
    rows, forest = math.ceil(count / columns), layout.kind == "forest"
    width, height = (7, 4.4) if count == 1 else (4.6 if layout.kind == "heatmap" else 3.3, 2.7)
    if layout.kind == "map":
        width, height = (7, 6) if count == 1 else (4.6, 3.6)
    if forest:
        series = layout.panels[0].series
        height = min(1.8 + 0.22 * len(series[0].table["target"]) * (1 + len(series)) / 2, 40)
    size = width * columns + 0.6 * (count > 1), height * rows + 0.7 * (count > 1)
    figure = pyplot.figure(figsize=size, layout="constrained")
    grid = figure.subplots(
        rows, columns, squeeze=False, sharex=forest, sharey=forest or layout.shared
    )
    for spare in range(count, grid.size):
        grid.flat[spare].remove()
        grid.flat[spare - columns].tick_params(labelbottom=True)
    return list(grid.flat[:count])


def _drop_repeated_labels(layout: Layout, axes: list[Axes]) -> None:
    for number, ax in enumerate(axes):
        ax.title.set_fontsize("medium")
        if number + layout.columns < len(axes):
            ax.set_xlabel("")
        if number % layout.columns and ax.get_ylabel() == axes[number - 1].get_ylabel():
            ax.yaxis.label.set_visible(False)


def _widest_legend(owner: Any, handles: list[Artist], **place: Any) -> Legend:
    """Give an Axes or a figure a legend in as few rows as its width allows."""
    for columns in range(min(len(handles), 8), 0, -1):
        legend = owner.legend(handles=handles, ncols=columns, **_LEGEND, **place)
        if columns == 1 or legend.get_window_extent().width <= owner.bbox.width:
            break
        legend.remove()
    return legend


def _make_headroom(ax: Axes, legend: Legend, kind: str) -> None:
    """Extend the vertical axis until the legend lies above the data."""
    pixels = ax.bbox.y1 - legend.get_window_extent().y0 + _GAP * ax.figure.dpi
    share = min(pixels / ax.bbox.height, _MOST_HEADROOM)
    if kind == "forest":
        bottom, top = ax.get_ylim()
        ax.set_ylim(bottom, bottom + (top - bottom) / (1 - share))
        return
    # Moving the data's limits, not the view's, leaves later drawing free to extend the view.
    low, high = ax.dataLim.intervaly
    filled = min(1, (1 + 2 * MARGIN) * (1 - share) - MARGIN)
    ax.dataLim.intervaly = low, low + (high - low) / filled
    ax.autoscale_view()

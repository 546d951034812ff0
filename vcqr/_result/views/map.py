"""Draw an effect over two index columns, as a tile around each point."""

import math

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.ticker import MaxNLocator, ScalarFormatter
from scipy.spatial import HalfspaceIntersection, KDTree

from vcqr._input.metric import unwrap
from vcqr._input.plane_scale import Scale
from vcqr._result.printing.labels import points_by_axis
from vcqr._result.views.layout import Layout, Panel
from vcqr._result.views.marks import MISSING_CELL, index_axis, mark_cells, plain
from vcqr._types import Floats

_MOST_ELONGATED = 10  # Axes whose ranges differ by more are taken to have different units.
_REACH = 0.6  # of the usual spacing: a tile stops there, so that empty land stays blank
_NEIGHBOURS = 12
_FULL_SIZE_MARKS = 150  # With more points, marks of full size would hide the colours.


def draw_map(layout: Layout, panel: Panel, ax: Axes) -> list[Artist]:
    scale, estimates = layout.result._scale, panel.series[0].table["estimate"]

    chosen = [points[layout.points] for points in points_by_axis(layout.result)]
    x, y = map(index_axis, scale.axes, chosen, (ax.xaxis, ax.yaxis))
    x, y = unwrap(np.column_stack([x, y]), scale.longitude).T
    tiles = PolyCollection(_tiles(np.column_stack([x, y])), array=estimates, antialiased=False)
    name, low, high = _colours(layout, panel)
    tiles.set(cmap=name, clim=(low, high), linewidth=0)
    tiles.set_cmap(tiles.get_cmap().with_extremes(bad=MISSING_CELL))
    ax.add_collection(tiles)
    ax.margins(0.02)
    ax.autoscale_view()
    ax.set_aspect(_aspect(scale, x, y) or "auto")
    for own, axis in zip(scale.axes, (ax.xaxis, ax.yaxis), strict=True):
        if own.origin is None and not own.is_labelled:
            axis.set_major_formatter(ScalarFormatter(useOffset=False))
            axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    beyond = ("neither", "min", "max", "both")[
        (estimates < low).any() + 2 * (estimates > high).any()
    ]
    bar = ax.inset_axes((1.03, 0, 0.04, 1))
    ax.figure.colorbar(tiles, cax=bar, label=plain(panel.effect), extend=beyond)
    size = min(1, math.sqrt(_FULL_SIZE_MARKS / len(x))) * (1 if len(layout.panels) == 1 else 0.8)
    return mark_cells(layout, panel, ax, x, y, size)


def _colours(layout: Layout, panel: Panel) -> tuple[str, float, float]:
    """A colour map and its range, which the panels of one target share.

    Flagged estimates do not set the range, unless most are flagged.
    """
    tables = [other.series[0].table for other in layout.panels if other.effect == panel.effect]
    values, flagged = (
        np.concatenate([one[key] for one in tables]) for key in ("estimate", "flagged")
    )
    known = np.isfinite(values)
    values = (
        values[known & ~flagged] if (known & ~flagged).sum() > known.sum() / 2 else values[known]
    )
    if len(values) and np.ptp(values) and (values.min() > 0 or values.max() < 0):
        return "viridis", values.min(), values.max()
    reach = np.abs(values).max(initial=0) or 1
    return "RdBu_r", -reach, reach


def _aspect(scale: Scale, x: Floats, y: Floats) -> float | None:
    """The length of a vertical unit over that of a horizontal one; None if they do not compare."""
    if scale.longitude is not None:
        latitudes = (y, x)[scale.longitude]
        parallel = max(math.cos(math.radians((latitudes.min() + latitudes.max()) / 2)), 0.01)
        return (1 / parallel, parallel)[scale.longitude]
    shorter, longer = sorted([np.ptp(x), np.ptp(y)])
    alike = scale.axes[0].unit == scale.axes[1].unit and longer <= _MOST_ELONGATED * shorter
    return 1 if alike and not any(axis.levels for axis in scale.axes) else None


def _tiles(points: Floats) -> list[Floats]:
    """The corners of the part of a box around each point that is nearer to it than to any other."""
    extent = np.ptp(points, axis=0)
    unit = np.where(extent > 0, extent, extent.max() or 1)
    places = (points - points[0]) / unit
    distances, near = KDTree(places).query(places, 1 + _NEIGHBOURS)
    reach = np.full(2, 0.5)
    if len(points) > 1:
        # The steps to the four nearest points give a lattice's spacing along each axis.
        steps = np.abs(places[near[:, 1 : min(5, len(points))]] - places[:, None]).max(axis=1)
        reach = _REACH * np.maximum(np.median(steps, axis=0), np.median(distances[:, 1]))
    box = np.column_stack([np.vstack([np.eye(2), -np.eye(2)]), -np.tile(reach, 2)])
    tiles = []
    for point, place, others, apart in zip(points, places, near, distances, strict=True):
        others, apart = (values[(apart > 1e-9) & (apart < np.inf)] for values in (others, apart))
        borders = np.column_stack([(places[others] - place) / apart[:, None], -apart / 2])
        corners = HalfspaceIntersection(np.vstack([box, borders]), np.zeros(2)).intersections
        tiles.append(point + unit * corners[np.arctan2(*corners.T).argsort()])
    return tiles

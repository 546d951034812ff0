"""Manhattan and QQ plots. Nothing imports this until a plot is asked for."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from vcqr._result.views.marks import panel_grid
from vcqr._types import Floats

_PIXELS, _GENOME_WIDE = 1000, 5e-8


def draw(kind: str, table: dict[str, Any], columns: range, ax: Axes | None) -> Axes:
    ax = ax or panel_grid(1, 1, (5 if kind == "qq" else 9, 4.4))[0]
    ax.set_ylabel(r"$-\log_{10} p$")
    if kind == "qq":
        for name in ("p_value", "p_varying"):
            if len(p := np.sort(table[name][np.isfinite(table[name])])):
                _dots(ax, -np.log10((np.arange(len(p)) + 0.5) / len(p)), p, label=name)
        ax.axline((0, 0), slope=1, color="grey", linewidth=0.8)
        ax.set_xlabel(r"Expected $-\log_{10} p$")
        ax.legend(frameon=False)
        return ax
    x, starts = np.array(columns), [0]
    ax.set_xlabel("Variant")
    if (names := table.get("chromosome")) is not None:
        # A step back begins a new chromosome.
        x = np.diff(table["position"], prepend=0).clip(1).cumsum()
        starts += (np.flatnonzero(names[1:] != names[:-1]) + 1).tolist()
        ax.set_xticks([own.mean() for own in np.split(x, starts[1:])], names[starts])
        ax.set_xlabel("Chromosome")
    runs = np.searchsorted(starts, range(len(x)), "right")
    for parity in 1, 0:
        own = (runs % 2 == parity) & np.isfinite(table["p_value"])
        _dots(ax, x[own], table["p_value"][own])
    ax.axhline(-np.log10(_GENOME_WIDE), color="grey", linestyle="--", linewidth=0.8)
    return ax


def _dots(ax: Axes, x: Floats, p: Floats, **style: Any) -> None:
    """Of the points in one pixel, only one is drawn."""
    y = -np.log10(p.clip(1e-300))
    across = (x - x[:1]) / np.abs(x - x[:1]).max(initial=1)
    pixels = np.round(_PIXELS * across) * _PIXELS + np.round(_PIXELS / 3 * y / y.max(initial=1))
    _, kept = np.unique(pixels, return_index=True)
    ax.plot(x[kept], y[kept], ".", markersize=3, rasterized=True, **style)

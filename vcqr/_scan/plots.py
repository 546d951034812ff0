"""Manhattan and QQ plots. Nothing imports this until a plot is asked for."""

from typing import Any

import numpy as np
from matplotlib import pyplot
from matplotlib.axes import Axes

from vcqr._types import Floats

_PIXELS, _GENOME_WIDE = 700, 5e-8


def draw(kind: str, table: dict[str, Any], columns: range, ax: Axes | None) -> Axes:
    ax = ax or pyplot.figure(figsize=(7, 4.4), layout="constrained").gca()
    ax.set_ylabel(r"$-\log_{10} p$")
    if kind == "qq":
        for name in ("p_value", "p_varying"):
            if len(p := np.sort(table[name][np.isfinite(table[name])])):
                _dots(ax, -np.log10((np.arange(len(p)) + 0.5) / len(p)), p, label=name)
        ax.axline((0, 0), slope=1, color="grey")
        ax.set_xlabel(r"Expected $-\log_{10} p$")
        ax.legend()
        return ax
    x, runs = np.array(columns), np.zeros(len(columns))
    ax.set_xlabel("Variant")
    if (names := table.get("chromosome")) is not None:
        # Positions start again with each chromosome.
        x = np.diff(table["position"], prepend=0).clip(1).cumsum()
        runs = np.cumsum(names != np.roll(names, 1))
        _, firsts, counts = np.unique(runs, return_index=True, return_counts=True)
        ax.set_xticks(x[firsts + counts // 2], names[firsts])
        ax.set_xlabel("Chromosome")
    for parity in np.unique(runs % 2):
        _dots(ax, x[own := runs % 2 == parity], table["p_value"][own])
    ax.axhline(-np.log10(_GENOME_WIDE), color="grey", linestyle="--")
    return ax


def _dots(ax: Axes, x: Floats, p: Floats, label: str = "") -> None:
    """Of the points in one pixel, only one is drawn."""
    y = -np.log10(p.clip(1e-300))
    pixels = np.round(_PIXELS * x / (np.ptp(x) or 1)) + 1j * y.round(2)
    _, kept = np.unique(pixels, return_index=True)
    ax.plot(x[kept], y[kept], ".", markersize=3, rasterized=True, label=label)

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
    x, odd = np.array(columns, float), np.zeros(len(columns), bool)
    ax.set_xlabel("Chromosome" if "chromosome" in table else "Variant")
    if "chromosome" in table:
        names, first, codes = np.unique(table["chromosome"], True, True)
        start, middles = 0.0, []
        for k, code in enumerate(first.argsort()):
            positions = table["position"][own := codes == code]
            # A .bim with no map has positions of zero.
            positions = positions if np.ptp(positions) else x[own]
            x[own], odd[own] = start + positions - positions.min(), k % 2
            middles.append(start + np.ptp(positions) / 2)
            start += np.ptp(positions) + 1.0
        ax.set_xticks(middles, names[first.argsort()], fontsize="small")
    for own in (~odd, odd):
        own = own & np.isfinite(table["p_value"])
        _dots(ax, x[own], table["p_value"][own])
    ax.axhline(-np.log10(_GENOME_WIDE), color="grey", linestyle="--", linewidth=0.8)
    return ax


def _dots(ax: Axes, x: Floats, p: Floats, **style: Any) -> None:
    """Of the points in one pixel, only one is drawn."""
    y = -np.log10(p.clip(1e-300))
    across, up = (
        (_PIXELS * one / one.max(initial=1)).astype(int) for one in (x - x.min(initial=np.inf), y)
    )
    _, kept = np.unique(across * (_PIXELS + 1) + up // 3, return_index=True)
    ax.plot(x[kept], y[kept], ".", markersize=3, rasterized=True, **style)

"""Draw conditional quantiles as a reference chart. Nothing imports this until one is asked for."""

import math
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes

from vcqr._result.estimates import Predictions
from vcqr._result.printing.labels import even_width, percent, points_by_axis
from vcqr._result.views.marks import index_axis, mark, panel_grid, plain, worth_showing
from vcqr._types import Floats

_PANELS_ACROSS, _MOST_PANELS = 3, 24


def draw_chart(
    curves: Predictions, ends: Floats, level: float, band: bool, ax: Axes | None
) -> Axes:
    if not isinstance(ax, Axes | None):
        raise ValueError(f"ax must be one matplotlib Axes, not {ax!r:.60}.")
    names = [", ".join(f"{k} = {value}" for k, value in one.items()) for one in curves.profiles]
    pairs = [(q, k) for k in range(len(names)) for q in np.argsort(-curves.quantiles)]
    if curves._is_surface:
        return _maps(curves, pairs, names, ax)
    apart = ax is None and len(curves.quantiles) > 1 and curves._has_index
    axes = [ax] if ax is not None else _panels(len(names) if apart else 1)
    so_far = axes[0].dataLim.intervaly.copy()
    for k, name in enumerate(names):
        own = axes[k * apart]
        if curves._has_index:
            _along_index(curves, k, ends, "" if apart else name, own)
        else:
            errors = np.abs(ends[:, 0, k] - curves.estimate[:, 0, k, None]).T
            own.errorbar(
                curves.quantiles, curves.estimate[:, 0, k], errors, fmt="o", label=plain(name)
            )
            own.set_xlabel("Quantile")
        own.set_title(plain(name) * (apart or len(names) == 1))
    shown = worth_showing(curves.estimate, ends[..., 0], ends[..., 1])
    for own in axes if len(shown) else ():
        own.dataLim.intervaly = min(so_far[0], shown.min()), max(so_far[1], shown.max())
        own.autoscale_view()
    kind = "simultaneous bands" if band else "pointwise intervals"
    axes[0].set_ylabel(plain(curves.response_name))
    if axes[0].get_legend_handles_labels()[0]:
        title = f"With {percent(level)}\n{kind}"
        style: dict[str, Any] = {"fontsize": "small", "title_fontsize": "small", "frameon": False}
        entries = axes[0].get_legend_handles_labels()
        if ax is None:
            axes[0].figure.legend(*entries, title=title, loc="outside right center", **style)
        else:
            ax.legend(title=title, **style)
    return axes[0]


def _along_index(curves: Predictions, k: int, ends: Floats, name: str, ax: Axes) -> None:
    x = index_axis(curves._axes[0], curves.points, ax.xaxis)
    order, several = np.argsort(x), len(curves.quantiles) > 1
    for q in np.argsort(-curves.quantiles):
        tau, values = curves.quantiles[q], curves.estimate[q, order, k]
        style: dict[str, Any] = {"color": f"C{k}", "marker": "o" * (len(x) == 1)}
        if several:
            style |= {
                "color": colormaps["viridis"](0.9 * tau),
                "ls": ("-", "--", ":", "-.")[k % 4 * bool(name)],
            }
        label = ", ".join(filter(None, [name, f"quantile {tau:g}"]))
        ax.plot(x[order], values, label=plain(label), **style)
        ax.fill_between(x[order], *ends[q, order, k].T, color=style["color"], alpha=0.2, lw=0)
        flagged = curves.flagged[q, order, k] & np.isfinite(values)
        mark(ax, "flagged", x[order][flagged], values[flagged], 0.6, color=style["color"])


def _maps(
    curves: Predictions, pairs: list[tuple[Any, int]], names: list[str], ax: Axes | None
) -> Axes:
    if ax is not None and len(pairs) > 1:
        raise ValueError("A map shows one profile at one quantile, and several only without ax.")
    axes, known = [ax] if ax else _panels(len(pairs)), curves.estimate[np.isfinite(curves.estimate)]
    limits = {"vmin": known.min(), "vmax": known.max()} if len(known) else {}
    for own, (q, k) in zip(axes, pairs, strict=True):
        x, y = map(index_axis, curves._axes, points_by_axis(curves), (own.xaxis, own.yaxis))
        dots = own.scatter(x, y, c=curves.estimate[q, :, k], marker="s", **limits)
        flagged = curves.flagged[q, :, k]
        mark(own, "flagged", x[flagged], y[flagged], color="black")
        own.set_title(
            plain(", ".join(filter(None, [names[k], f"quantile {curves.quantiles[q]:g}"])))
        )
    axes[0].figure.colorbar(dots, ax=axes, label=plain(curves.response_name))
    return axes[0]


def _panels(count: int) -> list[Axes]:
    if count > _MOST_PANELS:
        raise ValueError(f"That would be {count} panels. Predict for fewer profiles, or pass ax.")
    columns = even_width(count, _PANELS_ACROSS)
    rows = math.ceil(count / columns)
    size = (7.6, 4.4) if count == 1 else (3.8 * columns + 1.5, 3.8 * rows)
    return panel_grid(count, columns, size, sharex=True, sharey=True)

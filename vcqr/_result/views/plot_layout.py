"""Decide what a plot shows: its kind, its panels, the cells of the table, and their labels."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import product
from math import prod
from typing import Any, Literal, NamedTuple

import numpy as np

from vcqr._covariance.bootstrap import DRAWS, SEED, read_draws
from vcqr._input.arrays import as_quantiles, check_choice
from vcqr._result import curves
from vcqr._result.estimates import Estimates, find_targets
from vcqr._result.printing.labels import even_width, point_labels
from vcqr._result.views.comparison import compared_results, relabelled, same_cells
from vcqr._result.views.table import Table, tidy

QUANTILE, POINT, TARGET = range(3)
# The axes of the result that each kind spreads out.
KINDS = {
    "index": (POINT,),
    "quantile": (QUANTILE,),
    "heatmap": (QUANTILE, POINT),
    "forest": (TARGET,),
    "map": (POINT,),
}
_MOST_CURVES, _MOST_FOREST_ROWS = 4, 30
_PANELS_ACROSS, _MOST_PANELS = 4, 48
_WILD_PANEL = 4  # times as wide as another panel's intervals


@dataclass(frozen=True, eq=False)
class Series:
    """One curve, map or set of bars: the table's columns over the axes that are spread out.

    With a band, there are also the columns "band_lower" and "band_upper".
    """

    label: str
    table: Table
    compared: bool


@dataclass(frozen=True, eq=False)
class Panel:
    """What one Axes shows."""

    title: str
    effect: str  # the label of the estimates' axis
    series: list[Series]


@dataclass(frozen=True, eq=False)
class Layout:
    """A plot, before it is drawn. Its text is not escaped.

    Attributes:
        points: The positions of those that are shown.
        panels: In reading order, `columns` to a row.
        shared: Which panels are in the same units: "all", those of a "row", or "none".
    """

    result: Estimates
    kind: str
    level: float
    points: list[int]
    panels: list[Panel]
    columns: int
    shared: Literal["all", "row", "none"]


class Choice(NamedTuple):
    """What the user selected along each axis of the result; None leaves it open."""

    quantile: Any
    at: Any
    target: Any


def lay_out(
    result: Estimates,
    kind: str | None,
    choice: Choice,
    *,
    level: float,
    band: bool | None,
    compare: Any,
    names: Mapping[str, str] | None,
    one_axes: bool,
) -> Layout:
    others = compared_results(result, compare)
    _check_arguments(result, kind, choice, band)
    source, result = result, relabelled(result, names, others)
    table = tidy(result, level)
    chosen = [
        _find_quantiles(result, choice.quantile),
        _find_points(result, choice.at),
        find_targets(source, choice.target, "target"),
    ]
    kind = kind or _choose_kind(chosen, compared=bool(others), surface=result._is_surface)
    stacked = [axis for axis in (TARGET, POINT, QUANTILE) if axis not in KINDS[kind]]
    for axis in stacked:
        # Targets have different units, so they share an Axes only on request.
        only_one = one_axes if axis == TARGET or kind == "map" else kind == "forest"
        if choice[axis] is None:
            chosen[axis] = _default(result, axis, chosen[axis], only_one or bool(others))
    note = ""
    if kind == "forest" and choice.target is None and len(result.targets) > _MOST_FOREST_ROWS:
        smallest = np.fmin.reduce(table["p_value"][np.ix_(*chosen)], axis=(QUANTILE, POINT))
        chosen[TARGET] = np.argsort(smallest, kind="stable")[:_MOST_FOREST_ROWS].tolist()
        note = f"the {_MOST_FOREST_ROWS} smallest p-values of {len(result.targets):,}"

    # Each axis with several entries is spread over panels, or else overlaid within one.
    varying = [axis for axis in stacked if len(chosen[axis]) > 1]
    too_many = prod(len(chosen[axis]) for axis in varying) > _MOST_PANELS
    overlaid = varying if one_axes or too_many else []
    lone = not overlaid and not others
    if kind == "heatmap" and not lone:
        raise ValueError(
            "A heat map shows one target of one result. It takes no compare, and several targets "
            f"(up to {_MOST_PANELS}) only without ax."
        )
    if kind == "map" and not lone:
        raise ValueError(
            "A map shows one target at one quantile of one result. It takes no compare, and "
            f"several targets or quantiles (up to {_MOST_PANELS}) only without ax."
        )
    if kind == "forest" and band:
        raise ValueError("band holds along curves, not across targets: a forest plot has none.")
    if band is None:
        band = lone and kind in ("index", "quantile", "map") and len(chosen[KINDS[kind][0]]) > 1
    if band:
        table |= _band(result, chosen[TARGET], level)

    blocks = {}
    for name, other in (others or {"": source}).items():
        own = table if other is source else tidy(other, level)
        cells = np.ix_(*(chosen if other is source else same_cells(source, chosen, other)))
        blocks[(names or {}).get(name, name)] = {key: values[cells] for key, values in own.items()}

    labels, panels = _labels(result, chosen), []
    for place in _positions(chosen, [axis for axis in stacked if axis not in overlaid]):
        words = {axis: labels[axis][position] for axis, position in place.items()}
        of_target = f" of {words[TARGET]}" if TARGET in words else ""
        if varying != [TARGET]:  # The label of the estimates' axis names the target already.
            words.pop(TARGET, None)
        series = [
            Series(
                _joined([*(labels[axis][position] for axis, position in cell.items()), name]),
                _cut(block, place | cell),
                compared=number > 0,
            )
            for cell in _positions(chosen, overlaid)
            for number, (name, block) in enumerate(blocks.items())
        ]
        title = _joined([*reversed(words.values()), note])
        panels.append(Panel(title, f"Effect{of_target} on {result.response_name}", series))
    columns, shared = _arrange(chosen, [] if overlaid else varying)
    groups = np.reshape(
        list(map(_typical_width, panels)), (-1, columns if shared == "row" else len(panels))
    )
    if kind in ("index", "quantile") and any(map(_has_wild, groups)):
        shared = "none"
    return Layout(result, kind, level, chosen[POINT], panels, columns, shared)


def _typical_width(panel: Panel) -> float:
    widths = np.ravel([series.table["upper"] - series.table["lower"] for series in panel.series])
    return float(np.median(widths[known])) if (known := np.isfinite(widths)).any() else np.nan


def _has_wild(widths: Any) -> bool:
    """Whether one of these panels would flatten the others, if they shared an axis."""
    return bool(np.fmax.reduce(widths) > _WILD_PANEL * np.fmin.reduce(widths))


def _check_arguments(
    result: Estimates, kind: str | None, choice: Choice, band: bool | None
) -> None:
    check_choice(kind, "kind", (None, *KINDS))
    check_choice(band, "band", (None, True, False))
    if not result._has_index and kind is not None and POINT in KINDS[kind]:
        raise ValueError(
            f'kind="{kind}" needs an index, but this result has none. Use "quantile" or "forest".'
        )
    if result._is_surface and kind in ("index", "heatmap"):
        raise ValueError(
            f'kind="{kind}" needs one index column, but this result has two. Use "map".'
        )
    if not result._is_surface and kind == "map":
        raise ValueError('kind="map" needs two index columns, but this result has one.')
    if not result._has_index and choice.at is not None:
        raise ValueError("at needs an index, but this result has none.")


def _positions(chosen: list[list[int]], axes: list[int]) -> list[dict[int, int]]:
    """Every combination of the chosen entries along these axes; the last varies fastest."""
    cells = product(*(range(len(chosen[axis])) for axis in axes))
    return [dict(zip(axes, cell, strict=True)) for cell in cells]


def _cut(block: Table, positions: dict[int, int]) -> Table:
    cut = tuple(positions.get(axis, slice(None)) for axis in range(3))
    return {name: values[cut] for name, values in block.items()}


def _joined(words: list[str]) -> str:
    return ", ".join(filter(None, words))


def _arrange(chosen: list[list[int]], axes: list[int]) -> tuple[int, Literal["all", "row", "none"]]:
    """A layout's `columns` and `shared`, from the axes that are spread over panels."""
    if len(axes) == 2:
        return len(chosen[axes[1]]), "row" if TARGET in axes else "all"
    count = len(chosen[axes[0]]) if axes else 1
    return even_width(count, _PANELS_ACROSS), "none" if TARGET in axes else "all"


def _choose_kind(chosen: list[list[int]], compared: bool, surface: bool) -> str:
    quantiles, points, targets = map(len, chosen)
    if targets > _MOST_CURVES or quantiles == points == 1:
        return "forest"
    if surface:
        return "map" if points > 1 else "quantile"
    if min(quantiles, points) > _MOST_CURVES and not compared:
        return "heatmap"
    return "index" if points >= quantiles else "quantile"


def _default(result: Estimates, axis: int, positions: list[int], only_one: bool) -> list[int]:
    """What to show of an axis that is neither spread out nor selected from."""
    if len(positions) <= _MOST_CURVES and not only_one:
        return positions
    if axis == QUANTILE:
        return [int(np.abs(result.quantiles - 0.5).argmin())]
    return [positions[len(positions) // 2 if axis == POINT else 0]]


def _find_quantiles(result: Estimates, quantile: Any) -> list[int]:
    """Positions in increasing order of the quantile."""
    wanted = np.sort(result.quantiles if quantile is None else as_quantiles(quantile, "quantile"))
    distance = np.abs(wanted[:, None] - result.quantiles)
    if len(absent := wanted[distance.min(axis=1) > 1e-9]):
        listed = ", ".join(f"{value:g}" for value in result.quantiles)
        raise ValueError(f"quantile has {absent[0]:g}, but the result's quantiles are {listed}.")
    return distance.argmin(axis=1).tolist()


def _find_points(result: Estimates, at: Any) -> list[int]:
    """The positions of the nearest points, each once, in order of the index."""
    if not result._has_index:
        return [0]
    numbers = result._scale.to_numbers(result.points, "at")
    points, positions = np.unique(numbers.reshape(len(numbers), -1), axis=0, return_index=True)
    if at is None:
        return positions.tolist()
    units = np.ptp(points, axis=0)
    steps = (
        (points - point) / np.where(units > 0, units, 1)
        for point in result._scale.to_numbers(at, "at")
    )
    nearest = [np.square(step).sum(axis=1).argmin() for step in steps]
    return positions[np.unique(nearest)].tolist()


def _labels(result: Estimates, chosen: list[list[int]]) -> list[list[str]]:
    points = point_labels(result)
    return [
        [f"quantile {result.quantiles[position]:g}" for position in chosen[QUANTILE]],
        [f"{result.index_name} = {points[one]}" * result._has_index for one in chosen[POINT]],
        [result.targets[position] for position in chosen[TARGET]],
    ]


def _band(result: Estimates, targets: list[int], level: float) -> Table:
    """`result.band`, sparing the other targets' draws: it skips those with no standard error."""
    std_error = np.full(result.std_error.shape, np.nan)
    std_error[..., targets] = result.std_error[..., targets]
    ends = curves.band(replace(result, std_error=std_error), level, *read_draws(DRAWS, SEED))
    return {"band_lower": ends[..., 0], "band_upper": ends[..., 1]}

"""Decide what a plot shows: its kind, the cells of the table, and their labels."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from vcqr._errors import require
from vcqr._input.arrays import as_quantiles, check_choice
from vcqr._result import simultaneous
from vcqr._result.estimates import Estimates, Labelled, find_targets
from vcqr._result.printing.labels import point_labels
from vcqr._result.printing.tables import Columns, Heading
from vcqr._result.views.comparison import compared_results, relabelled, same_cells
from vcqr._result.views.layout import KINDS, POINT, QUANTILE, TARGET, Layout
from vcqr._result.views.text import tidy

_MOST_CURVES, _MOST_FOREST_ROWS = 4, 30
_KINDS_BY_AXES = (
    ("forest", "quantile"),
    ("forest", "quantile", "heatmap", "index"),
    ("forest", "quantile", "map"),
)


def plot_effects(
    result: Estimates,
    kind: str | None,
    choice: tuple[Any, Any, Any],
    level: float,
    band: bool | None,
    compare: Any,
    names: Mapping[str, str] | None,
    ax: Any,
) -> Any:
    """`choice` has what the user selected of the quantiles, the points and the targets, or None."""
    others = compared_results(result, compare)
    _check_arguments(result, kind, choice[POINT], band)
    named = relabelled(result, names, others)
    chosen = [
        _find_quantiles(result, choice[QUANTILE]),
        _find_points(result, choice[POINT]),
        find_targets(result, choice[TARGET], "target"),
    ]
    # A factor's dummies count as one variable.
    factors = [own for own in result._terms.values() if {*own} <= {*chosen[TARGET]}]
    counts = list(map(len, chosen))
    counts[TARGET] -= sum(len(own) - 1 for own in factors) * (counts[POINT] > 1)
    kind = kind or _choose_kind(counts, bool(others), result._is_surface)
    for axis in {QUANTILE, POINT, TARGET}.difference(KINDS[kind]):
        # Targets have different units, so they share an Axes only on request.
        only_one = ax is not None if axis == TARGET or kind == "map" else kind == "forest"
        if choice[axis] is None and (only_one or others or counts[axis] > _MOST_CURVES):
            central = int(np.abs(result.quantiles - 0.5).argmin())
            chosen[axis] = [(central, chosen[POINT][len(chosen[POINT]) // 2], 0)[axis]]
    note = ""
    if kind == "forest" and choice[TARGET] is None and len(result.targets) > _MOST_FOREST_ROWS:
        smallest = np.fmin.reduce(result.p_value[np.ix_(*chosen)], axis=(QUANTILE, POINT))
        chosen[TARGET] = np.argsort(smallest, kind="stable")[:_MOST_FOREST_ROWS].tolist()
        note = f"the {_MOST_FOREST_ROWS} smallest p-values of {len(result.targets):,}"
    if kind == "forest" and band:
        raise ValueError("band holds along curves, not across targets: a forest plot has none.")

    tables = {}
    for name, other in (others or {"": result}).items():
        table = Heading.columns(*tidy(named if other is result else other, level))
        cells = chosen if other is result else same_cells(result, chosen, other)
        tables[(names or {}).get(name, name)] = _take(table, cells)
    labels = _labels(named, chosen, named.targets)
    layout = Layout(named, kind, level, tables, labels, chosen[POINT], ax, note=note)
    if band is None:
        band = (
            layout.is_lone and kind not in ("heatmap", "forest") and len(chosen[KINDS[kind][0]]) > 1
        )
    if band:  # It skips the targets that have no standard error, which spares their draws.
        errors = np.where(
            np.isin(range(len(result.targets)), chosen[TARGET]), result.std_error, np.nan
        )
        ends = simultaneous.band(replace(result, std_error=errors), level)[np.ix_(*chosen)]
        next(iter(tables.values())).update(band_lower=ends[..., 0], band_upper=ends[..., 1])
    return _draw(layout)


def plot_chart(
    source: Labelled, table: Columns, profiles: list[str], level: float, band: bool, ax: Any
) -> Any:
    """Conditional quantiles. The highest comes first, as it lies at the top."""
    order = np.argsort(source.quantiles * (-1 if source._has_index else 1)).tolist()
    chosen = [order, _find_points(source, None), list(range(len(profiles)))]
    kind = ("quantile", "index", "map")[len(source._axes)]
    overlaid = () if kind == "map" else (QUANTILE if kind == "index" and order[1:] else TARGET,)
    parts = {"": _take(table, chosen)}, _labels(source, chosen, profiles), chosen[POINT], ax
    interval = "simultaneous band" if band else "pointwise interval"
    return _draw(Layout(source, kind, level, *parts, overlaid, is_chart=True, interval=interval))


def _draw(layout: Layout) -> Any:
    if layout.kind in ("heatmap", "map") and not layout.is_lone:
        raise ValueError(
            f"A {layout.kind.replace('heat', 'heat ')} shows one target or profile of one result, "
            "and a map one quantile. It takes no compare, and up to 48 of those only without ax."
        )
    require("matplotlib", "plot")
    from vcqr._result.views.figure import draw

    return draw(layout)


def _take(table: Columns, chosen: list[list[int]]) -> Columns:
    return {name: values[np.ix_(*chosen)] for name, values in table.items()}


def _check_arguments(result: Estimates, kind: str | None, at: Any, band: bool | None) -> None:
    check_choice(kind, "kind", (None, *KINDS))
    check_choice(band, "band", (None, True, False))
    if kind and kind not in (allowed := _KINDS_BY_AXES[len(result._axes)]):
        need = ("an index", "two index columns", "one index column")[len(result._axes)]
        raise ValueError(
            f'kind="{kind}" needs {need}, but this result has {len(result._axes) or "none"}. '
            f'Use "{allowed[-1]}".'
        )
    if at is not None and not result._has_index:
        raise ValueError("at needs an index, but this result has none.")


def _choose_kind(counts: list[int], compared: bool, surface: bool) -> str:
    quantiles, points, targets = counts
    if targets > _MOST_CURVES or quantiles == points == 1:
        return "forest"
    if surface:
        return "map" if points > 1 else "quantile"
    if min(quantiles, points) > _MOST_CURVES and not compared:
        return "heatmap"
    return "index" if points >= quantiles else "quantile"


def _find_quantiles(result: Estimates, quantile: Any) -> list[int]:
    """Positions in increasing order of the quantile."""
    wanted = np.sort(result.quantiles if quantile is None else as_quantiles(quantile, "quantile"))
    distance = np.abs(wanted[:, None] - result.quantiles)
    if len(absent := wanted[distance.min(axis=1) > 1e-9]):
        listed = ", ".join(f"{value:g}" for value in result.quantiles)
        raise ValueError(f"quantile has {absent[0]:g}, but the result's quantiles are {listed}.")
    return distance.argmin(axis=1).tolist()


def _find_points(result: Labelled, at: Any) -> list[int]:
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


def _labels(result: Labelled, chosen: list[list[int]], targets: Sequence[str]) -> list[list[str]]:
    points = point_labels(result)
    return [
        [f"quantile {result.quantiles[position]:g}" for position in chosen[QUANTILE]],
        [f"{result.index_name} = {points[one]}" * result._has_index for one in chosen[POINT]],
        [targets[position] for position in chosen[TARGET]],
    ]

"""A plot before it is drawn: its panels, and the curves, maps or bars in each."""

from dataclasses import dataclass
from itertools import product
from typing import Any, Literal, NamedTuple

import numpy as np

from vcqr._memo import cached
from vcqr._result.estimates import Labelled
from vcqr._result.printing.labels import even_width
from vcqr._result.printing.tables import Columns

QUANTILE, POINT, TARGET = range(3)
# The axes of the result that each kind spreads out.
KINDS = {
    "index": (POINT,),
    "quantile": (QUANTILE,),
    "heatmap": (QUANTILE, POINT),
    "forest": (TARGET,),
    "map": (POINT,),
}
_PANELS_ACROSS, _MOST_PANELS = 4, 48
_WILD_PANEL = 4  # times as wide as another panel's intervals


class Series(NamedTuple):
    """One curve, map or set of bars: the table's columns over the axes that are spread out.

    With a band, there are also the columns "band_lower" and "band_upper".
    """

    label: str
    table: Columns
    compared: bool


class Panel(NamedTuple):
    """What one Axes shows."""

    title: str
    effect: str  # the label of the estimates' axis
    series: list[Series]


@dataclass(frozen=True, eq=False)
class Layout:
    """Its text is not escaped.

    Attributes:
        interval: What "lower" and "upper" are the ends of.
        tables: By the name of each result, its columns at the chosen quantiles, points and targets.
        labels: Of those, along each axis. `points` has the positions of the points.
        overlaid: Axes whose entries share an Axes; with `ax`, or with too many panels, all do.
        is_chart: Whether it shows quantiles of the response, with profiles in place of targets.
    """

    result: Labelled
    kind: str
    level: float
    tables: dict[str, Columns]
    labels: list[list[str]]
    points: list[int]
    ax: Any
    overlaid: tuple[int, ...] = ()
    note: str = ""
    is_chart: bool = False
    interval: str = "pointwise interval"

    @cached
    def _varying(self) -> list[int]:
        """The axes with several entries that the kind does not spread out."""
        stacked = (axis for axis in (TARGET, POINT, QUANTILE) if axis not in KINDS[self.kind])
        return [axis for axis in stacked if self.labels[axis][1:]]

    @cached
    def _apart(self) -> list[int]:
        """Those of them whose entries get a panel each."""
        axes = [axis for axis in self._varying if axis not in self.overlaid]
        return axes if self.ax is None and len(self._cells(axes)) <= _MOST_PANELS else []

    @property
    def is_lone(self) -> bool:
        """Whether each series has a panel to itself."""
        return self._apart == self._varying and len(self.tables) == 1

    @property
    def columns(self) -> int:
        """Of the grid of panels."""
        counts = [len(self.labels[axis]) for axis in self._apart] or [1]
        return counts[1] if counts[1:] else even_width(counts[0], _PANELS_ACROSS)

    @property
    def shared(self) -> Literal["all", "row", "none"]:
        """Which panels have one scale: those in the same units, unless one would flatten others."""
        by_row = TARGET in self._apart and not self.is_chart
        if by_row and not self._apart[1:]:
            return "none"
        widths = np.reshape(
            list(map(_typical_width, self.panels)), (-1, self.columns) if by_row else (1, -1)
        )
        is_wild = np.fmax.reduce(widths, axis=1) > _WILD_PANEL * np.fmin.reduce(widths, axis=1)
        if self.kind in ("index", "quantile") and is_wild.any():
            return "none"
        return "row" if by_row else "all"

    @cached
    def panels(self) -> list[Panel]:
        """In reading order."""
        overlaid, panels = [axis for axis in self._varying if axis not in self._apart], []
        fixed = [a for a in (TARGET, POINT, QUANTILE) if a not in (*KINDS[self.kind], *overlaid)]
        for place in self._cells(fixed):
            words, effect = self._words(place), self.result.response_name
            if not self.is_chart:
                effect = f"Effect{f' of {words[TARGET]}' if TARGET in words else ''} on {effect}"
                if self._varying != [TARGET]:  # That label names the target already.
                    words.pop(TARGET, None)
            series = [
                Series(_joined(*self._words(cell).values(), name), _cut(table, place | cell), k > 0)
                for cell in self._cells(overlaid)
                for k, (name, table) in enumerate(self.tables.items())
            ]
            panels.append(Panel(_joined(*reversed(words.values()), self.note), effect, series))
        return panels

    def _cells(self, axes: list[int]) -> list[dict[int, int]]:
        """Every combination of the entries along these axes; the last varies fastest."""
        cells = product(*(range(len(self.labels[axis])) for axis in axes))
        return [dict(zip(axes, cell, strict=True)) for cell in cells]

    def _words(self, cell: dict[int, int]) -> dict[int, str]:
        return {axis: self.labels[axis][position] for axis, position in cell.items()}


def _typical_width(panel: Panel) -> float:
    widths = np.ravel([series.table["upper"] - series.table["lower"] for series in panel.series])
    return float(np.median(widths[known])) if (known := np.isfinite(widths)).any() else np.nan


def _cut(table: Columns, positions: dict[int, int]) -> Columns:
    cut = tuple(positions.get(axis, slice(None)) for axis in range(3))
    return {name: values[cut] for name, values in table.items()}


def _joined(*words: str) -> str:
    return ", ".join(filter(None, words))

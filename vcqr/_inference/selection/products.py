"""Columns that are the product of two others, as squares and interactions are.

Shifting a variable adds multiples of the factors to its powers and products. So a model that has a
product only together with its factors is the same wherever the variables have their origins. The
factors are found from the values, so that arrays are treated as formulas are.
"""

from dataclasses import dataclass, field
from itertools import islice

import numpy as np

from vcqr._inference.windows.window import Sample
from vcqr._types import Floats, Positions

_SAMPLED, _PROBES = 512, 12  # rows to check a pair on, and rows to find it by
_MOST_PAIRS = 8
_REMEMBERED = 4
_ROUNDING = 1e-5  # relative; it allows for single precision


@dataclass(frozen=True, eq=False)
class Products:
    """`rows` are those to look at."""

    sample: Sample
    rows: Positions
    _known: dict[int, list[int]] = field(default_factory=dict)
    _usual: dict[bytes, tuple[Floats, Positions]] = field(default_factory=dict)

    def factors(self, column: int) -> list[int]:
        """The other columns that are a factor of this one."""
        if column not in self._known:
            self._known[column] = self._find(column)
        return self._known[column]

    def _marks(self, probes: Positions) -> tuple[Floats, Positions]:
        """A weighted sum of each column's logarithms on these rows, and the finite ones' order."""
        if (key := probes.tobytes()) in self._usual:
            return self._usual[key]
        everything = np.arange(self.sample.X.shape[1])
        marks = np.zeros(len(everything))
        with np.errstate(divide="ignore"):
            for place, row in enumerate(probes[:, None]):
                marks += np.log(np.abs(self.sample.read(row, everything)[:, 0])) / (1 + place)
        order = np.flatnonzero(np.isfinite(marks))
        found = marks, order[marks[order].argsort()]
        if len(self._usual) < _REMEMBERED:  # All columns without zeros have the same probes.
            self._usual[key] = found
        return found

    def _find(self, column: int) -> list[int]:
        """Logarithms turn products into sums, and sorting shows which pairs add up."""
        rows = self.rows[:: max(1, len(self.rows) // _SAMPLED)]
        [own] = self.sample.read(rows, np.array([column]))
        nonzero = rows[own != 0]
        if len(nonzero) < _PROBES // 2:
            return []
        marks, order = self._marks(nonzero[:: max(1, len(nonzero) // _PROBES)][:_PROBES])
        order = order[order != column]
        ascending = marks[order]
        rest = marks[column] - ascending[: ascending.searchsorted(marks[column] / 2 + _ROUNDING)]
        starts, ends = (ascending.searchsorted(rest + side * _ROUNDING) for side in (-1, 1))
        pairs = (
            (first, second)
            for first in np.flatnonzero(ends > starts).tolist()
            for second in range(max(first, starts[first]), ends[first])
        )
        found: set[int] = set()
        for pair in islice(pairs, _MOST_PAIRS):
            values = self.sample.read(rows, order[list(pair)])
            matches = (np.abs(values[0] * values[1] - own) <= _ROUNDING * np.abs(own)).all()
            if matches and np.ptp(values, axis=1).all():
                found.update(order[list(pair)].tolist())
        return sorted(found)

"""Columns that are the product of two others, as squares and interactions are.

Shifting a variable adds multiples of the factors to its powers and products. So a model that has a
product only together with its factors is the same wherever the variables have their origins. The
factors are found from the values, so that arrays are treated as formulas are.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from vcqr._kernels import forward
from vcqr._local.sample import Sample
from vcqr._types import Floats, Positions

_SAMPLED, _PROBES = 512, 12  # rows to check a pair on, and rows to find it by
_MOST_SUSPECTS, _MOST_PAIRS = 4096, 8
_ROUNDING = 1e-5  # relative; it allows for single precision


class _Marks(NamedTuple):
    """A weighted sum of each column's logarithms on a few rows, and the finite ones in order."""

    values: Floats
    order: Positions
    ascending: Floats

    def adding_up_to(self, column: int) -> Positions:
        """(pairs, 2) other columns whose marks have about this one's as their sum."""
        places = forward.pairs_adding_up(
            self.ascending,
            self.values[column],
            slack=_ROUNDING,
            each=_MOST_PAIRS,
            most=_MOST_SUSPECTS,
        )
        pairs = self.order[places]
        return pairs[(pairs != column).all(axis=1)]


@dataclass(frozen=True, eq=False)
class Products:
    """`rows` are those to look at."""

    sample: Sample
    rows: Positions
    _known: dict[int, list[int]] = field(default_factory=dict)

    def factors(self, column: int) -> list[int]:
        """The other columns that are a factor of this one."""
        if column not in self._known:
            self._known[column] = self._find(column)
        return self._known[column]

    @cached_property
    def _sampled(self) -> Positions:
        return self.rows[:: max(1, len(self.rows) // _SAMPLED)]

    @cached_property
    def _usual_marks(self) -> _Marks:
        """Those for any column without zeros."""
        return self._marks(self._sampled)

    def _marks(self, rows: Positions) -> _Marks:
        possible = np.arange(self.sample.X.shape[1])
        marks = np.zeros(len(possible))
        with np.errstate(divide="ignore"):
            for place, row in enumerate(rows[:: max(1, len(rows) // _PROBES)][:_PROBES, None]):
                marks[possible] += np.log(np.abs(self.sample.read(row, possible)[:, 0])) / (
                    1 + place
                )
                possible = possible[np.isfinite(marks[possible])]  # A zero rules a column out.
        order = possible[marks[possible].argsort()]
        return _Marks(marks, order, marks[order])

    def _find(self, column: int) -> list[int]:
        """Logarithms turn products into sums, and sorting shows which pairs add up."""
        rows = self._sampled
        [own] = self.sample.read(rows, np.array([column]))
        nonzero = rows[own != 0]
        if len(nonzero) < _PROBES // 2:
            return []
        marks = self._usual_marks if len(nonzero) == len(rows) else self._marks(nonzero)
        pairs = marks.adding_up_to(column)
        for checked in (nonzero[-2:], rows):
            if not len(pairs):
                return []
            values = self.sample.read(checked, np.append(pairs, column))
            own, first, second = values[-1], values[:-1:2], values[1::2]
            matches = (np.abs(first * second - own) <= _ROUNDING * np.abs(own)).all(axis=1)
            if checked is rows:
                matches &= (np.ptp(first, axis=1) > 0) & (np.ptp(second, axis=1) > 0)
            pairs = pairs[matches][:_MOST_PAIRS]
        return np.unique(pairs).tolist()

"""Find a lagged response among the covariates of a panel, which biases fixed effects (Nickell)."""

from typing import NamedTuple

import numpy as np

from vcqr._input.arrays import read_block
from vcqr._input.data import Data
from vcqr._types import Array, Floats, Positions
from vcqr._vectors import BLOCK_CELLS, unit_length

_UNITS, _ROWS_EACH = 40, 8  # that are looked at
_FEWEST_PAIRS = 12


class Lag(NamedTuple):
    """A covariate that is the response in another row of the same unit, of these fixed effects."""

    covariate: int
    name: str
    units: Positions


def find_lag(data: Data) -> Lag | None:
    for units in data.fixed_effects:
        counts = np.bincount(units)
        chosen = np.flatnonzero(counts > 1)
        chosen = chosen[:: max(1, len(chosen) // _UNITS)]
        by_unit = [np.flatnonzero(units == unit) for unit in chosen]
        if sum(len(rows[:_ROWS_EACH]) - 1 for rows in by_unit) < _FEWEST_PAIRS:
            continue
        rows = np.concatenate([own[:_ROWS_EACH] for own in by_unit])
        count = BLOCK_CELLS // len(rows)
        for first in range(0, data.X.shape[1], count):
            block = read_block(data.X, rows, slice(first, first + count))
            found = _follows_neighbour(block, data.y[rows], units[rows])
            found |= _recurs_in_unit(block, data.y, rows, by_unit)
            if found.any():
                covariate = first + int(found.argmax())
                return Lag(covariate, data.names[covariate], units)
    return None


def _follows_neighbour(block: Floats, y: Floats, units: Positions) -> Array:
    """Which columns rise with the response of the row before or after, on whatever scale."""
    from scipy.stats import rankdata  # It is slow to import, and only panels need it.

    before = np.flatnonzero(units[1:] == units[:-1])

    def correlations(own: Positions, other: Positions) -> Floats:
        ranks = rankdata(np.c_[y[other], block[own]].T, axis=1) - (len(own) + 1) / 2
        ranks = unit_length(ranks)
        return (ranks[1:] * ranks[0]).sum(axis=1)

    lagged = np.maximum(correlations(before + 1, before), correlations(before, before + 1))
    return 1 - lagged < np.minimum(1e-3, (1 - correlations(before, before)) / 10)


def _recurs_in_unit(block: Floats, y: Floats, rows: Positions, by_unit: list[Positions]) -> Array:
    """Which columns mostly hold the responses of their unit's other rows, in whatever order."""
    hits, first = np.zeros((2, block.shape[1])), 0
    for own, other in zip(by_unit, by_unit[1:] + by_unit[:1], strict=True):
        part = slice(first, first := first + len(own[:_ROWS_EACH]))
        values = block[part].astype(np.float32)
        differs = values != y[rows[part], None].astype(np.float32)
        # Another unit's responses tell how often that happens by chance.
        hits += [
            (np.isin(values, y[one].astype(np.float32)) & differs).sum(0) for one in (own, other)
        ]
    return (hits[0] > len(rows) / 3) & (hits[1] < hits[0] / 5)

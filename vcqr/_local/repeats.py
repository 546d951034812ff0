"""Rows that are repeated within a cluster."""

import numpy as np

from vcqr._input.data import Data
from vcqr._types import Floats
from vcqr._vectors import BLOCK_CELLS


def merge_repeats(data: Data) -> Floats | None:
    """Return the weights, with each copy's moved to the row it repeats in its cluster.

    The fit is the same either way. But bandwidths, penalties and the density estimate count rows,
    and a copy brings no information.
    """
    if not data.clusters:
        return data.weights
    keys = [data.y, *data.axes, *data.clusters, *([] if data.time is None else [data.time])]
    order = np.lexsort(keys)
    same = np.ones(len(order) - 1, dtype=bool)
    for key in keys:
        same &= key[order[1:]] == key[order[:-1]]
    pairs = np.flatnonzero(same)
    if not len(pairs):
        return data.weights
    for block in np.array_split(pairs, 1 + len(pairs) * data.X.shape[1] // BLOCK_CELLS):
        differences = (data.X[order[block]] != data.X[order[block + 1]]).sum(axis=1)
        same[block] = differences == 0
    starts = np.flatnonzero(np.append(True, ~same))
    weights = np.ones(len(order)) if data.weights is None else data.weights
    merged = np.zeros(len(order))
    merged[order[starts]] = np.add.reduceat(weights[order], starts)
    return merged * (np.count_nonzero(merged) / merged.sum())

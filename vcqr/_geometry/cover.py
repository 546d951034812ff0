"""The default points over two indices: a lattice, less the cells where there are no data."""

import numpy as np
from scipy.spatial import KDTree

from vcqr._geometry.weighted import weighted_quantile
from vcqr._types import Floats
from vcqr._vectors import squares

_TAILS = 0.01  # of the weight, at each end of each axis, lies beyond the lattice
_SPARSE = 0.1  # of the mean weight of a cell: one with less gets no point
_OFF_CENTRE = 0.2  # of a cell's side: rows whose mean is further out fill only a part of it
_CROWDED = 0.4  # of a cell's side
_FINER, _MOST_STEPS = 1.15, 12


def covering_points(places: Floats, weights: Floats, count: int) -> Floats:
    """About `count` points, each in a cell of its own.

    The point is the cell's centre. If the rows lie to one side, as on a shore or along a road, it
    is the place of the row that is nearest to their mean.
    """
    values = np.unique(places, axis=0)
    if len(values) <= count:
        return values
    low, high = np.transpose(
        [weighted_quantile(axis, weights, np.array([_TAILS, 1 - _TAILS])) for axis in places.T]
    )
    inside = ((low <= places) & (places <= high)).all(axis=1)
    places, weights = places[inside], weights[inside]
    # The margin keeps whole numbers off the borders of cells, where rounding would place them.
    extent = np.where(high > low, high - low, 1) * (1 + 1e-6)
    low = low - 3e-7 * extent
    most = [len(np.unique(axis)) for axis in places.T]
    for step in range(_MOST_STEPS):
        sides = np.minimum(round(count**0.5 * _FINER**step), most)
        corners, within = np.divmod((places - low) / extent * sides, 1)
        cells = (corners[:, 0] * sides[1] + corners[:, 1]).astype(np.intp)
        held = np.bincount(cells, weights)
        kept = np.flatnonzero(held > _SPARSE * weights.sum() / count)
        if len(kept) >= 0.8 * count:
            break
    means = np.transpose([np.bincount(cells, weights * axis) for axis in within.T])
    means /= np.maximum(held, 1e-300)[:, None]
    # Each kept cell's row that is nearest to its mean. Ties go by place, not by the rows' order.
    order = np.lexsort((*places.T, squares(within - means[cells]).round(9), cells))
    nearest = order[cells[order].searchsorted(kept)]
    # A cell that a lake or a river runs through has its mean where there is no row.
    centred = np.abs(np.hstack([means[kept], within[nearest]]) - 0.5).max(axis=1) < _OFF_CENTRE
    centres = low + (corners[nearest] + 0.5) * extent / sides
    points = np.where(centred[:, None] & (sides < most), centres, places[nearest])
    # Rows on both sides of a border can draw two points together. The fuller cell keeps its own.
    pairs = KDTree((points - low) / extent * sides).query_pairs(_CROWDED, output_type="ndarray")
    lighter = pairs[np.arange(len(pairs)), held[kept][pairs].round(9).argmin(axis=1)]
    return np.delete(points, lighter, axis=0)

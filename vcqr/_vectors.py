"""Small operations on vectors, without BLAS. They lie along the last axis unless said otherwise."""

import numpy as np

from vcqr._types import Floats, Mask, Positions

BLOCK_CELLS = 1 << 19  # Larger arrays are worked through in blocks, which then stay in the cache.


def squares(vectors: Floats) -> Floats:
    """The squared length of each vector."""
    return np.einsum("...i,...i->...", vectors, vectors)


def unit_length(vectors: Floats) -> Floats:
    """A vector of zeros stays so."""
    return vectors / np.sqrt(np.maximum(squares(vectors), 1e-300))[..., None]


def unit_direction(vector: Floats) -> Floats:
    """`unit_length` for a vector in the user's units, whose squares might overflow."""
    return unit_length(vector / (np.abs(vector).max() or 1))


def effective_size(weights: Floats) -> float:
    """Kish's (sum w)^2 / sum w^2."""
    return float(weights.sum() ** 2 / np.square(weights).sum()) if len(weights) else 0.0


def number_groups(labels: Positions) -> tuple[Positions, Positions]:
    """The distinct labels, and each one's position among them. Dense ones need no sorting."""
    if labels.max(initial=0) > 16 * len(labels):
        return np.unique(labels, return_inverse=True)
    present = np.bincount(labels) > 0
    return np.flatnonzero(present), (present.cumsum() - 1)[labels]


def uncross(values: Floats, quantiles: Floats, fixed: Mask | bool = False) -> Floats:
    """Sorted along the first axis to rise with the quantiles. NaN and `fixed` ones stay put."""
    order = np.argsort(quantiles, kind="stable")
    ordered = np.moveaxis(values[order], 0, -1).copy()
    free = np.moveaxis(~(np.isnan(values) | fixed)[order], 0, -1)
    ascending = np.sort(np.where(free, ordered, np.nan), axis=-1)
    ordered[free] = ascending[~np.isnan(ascending)]
    return np.moveaxis(ordered, -1, 0)[order.argsort()]

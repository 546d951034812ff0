"""Which of a window's rows are neighbours: those at the same or at adjacent places."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from vcqr._types import Floats, Positions

_ADJACENT = 6  # places around each, as in a honeycomb


@dataclass(frozen=True, eq=False)
class Neighbourhood:
    """`places` numbers each row's distinct place, and `pairs` is (2, count) adjacent ones."""

    places: Positions
    n_places: int
    pairs: Positions

    @classmethod
    def of(cls, offsets: Floats) -> "Neighbourhood":
        order = np.lexsort(offsets)
        ordered = offsets[:, order]
        new = np.append(True, (ordered[:, 1:] != ordered[:, :-1]).any(axis=0))
        places = np.empty(len(order), dtype=np.intp)
        places[order] = new.cumsum() - 1
        count = int(np.count_nonzero(new))
        own = np.arange(count)
        if len(offsets) == 1 or count <= _ADJACENT:
            return cls(places, count, np.array([own[1:], own[:-1]]))
        sites = ordered[:, new].T
        near = KDTree(sites, balanced_tree=False).query(sites, _ADJACENT + 1)[1][:, 1:]
        low, high = np.minimum(near, own[:, None]), np.maximum(near, own[:, None])
        return cls(places, count, np.array(np.divmod(np.unique(low * count + high), count)))

    def products(self, values: Floats) -> float:
        """The sum over all pairs of neighbours of the products of their values."""
        sums = np.bincount(self.places, values)
        first, second = sums[self.pairs]
        within = np.einsum("i,i", sums, sums) - np.einsum("i,i", values, values)
        return float(np.einsum("i,i", first, second) + within / 2)

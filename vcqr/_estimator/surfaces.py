"""Coefficient surfaces over two indices: the planes of the nearest points, blended."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from vcqr._estimator.curves import Curves
from vcqr._input.metric import Metric
from vcqr._types import Floats, Positions
from vcqr._vectors import squares

_BLENDED = 5


@dataclass(frozen=True, eq=False)
class Surfaces(Curves):
    """`points` is (n_points, 2), `lines` has two slopes, and `reaches` are in the `metric`."""

    metric: Metric

    def _neighbours(self, index: Floats) -> Iterator[tuple[Floats, Positions, Floats, Floats]]:
        """A point's share falls to zero as the next would replace it, so there are no jumps."""
        count = min(_BLENDED, len(self.points))
        tree = KDTree(self.metric.embed(self.points))
        distances, nearest = tree.query(self.metric.embed(index), count + 1)
        if count == len(self.points):
            distances[:, -1] = distances[:, -2] + self.reaches.max()
        shares = np.square(1 - distances[:, :-1] / distances[:, -1:]) + 1e-12
        shares /= shares.sum(axis=1, keepdims=True)
        order = np.argsort(nearest[:, :-1], axis=None, kind="stable")
        ends = np.bincount(nearest[:, :-1].ravel(), minlength=len(self.points)).cumsum()
        for k, own in enumerate(np.split(order, ends[:-1])):
            for start in range(0, len(own), self._block_rows):
                near, place = np.divmod(own[start : start + self._block_rows], count)
                steps = self.metric.offsets(index[near], self.points[k]).T
                steps /= np.maximum(np.sqrt(squares(steps)) / self.reaches[k], 1)[:, None]
                offsets = steps * self.metric.units_at(self.points[k])
                yield self.lines[k], near, shares[near, place, None], offsets

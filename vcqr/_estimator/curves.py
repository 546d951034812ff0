"""Coefficient curves: local lines at grid points, blended in between.

Between two points, both local models are evaluated at the row's own index value and their
predictions are mixed linearly. Interpolating the levels alone would evaluate each model at a pair
(x, u) that the data never shows when a column drifts with the index.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.spatial import KDTree

from vcqr._estimator.path import PenalisedFit
from vcqr._input.arrays import Matrix
from vcqr._input.metric import Metric
from vcqr._storage import Stored
from vcqr._types import Floats, Positions
from vcqr._vectors import BLOCK_CELLS, squares


@dataclass(frozen=True, eq=False)
class Curves(Stored):
    """The fitted model.

    Attributes:
        points: (n_points,) ascending.
        reaches: (n_points,) the distance beyond which a point's lines stay constant.
        columns: The covariates that any fit selected, ascending.
        lines: (n_points, 1 + len(columns), n_quantiles, 2) levels and slopes, intercept first.
        period: If the index wraps around.
    """

    points: Floats
    reaches: Floats
    columns: Positions
    lines: Floats
    period: float | None = field(default=None, kw_only=True)

    def predict(self, X: Matrix, index: Floats, rows: Positions | None = None) -> Floats:
        """(n_rows, n_quantiles) predictions for these rows, or for all."""
        rows = np.arange(len(index)) if rows is None else rows
        total = np.zeros((len(rows), self.lines.shape[2]))
        for lines, near, share, offset in self._neighbours(index[rows]):
            used = np.flatnonzero(lines[1:].any(axis=(1, 2)))
            columns, table = self.columns[used], lines[1 + used].reshape(len(used), lines[0].size)
            block = X[np.ix_(rows[near], columns)]
            local = (block @ table).reshape(len(near), *lines[0].shape) + lines[0]
            total[near] += share * (local[..., 0] + np.einsum("iqk,ik->iq", local[..., 1:], offset))
        return total

    def evaluate(self, index: Floats, n_covariates: int) -> tuple[Floats, Floats]:
        """Intercepts (n_quantiles, n_points) and coefficients (n_quantiles, n_points, p)."""
        total = np.zeros((self.lines.shape[2], len(index), self.lines.shape[1]))
        for lines, near, share, offset in self._neighbours(index):
            change = np.einsum("jqk,ik->qij", lines[..., 1:], offset)
            total[:, near] += share * (lines[..., 0].T[:, None] + change)
        coef = np.zeros((*total.shape[:2], n_covariates))
        coef[..., self.columns] = total[..., 1:]
        return total[..., 0], coef

    @property
    def _block_rows(self) -> int:
        return max(1, BLOCK_CELLS // self.lines.shape[1])

    def _neighbours(self, index: Floats) -> Iterator[tuple[Floats, Positions, Floats, Floats]]:
        """Each point's lines, with blocks of the rows they serve, their shares and offsets."""
        points, count = self.points, len(self.points)
        if self.period is not None:  # The first point comes again at the end.
            points = np.append(points, points[0] + self.period)
            index = points[0] + (index - points[0]) % self.period
        index = index.clip(points[0], points[-1])
        order = np.argsort(index)
        ordered, step = index[order], self._block_rows
        for k, point in enumerate(points):
            around = points[max(k - 1, 0) : k + 2]
            first, last = ordered.searchsorted(around[0]), ordered.searchsorted(around[-1], "right")
            for start in range(first, last, step):
                near = order[start : min(start + step, last)]
                offset = index[near, None] - point
                share = np.interp(offset, around - point, around == point)
                reach = self.reaches[k % count]
                yield self.lines[k % count], near, share, offset.clip(-reach, reach)


def stack_fits(fits: Sequence[Sequence[PenalisedFit]], n_terms: int) -> tuple[Positions, Floats]:
    """The `columns` and `lines` of `Curves`, from fits[point][quantile]."""
    columns = np.unique(np.concatenate([fit.columns for row in fits for fit in row]))
    lines = np.zeros((len(fits), 1 + len(columns), len(fits[0]), n_terms))
    for k, row in enumerate(fits):
        for q, fit in enumerate(row):
            own = np.append(0, 1 + columns.searchsorted(fit.columns))
            lines[k, own, q, : fit.lines.shape[1]] = fit.lines
    return columns, lines


_BLENDED = 5  # Over two indices, the planes of this many nearest points are blended.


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

"""The data near one index point, as the kernels want it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from vcqr import _calibration as calibration
from vcqr._covariance.independent import Covariance
from vcqr._kernels import passes
from vcqr._kernels.problem import PairDesign
from vcqr._local.basis import LocalBasis, series
from vcqr._local.fixed_effects import FixedEffects
from vcqr._local.sample import Sample
from vcqr._local.source import Source, sorted_source, window_source
from vcqr._local.span import Span
from vcqr._memo import cached
from vcqr._types import Floats, Point, Positions
from vcqr._vectors import BLOCK_CELLS, effective_size

# Responses further than this many spreads from the median are moved in to that distance. A
# quantile fit does not notice, and the relative gap keeps its meaning for the other rows.
_FAR = 1e5

_lower_triangle = cache(np.tril_indices)


@dataclass(frozen=True, eq=False)
class Window:
    """The rows with kernel weight around a point.

    Attributes:
        widths: The bandwidth in the numbers of the index, for each axis if there are two.
        places: As `order`; None for a window of all the rows, which are in their own order.
        rows: Their positions in the data.
        basis: The local polynomial, in (index - point) / widths.
        weights: Kernel times sampling weights, summing to 1; `mass` was their sum.
        n_selections: How many lassos will read the covariates, if they only select.
    """

    sample: Sample
    point: Point
    bandwidth: float
    widths: float | Floats
    places: Positions | None
    rows: Positions
    basis: LocalBasis
    weights: Floats
    mass: float
    n_selections: int = 0

    @cached
    def size(self) -> float:
        """The effective number of rows, m."""
        return effective_size(self.weights)

    @cached
    def root(self) -> Floats:
        return np.sqrt(self.weights)

    @cached
    def order(self) -> Positions:
        """The rows' positions among the geometry's."""
        return np.argsort(self.sample.geometry.rows) if self.places is None else self.places

    @cached
    def response(self) -> "Response":
        return Response.of(self.sample.y[self.rows])

    @cached
    def covariance(self) -> Covariance:
        return self.sample.covariance.within(self.rows)

    @cached
    def fixed_effects(self) -> FixedEffects | None:
        labels = [factor[self.rows] for factor in self.sample.fixed_effects]
        return FixedEffects.among(labels, self.weights) if labels else None

    @cached
    def source(self) -> Source:
        """Where the covariates are read from."""
        sample = self.sample
        if self.places is None:
            return Source(sample.X, None if len(self.rows) == len(sample.y) else self.rows, False)
        if sample.in_order is not None:
            return sorted_source(sample.in_order, self.places, self.n_selections)
        return window_source(sample.X, self.rows, self.n_selections * sample.is_plain_line)

    @cached
    def design(self) -> PairDesign:
        """A whitened level and slopes for each covariate, and last for the intercept.

        A window of all the rows has the levels alone.
        """
        matrix, rows, sketch = self.source
        offsets = self.basis.offsets[: 0 if self.places is None else None]
        return PairDesign(matrix, rows, offsets, self.weights, sketch)

    @property
    def n_covariates(self) -> int:
        return int(self.sample.X.shape[1])

    def capacity(self, max_support: float) -> int:
        """How many controls an unpenalised fit may have beside its target and the intercept."""
        doubled = bool(self.fixed_effects and self.fixed_effects.absorbed)
        return max(0, int(max_support * self.size / len(self.basis.terms) / (1 + doubled)) - 2)

    def read(self, covariates: Sequence[int]) -> Floats:
        """These covariates as they were given: (covariates, rows)."""
        return self.sample.read(self.rows, covariates)

    def levels(self, covariates: Sequence[int] | Positions) -> Floats:
        """The same, centred and scaled as in `design`."""
        return passes.levels(self.design, np.asarray(covariates, dtype=np.intp))

    def levels_in_blocks(self, covariates: Positions) -> Iterator[Floats]:
        count = max(1, BLOCK_CELLS // len(self.rows))
        for first in range(0, len(covariates), count):
            yield self.levels(covariates[first : first + count])

    def within(self, columns: Floats) -> Floats:
        """(columns, rows) values net of any fixed effects, times the roots of the weights."""
        return (self.fixed_effects.within(columns) if self.fixed_effects else columns) * self.root

    @cached
    def series(self) -> Floats:
        """For all the rows: as many terms of the index as they can bear, and orthonormal."""
        axes = len(self.basis.offsets)
        count = min(self.size / calibration.FEW_ROWS, calibration.MOST_TERMS * axes)
        return Span.of(series(self.basis.offsets, count) * self.root).basis / self.root

    def arranged(self, values: Floats) -> Floats:
        """For all the rows: their values in the geometry's order."""
        arranged = np.empty(len(values))
        arranged[self.order] = values
        return arranged

    def varying(self, covariates: Sequence[int]) -> list[int]:
        """Those that are neither constant in the window nor a line in the index."""
        return [one for one in covariates if self.design.whitening[one, 0] > 0]


class Response(NamedTuple):
    """`values` is the response less its median, over a spread robust to ties and outliers."""

    values: Floats
    centre: float
    scale: float

    def at(self, places: Positions) -> "Response":
        return self._replace(values=self.values[places])

    @classmethod
    def of(cls, y: Floats) -> "Response":
        ordered = np.sort(y)
        centre = float(ordered[len(y) // 2] + ordered[(len(y) - 1) // 2]) / 2
        distances = np.sort(np.abs(ordered[ordered != centre] - centre))
        scale = float(distances[len(distances) * 9 // 10]) if len(distances) else 1.0
        return cls(((y - centre) / scale).clip(-_FAR, _FAR), centre, scale)


def unwhitening(design: PairDesign, groups: Positions | int) -> Floats:
    """For each group, the matrix from its coefficients to its level and its slopes in offsets."""
    columns, rows = _lower_triangle(design.width)
    matrices = np.zeros((*np.shape(groups), design.width, design.width))
    matrices[..., rows, columns] = design.whitening[groups, : len(rows)]
    return matrices


def open_window(
    sample: Sample, point: Point, bandwidth: float, *, degree: int = 1, n_selections: int = 0
) -> Window:
    """The window must hold at least two values of the index, if there is one."""
    geometry = sample.geometry
    places, offsets, weights = geometry.weigh(point, bandwidth)
    mass, basis = float(weights.sum()), LocalBasis(offsets, degree)
    widths, rows = geometry.widths(point, bandwidth), geometry.rows[places]
    return Window(
        sample, point, bandwidth, widths, places, rows, basis, weights / mass, mass, n_selections
    )


def open_everywhere(sample: Sample) -> Window:
    """A window of all the rows, in their own order. Its offsets are the ranks of the index."""
    geometry = sample.geometry
    order, mass = np.argsort(geometry.rows), float(geometry.weights.sum())
    basis, weights = LocalBasis(geometry.ranks.take(order, axis=1), 1), geometry.weights[order]
    return Window(sample, 0.0, 1.0, 1.0, None, geometry.rows[order], basis, weights / mass, mass)

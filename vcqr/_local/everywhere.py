"""All the rows as one window, and the series in the index that a coefficient follows over them."""

from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np

from vcqr import _calibration as calibration
from vcqr._geometry.weighted import midranks
from vcqr._kernels.columns import waves
from vcqr._kernels.problem import PairDesign
from vcqr._local.sample import Sample
from vcqr._local.window import Window, count_terms
from vcqr._memo import cached
from vcqr._types import Floats, Positions
from vcqr._vectors import BLOCK_CELLS, Span, effective_size, number_groups


class Everywhere(Window):
    """The rows are in their own order, and the offsets are the ranks of the index."""

    def __init__(self, sample: Sample) -> None:
        super().__init__(sample, 0.0, 1.0)

    @cached
    def _weighed(self) -> tuple[Positions, Floats, Floats, float]:
        geometry = self.sample.geometry
        places, mass = np.empty_like(geometry.rows), float(geometry.weights.sum())
        places[number_groups(geometry.rows)[1]] = np.arange(len(places))
        ranks = [midranks(axis, geometry.weights)[places] for axis in geometry.axes]
        return places, np.reshape(ranks, (-1, len(places))), geometry.weights[places] / mass, mass

    @cached
    def size(self) -> float:
        """Rounded, so that equal weights give a whole number to the rules that count rows."""
        return round(effective_size(self.weights), 6)

    @cached
    def design(self) -> PairDesign:
        """It has the levels alone."""
        rows = None if len(self.rows) == len(self.sample.y) else self.rows
        return PairDesign(self.sample.X, rows, self.offsets[:0], self.weights)

    def levels_in_blocks(
        self, covariates: Sequence[int] | Positions, rows: Positions
    ) -> Iterator[Floats]:
        count = 8 + BLOCK_CELLS // len(rows)
        for first in range(0, len(covariates), count):
            yield self.levels(covariates[first : first + count], rows)

    @cached
    def series(self) -> Floats:
        """The products of each axis's `waves`, lowest first, and made orthonormal.

        They go up to the highest total degree that the rows can bear, and at least to the second.
        """
        axes, degree = len(self.offsets), 2
        most = min(self.size / calibration.FEW_ROWS, calibration.MOST_TERMS * axes)
        while axes and count_terms(axes, degree + 1) <= most:
            degree += 1
        orders = sorted(product(range(degree + 1), repeat=axes), key=sum)
        terms = np.tile(self.root, (count_terms(axes, degree), 1))
        for axis, own in zip(self.offsets, np.transpose(orders), strict=True):
            by_order = waves(axis, 0, degree + 1)
            for term, order in zip(terms, own, strict=False):
                term *= by_order[order]
        basis = Span.of(terms).basis
        basis /= self.root
        return basis

    def arranged(self, values: Floats) -> Floats:
        """The rows' values in the geometry's order."""
        arranged = np.empty(len(values))
        arranged[self.places] = values
        return arranged

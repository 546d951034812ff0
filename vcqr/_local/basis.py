"""The functions of the index that a coefficient follows: in a window, and over all the rows."""

import math
from dataclasses import dataclass
from itertools import product

import numpy as np

from vcqr._kernels import columns
from vcqr._memo import cached
from vcqr._types import Floats


def count_terms(dimensions: int, degree: int) -> int:
    return math.comb(dimensions + degree, degree)


def series(ranks: Floats, most: float) -> Floats:
    """The products of each axis's `waves`, lowest first.

    They go up to the highest total degree that gives at most this many, and at least to the second.
    """
    axes, degree = len(ranks), 2
    while axes and count_terms(axes, degree + 1) <= most:
        degree += 1
    orders = sorted(product(range(degree + 1), repeat=axes), key=sum)[: count_terms(axes, degree)]
    terms = np.ones((len(orders), ranks.shape[1]))
    for axis, own in zip(ranks, np.transpose(orders), strict=True):
        terms *= columns.waves(axis, 0, degree + 1)[own]
    return terms


@dataclass(frozen=True, eq=False)
class LocalBasis:
    """Monomials in the offsets, (dimensions of the index, rows), which are in bandwidths."""

    offsets: Floats
    degree: int

    @property
    def terms(self) -> Floats:
        """What a covariate is multiplied by: 1, then the offsets, then any higher powers."""
        return self.intercept_terms[: count_terms(len(self.offsets), self.degree)]

    @property
    def n_linear(self) -> int:
        """How many terms are the level and the slopes. Selection sees only these."""
        return 1 + len(self.offsets)

    @cached
    def intercept_terms(self) -> Floats:
        """`terms`, and the powers one degree up.

        The intercept's curvature would confound a target whose mean follows the index.
        """
        return columns.monomials(self.offsets, self.degree + 1)

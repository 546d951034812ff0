"""The functions of the index that a coefficient follows: in a window, and over all the rows."""

import math
from dataclasses import dataclass
from itertools import product

import numpy as np

from vcqr._memo import cached
from vcqr._types import Floats


def count_terms(dimensions: int, degree: int) -> int:
    return math.comb(dimensions + degree, degree)


def waves(ranks: Floats, first: int, count: int) -> list[Floats]:
    """Terms of the polynomial-trigonometric series of Eubank and Speckman (1990).

    For ranks r from -1 to 1, term k is r^k up to k = 2, and then cos(k pi (r + 1) / 2). No outlier
    upsets a rank, and the powers spare the cosines a trend, which they would follow slowly.
    """
    angle = (ranks + 1) * (np.pi / 2)
    step = np.cos(angle)
    terms = [np.cos(first * angle), np.cos((first + 1) * angle)] if first else [step**0, step]
    while len(terms) < count:
        terms.append(2 * step * terms[-1] - terms[-2])
    return [ranks**k if k < 3 else term for k, term in enumerate(terms[:count], first)]


def series(ranks: Floats, most: float) -> Floats:
    """The products of each axis's `waves`, lowest first.

    They go up to the highest total degree that gives at most this many, and at least to the second.
    """
    axes, degree = len(ranks), 2
    while axes and count_terms(axes, degree + 1) <= most:
        degree += 1
    by_axis, ones = [waves(axis, 0, degree + 1) for axis in ranks], np.ones(ranks.shape[1])
    orders = sorted(product(range(degree + 1), repeat=axes), key=sum)[: count_terms(axes, degree)]
    return np.array([math.prod(map(list.__getitem__, by_axis, one), start=ones) for one in orders])


@dataclass(frozen=True, eq=False)
class LocalBasis:
    """Monomials in the offsets, (dimensions of the index, rows), which are in bandwidths."""

    offsets: Floats
    degree: int

    @cached
    def terms(self) -> Floats:
        """What a covariate is multiplied by: 1, then the offsets, then any higher powers."""
        return np.concatenate([np.ones((1, self.offsets.shape[1])), *self._powers[:-1]])

    @property
    def n_linear(self) -> int:
        """How many terms are the level and the slopes. Selection sees only these."""
        return 1 + len(self.offsets)

    @cached
    def intercept_terms(self) -> Floats:
        """`terms`, and the powers one degree up.

        The intercept's curvature would confound a target whose mean follows the index.
        """
        return np.concatenate([self.terms, self._powers[-1]])

    @cached
    def _powers(self) -> list[Floats]:
        """The monomials of each degree from 1 to one more than the fit's."""
        powers = [self.offsets]
        for _ in range(self.degree):
            # With up to two axes, only the last monomial needs the second axis to go up a degree.
            by_first, by_second = powers[-1] * self.offsets[:1], powers[-1][-1:] * self.offsets[1:]
            powers.append(np.concatenate([by_first, by_second]))
        return powers

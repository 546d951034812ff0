"""The local polynomial that each coefficient follows within a window."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vcqr._types import Floats


def count_terms(dimensions: int, degree: int) -> int:
    return math.comb(dimensions + degree, degree)


@dataclass(frozen=True, eq=False)
class LocalBasis:
    """Monomials in the offsets, (dimensions of the index, rows), which are in bandwidths."""

    offsets: Floats
    degree: int

    @cached_property
    def terms(self) -> Floats:
        """What a covariate is multiplied by: 1, then the offsets, then any higher powers."""
        return np.concatenate([np.ones((1, self.offsets.shape[1])), *self._powers[:-1]])

    @property
    def n_linear(self) -> int:
        """How many terms are the level and the slopes. Selection sees only these."""
        return 1 + len(self.offsets)

    @cached_property
    def intercept_terms(self) -> Floats:
        """`terms`, and the powers one degree up.

        The intercept's curvature would confound a target whose mean follows the index.
        """
        return np.concatenate([self.terms, self._powers[-1]])

    @cached_property
    def squared_distance(self) -> Floats:
        return np.square(self.offsets).sum(axis=0)

    @cached_property
    def _powers(self) -> list[Floats]:
        """The monomials of each degree from 1 to one more than the fit's."""
        powers = [self.offsets]
        for _ in range(self.degree):
            # With up to two axes, only the last monomial needs the second axis to go up a degree.
            by_first, by_second = powers[-1] * self.offsets[:1], powers[-1][-1:] * self.offsets[1:]
            powers.append(np.concatenate([by_first, by_second]))
        return powers

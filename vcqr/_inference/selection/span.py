"""The linear span of the columns that are already in a model."""

from dataclasses import dataclass

import numpy as np

from vcqr._kernels import dense
from vcqr._types import Floats
from vcqr._vectors import squares

_DEPENDENT = 1e-9  # A column with less than this share of its length outside the span adds nothing.


@dataclass(frozen=True, eq=False)
class Span:
    """An orthonormal basis, (rank, rows). All vectors are times the roots of the weights."""

    basis: Floats

    @classmethod
    def of(cls, vectors: Floats) -> "Span":
        return cls(dense.orthonormal(vectors, _DEPENDENT)[0])

    def residuals(self, vectors: Floats) -> Floats:
        """What the span leaves of these (k, rows) vectors."""
        return vectors - dense.combine(dense.products(vectors, self.basis), self.basis)

    def extended(self, vectors: Floats) -> "Span":
        if not len(vectors):
            return self
        left = self.residuals(self.residuals(vectors))  # The second pass mends rounding error.
        distinct = squares(left) > _DEPENDENT**2 * squares(vectors)
        return Span(np.concatenate([self.basis, Span.of(left[distinct]).basis]))

"""The linear span of the columns that are already in a model."""

from dataclasses import dataclass

import numpy as np

from vcqr._kernels import dense
from vcqr._types import Floats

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
        return dense.residuals(self.basis, vectors)

    def extended(self, vectors: Floats) -> "Span":
        """The same object, if they add nothing."""
        added = dense.complement(self.basis, vectors, _DEPENDENT) if len(vectors) else vectors
        return Span(np.concatenate([self.basis, added])) if len(added) else self

    def residual(self, vector: Floats) -> Floats:
        return self.residuals(vector[None])[0]

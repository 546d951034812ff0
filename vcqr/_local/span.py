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
        """The vectors are overwritten."""
        return cls(vectors[: dense.complement(vectors[:0], vectors, _DEPENDENT)])

    def residuals(self, vectors: Floats) -> Floats:
        """What the span leaves of these (k, rows) vectors."""
        return dense.residuals(self.basis, vectors)

    def extended(self, vectors: Floats) -> "Span":
        basis, rank = np.concatenate([self.basis, vectors]), len(self.basis)
        return Span(basis[: rank + dense.complement(self.basis, basis[rank:], _DEPENDENT)])

    def residual(self, vector: Floats) -> Floats:
        return self.residuals(vector[None])[0]

"""Small operations on vectors, without BLAS. They lie along the last axis unless said otherwise."""

from typing import NamedTuple

import numpy as np

from vcqr._kernels import dense
from vcqr._types import Floats, Positions

BLOCK_CELLS = 1 << 19  # Larger arrays are worked through in blocks, which then stay in the cache.


def squares(vectors: Floats) -> Floats:
    """The squared length of each vector."""
    return np.einsum("...i,...i->...", vectors, vectors)


def unit_length(vectors: Floats) -> Floats:
    """A vector of zeros stays so."""
    return vectors / np.sqrt(np.maximum(squares(vectors), 1e-300))[..., None]


def unit_direction(vector: Floats) -> Floats:
    """`unit_length` for a vector in the user's units, whose squares might overflow."""
    return unit_length(vector / (np.abs(vector).max() or 1))


def effective_size(weights: Floats) -> float:
    """Kish's (sum w)^2 / sum w^2."""
    return float(weights.sum() ** 2 / np.square(weights).sum()) if len(weights) else 0.0


def number_groups(labels: Positions) -> tuple[Positions, Positions]:
    """The distinct labels, and each one's position among them. Dense ones need no sorting."""
    if labels.max(initial=0) > 16 * len(labels):
        return np.unique(labels, return_inverse=True)
    present = np.bincount(labels) > 0
    return np.flatnonzero(present), (present.cumsum() - 1)[labels]


def uncross(values: Floats, quantiles: Floats) -> Floats:
    """Sorted along the last axis to rise with the quantiles."""
    return np.sort(values, axis=-1)[..., quantiles.argsort().argsort()]


_DEPENDENT = 1e-9  # A column with less than this share of its length outside the span adds nothing.


class Span(NamedTuple):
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

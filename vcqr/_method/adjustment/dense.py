"""Many small linear effects on the target, each too weak to select.

Their sum may grow or change sign along the index, so the model is s(u) x'b for a polynomial s.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg
from scipy.special import chdtri

from vcqr import _calibration as calibration
from vcqr._kernels import passes
from vcqr._local.span import Span
from vcqr._method.selection.candidates import Candidates
from vcqr._types import Floats, Mask
from vcqr._vectors import squares, unit_length

_VECTORS_AT_ONCE = 16
_TOLERANCE, _MOST_STEPS = 1e-9, 400  # of the conjugate gradients


@dataclass(frozen=True, eq=False)
class DenseEffects:
    """Vectors over the rows are times the roots of the weights.

    Attributes:
        used: Which of the candidates' covariates have a coefficient.
        strength: s(u).
        marginal: The prediction that weighs each covariate by its plain correlation.
        significant: Whether the global test (Goeman, van de Geer and van Houwelingen, 2006) rejects.
    """

    candidates: Candidates
    used: Mask
    strength: Floats
    marginal: Floats
    significant: bool

    @classmethod
    def test(
        cls, candidates: Candidates, span: Span, residual: Floats, used: Mask
    ) -> "DenseEffects":
        """Set the sum of the residual's squared correlations against its mean under no effect."""
        window, residual = candidates.window, unit_length(residual)
        [correlations] = candidates.correlations(residual[None]) * used
        null = (
            _variance_left(candidates, span) * used / candidates.effective_sizes(residual[None])
        ).sum()
        excess = np.einsum("kj,lj->kl", correlations, correlations) - null * np.eye(
            len(correlations)
        )
        values, vectors = np.linalg.eigh(excess)
        shapes = np.array([np.eye(len(excess))[0], vectors[:, -1]])
        strengths = np.einsum("sk,ki->si", shapes, candidates.terms)
        marginals = candidates.combine(np.einsum("sk,kj->sj", shapes, correlations))
        marginals *= strengths * window.root
        directions = span.extended(residual[None]).residuals(marginals)
        errors = [
            window.covariance.sandwich(one, residual)[0] if one.any() else math.inf
            for one in directions
        ]
        constant, best = np.array([excess[0, 0], values[-1]]) / errors / math.sqrt(2)
        gain = (values[-1] - excess[0, 0]) * values[-1] / errors[1] ** 2
        varies = int(len(excess) > 1 and gain > chdtri(len(excess) - 1, calibration.VARYING_LEVEL))
        significant = constant > calibration.DENSE_Z[0] or best > calibration.DENSE_Z[1]
        return cls(candidates, used, strengths[varies], marginals[varies], bool(significant))

    def is_estimable(self, span: Span) -> bool:
        room = calibration.DENSE_COLUMNS * self.candidates.window.size - len(span.basis)
        return bool(self.used.sum() <= room)

    def residual(self, span: Span, residual: Floats) -> Floats:
        """What a nearly unpenalised ridge regression leaves, by conjugate gradients."""
        window = self.candidates.window
        factor = self.strength * window.root

        def fitted(coefficients: Floats) -> Floats:
            sums = passes.fitted(window.design, (coefficients * self.used)[None])
            return span.residuals(sums * factor)[0]

        def scores(vector: Floats) -> Floats:
            return passes.scores(window.design, (vector * factor)[None])[0] * self.used

        normal = LinearOperator(
            (len(self.used),) * 2, lambda b: scores(fitted(b)) + calibration.RIDGE * b, dtype=float
        )
        coefficients, _ = cg(normal, scores(residual), rtol=_TOLERANCE, maxiter=_MOST_STEPS)
        return residual - fitted(coefficients)


def _variance_left(candidates: Candidates, span: Span) -> Floats:
    """Of each covariate, beyond the span. Its variance beyond a line in the index is 1 or 0."""
    window = candidates.window
    plain, basis = Candidates(window, candidates.terms[:1]), span.basis[window.basis.n_linear :]
    left = 1.0 * (window.design.whitening[:-1, 0] > 0)
    for first in range(0, len(basis), _VECTORS_AT_ONCE):
        left -= squares(plain.correlations(basis[first : first + _VECTORS_AT_ONCE])[:, 0].T)
    return np.maximum(left, 0)

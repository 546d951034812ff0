"""Many small linear effects on the target, each too weak to select.

Their sum may grow or change sign along the index, so the model is s(u) x'b for a polynomial s.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import diags_array
from scipy.sparse.linalg import LinearOperator, cg
from scipy.special import chdtri

from vcqr import _calibration as calibration
from vcqr._kernels import dense, passes
from vcqr._local.span import Span
from vcqr._local.window import Window
from vcqr._method.adjustment.dictionary import Dictionary
from vcqr._method.selection.candidates import Candidates
from vcqr._types import Floats, Mask
from vcqr._vectors import squares, unit_length

_CELLS = 1 << 18  # of correlations at once
_TOLERANCE, _MOST_STEPS = 1e-8, 400  # of the conjugate gradients


@dataclass(frozen=True, eq=False)
class DenseEffects:
    """Vectors over the rows are times the roots of the weights.

    Attributes:
        used: Which of the candidates' covariates have a coefficient.
        left: Their variances beyond the model so far.
        strength: s(u).
        marginal: Each row's prediction from the others, which weighs each covariate by its plain
            correlation. Its product with a unit vector estimates their correlation with the target.
            It is None if the covariates are too few to count as many.
        statistic: The z of the global test of Goeman, van de Geer and van Houwelingen (2006).
    """

    candidates: Candidates
    used: Mask
    left: Floats
    strength: Floats
    marginal: Floats | None
    statistic: float

    @classmethod
    def test(
        cls, window: Window, span: Span, residual: Floats, excluded: Sequence[int]
    ) -> "DenseEffects":
        """Set the sum of the residual's squared correlations against its mean under no effect."""
        candidates, residual = (
            Candidates(window, Dictionary(window).polynomials),
            unit_length(residual),
        )
        used = np.ones(window.n_covariates, bool)
        used[excluded] = False
        left = _variance_left(candidates, span) * used / (1 - len(span.basis) / len(residual))
        if np.count_nonzero(left > 1e-6) < calibration.FEWEST_DENSE:
            return cls(candidates, used, left, candidates.terms[0], None, 0.0)
        [correlations] = candidates.correlations(residual[None]) * used
        null = (left / candidates.effective_sizes(residual[None])).sum()
        sums = dense.covariance(correlations)
        expected = null * dense.covariance(candidates.terms, residual**2)
        values, vectors = np.linalg.eigh(sums - expected)

        # Two strengths are tried: a constant, and the polynomial that fits best.
        shapes, excess = (
            np.array([np.eye(len(sums))[0], vectors[:, -1]]),
            [sums[0, 0] - null, values[-1]],
        )
        strengths = dense.combine(shapes, candidates.terms)
        marginals = (
            candidates.combine(dense.combine(shapes, correlations)) * strengths * window.root
        )
        errors = []
        for strength, marginal in zip(strengths, marginals, strict=True):
            scale = (marginal * residual).sum() * (1 + null) / max(squares(marginal), 1e-300)
            # What a row adds to its own prediction is no evidence.
            [marginal[:]] = span.extended(residual * [strength**0, strength**2]).residuals(
                marginal[None]
            )
            errors.append(
                window.covariance.sandwich(marginal, residual)[0] if marginal.any() else math.inf
            )
            marginal *= scale
        # The design effects are estimates too.
        doubt = calibration.DESIGN_EFFECT_ERROR * (null - left.sum() / window.size)
        constant, best = excess / np.hypot(math.sqrt(2) * np.array(errors), doubt)
        gain = (excess[1] - excess[0]) * excess[1] / errors[1] ** 2
        varies = int(len(sums) > 1 and gain > chdtri(len(sums) - 1, calibration.VARYING_LEVEL))
        statistic = float(best if best > calibration.VARYING_DENSE_Z else constant)
        if varies:  # The strength enters the estimate, so it must not rest on rounded covariates.
            exact = passes.scores(window.design, residual * candidates.weighted_terms) * used
            _, vectors = np.linalg.eigh(dense.covariance(exact) - expected)
            strengths[1] = dense.combine(vectors[None, :, -1].copy(), candidates.terms)
        return cls(candidates, used, left, strengths[varies], marginals[varies], statistic)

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
        jacobi = diags_array(1 / (self.left + calibration.RIDGE))
        coefficients, _ = cg(
            normal, scores(residual), rtol=_TOLERANCE, maxiter=_MOST_STEPS, M=jacobi
        )
        return residual - fitted(coefficients)


def _variance_left(candidates: Candidates, span: Span) -> Floats:
    """Of each covariate, beyond the span. Its variance beyond a line in the index is 1 or 0."""
    window = candidates.window
    plain, basis = Candidates(window, candidates.terms[:1]), span.basis[window.basis.n_linear :]
    left = 1.0 * (window.design.whitening[:-1, 0] > 0)
    count = max(_CELLS // len(left), 4)
    for first in range(0, len(basis), count):
        left -= squares(plain.correlations(basis[first : first + count])[:, 0].T)
    return np.maximum(left, 0)

"""Many small linear effects on the target, each too weak to select.

Their sum may grow or change sign along the index, so the model is s(u) x'b for a quadratic s.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import diags_array
from scipy.sparse.linalg import LinearOperator, cg
from scipy.special import chdtri, ndtri

from vcqr import _calibration as calibration
from vcqr._kernels import dense, passes
from vcqr._local.penalty import design_effects
from vcqr._memo import memoized
from vcqr._method.stage_one.outcome import least_squares_terms
from vcqr._method.stage_one.search import Model, empty_model
from vcqr._types import Floats
from vcqr._vectors import BLOCK_CELLS, squares, unit_length

_MOST_STEPS = 400  # of the conjugate gradients


class DenseEffects(NamedTuple):
    """The evidence for such effects beyond a model. Vectors are times the roots of the weights.

    Attributes:
        left: Each control's variance beyond the model; 0 for the target.
        strengths: The constant s(u), and the quadratic one if that fits clearly better.
        marginal: Each row's prediction from the others, which weighs each control by its plain
            correlation. Its product with a unit vector estimates their correlation with the target.
        statistic: The z of the global test of Goeman, van de Geer and van Houwelingen (2006).
        share: A moment estimate of how much of the residual's variance they explain.
    """

    model: Model
    left: Floats
    strengths: Floats
    marginal: Floats
    statistic: float
    share: float

    @classmethod
    def test(
        cls, model: Model, residual: Floats, target: int, factors: Sequence[Sequence[int]]
    ) -> "DenseEffects | None":
        """Set the sum of the residual's squared correlations against its mean under no effect.

        The levels of the `factors` are fixed, so each is also tested as for independent rows.
        """
        dictionary, window = model.dictionary, model.dictionary.window
        terms, residual, left = dictionary.quadratics, unit_length(residual), _variance_left(model)
        left = left * (np.arange(len(left)) != target)
        if not left.any():
            return None
        [correlations] = dictionary.correlations(residual[None], terms) * (left > 0)
        # Fixed effects take more of a covariate than of its products with the index.
        correlations[1:] *= np.sqrt(dictionary.variances[0] / (dictionary.variances[-1] + 1e-300))
        null = (left * design_effects(window, residual / window.root)[:-1]).sum() / model.rows_left
        excess = dense.covariance(correlations) - null * dense.covariance(terms, residual**2)

        # Two strengths are tried: a constant, and the quadratic that fits best.
        values, vectors = np.linalg.eigh(excess)
        shapes = np.array([np.eye(len(terms))[0], vectors[:, -1]])
        strengths, errors, scales = dense.combine(shapes, terms), [], []
        sums = passes.fitted(window.design, dense.combine(shapes, correlations))
        marginals = window.within(sums * strengths)
        for strength, marginal in zip(strengths, marginals, strict=True):
            scale = (marginal * residual).sum() * (1 + null) / max(squares(marginal), 1e-300)
            # What a row adds to its own prediction is no evidence.
            own = model.span.extended(residual * [strength**0, strength**2])
            marginal[:] = own.residual(marginal)
            errors.append(window.covariance.sandwich(marginal, residual)[0] or math.inf)
            marginal *= scale
            scales.append(scale)
        constant, best = np.divide([excess[0, 0], values[-1]], errors) / math.sqrt(2)
        gain = (values[-1] - excess[0, 0]) * values[-1] / errors[1] ** 2
        varies = int(len(terms) > 1 and gain > chdtri(len(terms) - 1, calibration.NONLINEAR_LEVEL))
        # The best of several strengths has a larger null mean.
        statistic = float(max(constant, best - math.sqrt(len(terms) - 1)))
        for dummies in map(list, factors):
            critical = chdtri(len(dummies), calibration.FALSE_ALARMS)
            if model.rows_left * squares(correlations[0, dummies]) > critical:
                statistic = math.inf
        share = excess[0, 0] * scales[0]
        return cls(model, left, strengths[: 1 + varies], marginals[varies], statistic, share)

    @property
    def is_estimable(self) -> bool:
        return bool(np.count_nonzero(self.left) <= calibration.DENSE_COLUMNS * self.model.rows_left)

    @property
    def may_be_sum(self) -> bool:
        """Whether the controls, though too many to fit, may leave nothing of the target."""
        is_plain = self.statistic > calibration.DENSE_Z and not self.is_estimable
        return is_plain and self.share > calibration.SUM_SHARE

    def residual(self, residual: Floats, strength: Floats) -> Floats:
        """What a nearly unpenalised ridge regression leaves, by conjugate gradients."""
        window, used = self.model.dictionary.window, self.left > 0

        def fitted(coefficients: Floats) -> Floats:
            sums = passes.fitted(window.design, (coefficients * used)[None])
            return self.model.span.residuals(window.within(sums * strength))[0]

        def scores(vector: Floats) -> Floats:
            return self.model.dictionary.correlations(vector[None], strength[None])[0, 0] * used

        normal = LinearOperator(
            (len(used),) * 2, lambda b: scores(fitted(b)) + calibration.RIDGE * b, dtype=float
        )
        jacobi = diags_array(1 / (self.left + calibration.RIDGE))
        coefficients, _ = cg(normal, scores(residual), rtol=1e-8, maxiter=_MOST_STEPS, M=jacobi)
        return residual - fitted(coefficients)

    def confounding(self, model: Model, score: Floats) -> tuple[float, float] | None:
        """Test the marginal prediction against the outcome's score, both net of this wider model.

        The prediction is made without the outcome, so with no confounding the product has mean 0.
        Returns the z-statistic and the bias in standard errors per root of a window's rows, if the
        test rejects.
        """
        dictionary = model.dictionary
        # With too few rows the test is weak, and residuals tell more than their signs.
        if not self.is_estimable:
            _, score = least_squares_terms(dictionary)
        score = unit_length(model.span.residual(score))
        # Stouffer's sum of the two z's must pass, unless the outcome's is plain by itself.
        needed = math.sqrt(2) * calibration.CONFOUNDING_Z[self.is_estimable] - self.statistic
        needed = np.clip(needed, 1, -ndtri(calibration.FALSE_ALARMS / 2))
        tests = []
        for k, direction in enumerate(model.span.residuals(self.marginal * dictionary.quadratics)):
            bias = abs((direction * score).sum())
            error, _ = dictionary.window.covariance.sandwich(direction, score)
            if bias > (needed + bool(k)) * error > 0:
                tests.append((bias / error, bias))
        return max(tests, default=None)


@memoized
def _variance_left(model: Model) -> Floats:
    """Every model starts with the empty one's basis, whose part all the targets share."""
    dictionary, basis = model.dictionary, model.span.basis
    left, count = dictionary.variances[0], 4 + BLOCK_CELLS // dictionary.window.n_covariates
    if model is not (empty := empty_model(dictionary)):
        left, basis = _variance_left(empty), basis[len(empty.span.basis) :]
    for first in range(0, len(basis), count):
        some = dictionary.correlations(basis[first : first + count], dictionary.parts[0])
        left = left - squares(some[:, 0].T)
    return np.where(left > 1e-9, left, 0)

"""A test for confounding that selection has left, spread over many covariates."""

import numpy as np
from scipy.special import ndtri

from vcqr import _calibration as calibration
from vcqr._method.problem import Prediction
from vcqr._method.selection.candidates import Candidates
from vcqr._method.selection.forward import Selected
from vcqr._vectors import squares, unit_length


def dense_confounding(
    candidates: Candidates, found: Selected, prediction: Prediction
) -> tuple[float, float] | None:
    """Test the target's prediction from all the covariates against the outcome's score.

    The prediction is made without the outcome, so with no confounding the product has mean zero.
    Returns the z-statistic and the bias in standard errors per root of a window's rows, or None.
    """
    assert found.residuals is not None
    if prediction.marginal is None:
        return None
    window, terms, (target, score) = candidates.window, candidates.terms, found.residuals
    # The prediction holds some of the target's own residual, which is no confounding.
    own = unit_length(found.span.residuals(target * terms))
    directions = found.span.residuals(prediction.marginal * terms)
    explained = np.einsum("ki,ki->k", directions, own)
    directions -= explained[:, None] * own
    level = calibration.DENSE_LEVEL if prediction.is_dense else calibration.FALSE_ALARMS
    tests = []
    for k, direction in enumerate(directions):
        if squares(direction) > 1e-12 * squares(prediction.marginal):
            total = abs(float(np.einsum("i,i", direction, score)))
            statistic = total / window.covariance.sandwich(direction, score)[0]
            bias = total * abs(explained[k]) / (squares(direction) + explained[k] ** 2)
            if statistic > -ndtri(level / 2 / len(terms) ** bool(k)):
                tests.append((statistic, bias))
    return max(tests, key=lambda test: test[1], default=None)

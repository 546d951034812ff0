"""A test for confounding that selection has left, spread over many covariates."""

import math

from scipy.special import ndtri

from vcqr import _calibration as calibration
from vcqr._method.problem import Prediction
from vcqr._method.selection.candidates import Candidates
from vcqr._method.selection.forward import Selected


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
    window, score = candidates.window, found.residuals[1]
    directions = found.span.residuals(prediction.marginal * candidates.terms)
    # Stouffer's sum of the two z's must pass, unless the outcome's is plain by itself.
    needed = math.sqrt(2) * calibration.CONFOUNDING_Z[prediction.is_estimable]
    needed = min(needed - prediction.dense_statistic, -ndtri(calibration.FALSE_ALARMS / 2))
    needed = max(needed, calibration.OUTCOME_Z)
    tests = []
    for k, direction in enumerate(directions):
        bias, error = (
            abs((direction * score).sum()),
            window.covariance.sandwich(direction, score)[0],
        )
        if bias > (needed + calibration.VARYING_Z * bool(k)) * error > 0:
            tests.append((float(bias / error), float(bias)))
    return max(tests, default=None)

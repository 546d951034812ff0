"""A test for residual confounding, spread over many covariates too weak to select."""

import numpy as np
from scipy.special import ndtri

from vcqr import _calibration as calibration
from vcqr._kernels import dense
from vcqr._method.selection.candidates import Candidates
from vcqr._method.selection.forward import Selected
from vcqr._types import Floats
from vcqr._vectors import squares, unit_length

_ROUGH = 0.9  # of the threshold: a rough statistic above this calls for the test itself
_MOST_WORK = 1e10  # multiplications: about a second


def test(candidates: Candidates, found: Selected) -> tuple[float, float]:
    """Predict the target's residual from all covariates, and test that against the outcome's score.

    The prediction weighs each covariate by its plain correlation. It is made without the outcome,
    so with no confounding its product with the score has mean zero. Each equation's effects may
    vary along the index, so the test is made for every pair of terms.

    Returns the z-statistic, and the bias in standard errors per root of a window's rows.
    """
    assert found.residuals is not None
    assert found.correlations is not None
    window, terms, (target, score) = candidates.window, candidates.terms, found.residuals
    predictions = candidates.combine(found.correlations[0, :, : window.n_covariates])
    predictions *= window.root
    strongest, thresholds = (0.0, 0.0), _thresholds(len(terms))
    for first, prediction in enumerate(predictions):
        # A prediction holds some of the target's own residual, which is no confounding.
        own = unit_length(found.span.residuals(target * terms[first] * terms))
        directions = found.span.residuals(prediction * terms)
        explained = np.einsum("ki,ki->k", directions, own)
        directions -= explained[:, None] * own
        for second, direction in enumerate(directions):
            if not squares(direction) > 1e-12 * squares(prediction):
                continue
            total = float(np.einsum("i,i", direction, score))
            error, _ = window.covariance.sandwich(direction, score)
            bias = abs(total * explained[second]) / (squares(direction) + explained[second] ** 2)
            if abs(total) > thresholds[first, second] * error and bias > strongest[1]:
                strongest = abs(total) / error, bias
    return strongest


def rough_test(candidates: Candidates, found: Selected) -> bool:
    """`test` as if the covariates were uncorrelated, which needs no pass.

    Correlated covariates make the true statistics smaller than these.
    """
    assert found.residuals is not None
    assert found.correlations is not None
    window, terms, (target, score) = candidates.window, candidates.terms, found.residuals
    for_target, for_score = np.ascontiguousarray(found.correlations[..., : window.n_covariates])
    explained = squares(for_target)[:, None]
    totals = dense.products(for_target, for_score)
    totals -= explained * dense.covariance(terms, target * score)
    errors = np.sqrt(explained / window.size)
    return bool((np.abs(totals) > _ROUGH * _thresholds(len(terms)) * errors).any())


def _thresholds(n_terms: int) -> Floats:
    """For each pair of terms. The two constants' test gets as many false alarms as all the rest."""
    tests = np.full((n_terms, n_terms), n_terms**2)
    tests[0, 0] = 1
    return -ndtri(calibration.FALSE_ALARMS / tests / 2)


def is_combination(candidates: Candidates, found: Selected, target: int) -> bool:
    """Whether all the other covariates together reproduce the target.

    None of eighty columns predicts their sum well. The regression on all of them is dear, so it is
    made only if their correlations with the target are large together.
    """
    assert found.residuals is not None
    assert found.correlations is not None
    window = candidates.window
    m, p = len(window.y), window.n_covariates
    explained = squares(found.correlations[0, 0, :p]) - p / m  # 1 for a sum of unrelated columns
    if explained < 1 / 3 or p > 0.8 * m or m * p * p > _MOST_WORK:
        return False
    others = np.delete(np.arange(p), target)
    columns = found.span.residuals(window.levels(others) * window.root)
    coefficients = dense.solve(
        dense.covariance(columns), dense.products(columns, found.residuals[:1])[:, 0]
    )
    residual = found.residuals[0] - dense.combine(coefficients[None], columns)[0]
    return bool(squares(residual) < calibration.UNEXPLAINED * (1 - p / m))

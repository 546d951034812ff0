"""The bandwidths that suit prediction, from stage one's fit on all the rows."""

from dataclasses import replace

import numpy as np

from vcqr import _calibration as calibration
from vcqr._estimator.fitting import Training
from vcqr._geometry.base import Geometry, Width
from vcqr._geometry.kernels import KERNELS
from vcqr._kernels import dense
from vcqr._local.cp import bins_of, shows_curves
from vcqr._local.everywhere import Everywhere
from vcqr._local.pseudo import binned
from vcqr._local.sample import Sample
from vcqr._local.span import Span
from vcqr._memo import forget
from vcqr._method.stage_one.dictionary import Dictionary
from vcqr._method.stage_one.outcome import shared_outcome


def rule_of_thumb(geometry: Geometry) -> Width:
    return Width(geometry.prediction_bandwidth(), geometry.metric)


def automatic_bandwidth(training: Training, geometry: Geometry) -> Width:
    """Of least Cp, summed over the intercept and the coefficients, at the most central quantile."""
    rule = rule_of_thumb(geometry)
    if not shows_curves(geometry):
        return rule
    tau = float(training.quantiles[np.abs(training.quantiles - 0.5).argmin()])
    window = Everywhere(Sample.plain(training.data, geometry))
    dictionary = Dictionary(window, training.tuning)
    outcome = shared_outcome(dictionary, tau)
    forget(dictionary)
    fit, sparsity = outcome.fit, outcome.sparsity
    if sparsity is None:
        return rule

    # Each principal component of the covariates adds its own term to the prediction's error.
    levels = window.levels(outcome.model.covariates)
    variances, axes = np.linalg.eigh(dense.covariance(levels * window.root))
    axes = axes.T[variances > 1e-6] / np.sqrt(variances[variances > 1e-6, None])
    levels = np.vstack([window.series[0], np.einsum("kj,ji->ki", axes, levels)])
    # Local linear fits reproduce global ones, so only what those leave counts.
    offsets = geometry.offsets(geometry.index[window.places], geometry.middle)
    lines = Span.of(np.vstack([levels, *(levels * offset for offset in offsets)]) * window.root)
    fitted = (window.response.values - fit.solution.residual) * window.root
    rest = lines.residual(fitted) / window.root
    best = bins_of(window).choose([binned(fit, sparsity, one, rest) for one in levels], 1)
    # Cp leaves out the errors of selection, so a small departure from the rule is not trusted.
    usual = rule.radius * KERNELS[geometry.kernel].compact_reach
    slack = np.clip(
        best.values / usual, 1 / calibration.PREDICTION_SLACK, calibration.PREDICTION_SLACK
    )
    profile = replace(best, values=best.values / slack)
    return Width(profile.at(geometry, geometry.middle), geometry.metric, profile)

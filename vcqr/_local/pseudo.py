"""Pseudo-responses, which turn the choice of a quantile fit's bandwidth into one of least squares.

Near a flexible global fit, a quantile regression behaves as least squares on fitted + psi / f,
where psi is the check loss's derivative and f the noise's density at the quantile.
"""

import math

import numpy as np

from vcqr import _calibration as calibration
from vcqr._covariance.sandwich import Clustered
from vcqr._kernels import dense
from vcqr._kernels.density import mean_density
from vcqr._local.cp import bins_of
from vcqr._local.fit import Fit, smoothing
from vcqr._local.window import Window
from vcqr._types import Floats
from vcqr._vectors import squares


def sparsities(fit: Fit) -> Floats | None:
    """Each row's 1 / f; None if ties hide it.

    The noise is taken to have one shape, and a log scale that is linear in the fit's columns.
    That regression is shrunk as in James and Stein's estimator, so a constant scale stays so.
    """
    window, solution, off_fit = fit.window, fit.solution, ~fit.on_fit
    rank, count = len(solution.basis), len(off_fit)
    ties = count - off_fit.sum() - rank
    if ties > calibration.STUCK * math.sqrt(fit.tau * (1 - fit.tau) * count) or not off_fit.any():
        return None
    sizes, far = np.abs(solution.residual), calibration.FAR_RESIDUAL
    logs = np.log(np.minimum(sizes / np.median(sizes[off_fit]), far) + 1 / far)
    logs = (logs - np.average(logs, weights=window.weights * off_fit)) * off_fit * window.root
    coefficients = dense.products(logs[None], solution.basis)
    chance = (solution.leverage * logs**2).sum() / max(squares(coefficients[0]), 1e-300)
    fitted = dense.combine(coefficients * max(1 - chance, 0), solution.basis)[0] / window.root
    scales = np.exp(fitted).clip(1 / far, far)
    density = mean_density(
        solution.residual / scales,
        fit.pull(solution.basis, solution.leverage),
        window.weights,
        on_fit=fit.on_fit,
        leverage=solution.leverage,
        rank=rank,
        smoothing=smoothing(fit.tau, fit.tuning),
    )
    return scales / density if density else None


def binned(fit: Fit, sparsity: Floats, column: Floats, signal: Floats) -> tuple[Floats, Floats]:
    """Each bin's estimate of this column's coefficient, and its precision.

    `signal` is the column's part of the fitted values.
    """
    window, bins = fit.window, bins_of(fit.window)
    direction, noise = window.weights * column, fit.solution.dual * sparsity
    information = np.maximum(bins.sums(direction * column), 1e-300)
    variances = bins.sums((direction * sparsity) ** 2) * fit.tau * (1 - fit.tau)
    variances *= _design_effect(window, direction * noise)
    estimates = bins.sums(direction * (signal + noise)) / information
    return estimates, information**2 / np.maximum(variances, 1e-300)


def _design_effect(window: Window, values: Floats) -> float:
    """By how much dependent rows raise the variance of the sum, in the whole or within the bins."""
    codes, totals = bins_of(window).codes, [values, window.covariance.sums(values[None])[0]]
    for way in window.covariance.ways:
        if way.blocks is not None:
            cells = Clustered.of(way.blocks.codes * (codes.max() + 1) + codes)
            totals.append(cells.sums(values[None])[0])
    return float(np.max([squares(total) for total in totals]) / max(squares(values), 1e-300))

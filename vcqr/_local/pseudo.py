"""Pseudo-responses, which turn the choice of a quantile fit's bandwidth into one of least squares.

Near a flexible pilot fit, a quantile regression behaves as least squares on fitted + psi / f, where
psi is the check loss's derivative and f the noise's density at the quantile.
"""

import math
from typing import NamedTuple

import numpy as np

from vcqr import _calibration as calibration
from vcqr._geometry.weighted import weighted_quantile
from vcqr._kernels import refit
from vcqr._local.cp import Bins, bins_of
from vcqr._local.interpolation import interpolated_rows
from vcqr._local.window import Window
from vcqr._tuning import Tuning
from vcqr._types import Floats
from vcqr._vectors import squares

_ROUGH_GAP = 0.01  # Nearly dependent columns can keep a good pilot from the full tolerance.


class Pilot(NamedTuple):
    """Over a window of all the rows. `noise` is psi / f, and `variance` its mean square by bin."""

    solution: refit.Solution
    noise: Floats
    variance: Floats

    def cp(self, window: Window, column: Floats, response: Floats) -> tuple[Floats, Floats]:
        """`Bins.cp` for this column's coefficient, from its part of the pseudo-response."""
        bins, direction = bins_of(window), window.weights * column
        pseudo = bins.sums(direction * response)
        pseudo /= np.maximum(bins.sums(direction * column), 1e-300)
        [residuals], leverages = bins.cp(pseudo[None], self.precision(window, column))
        return residuals, leverages

    def precision(self, window: Window, column: Floats) -> Floats:
        """Of each bin's estimate of this column's coefficient, allowing for dependent rows."""
        bins, direction = bins_of(window), window.weights * column
        error, _ = window.covariance.sandwich(direction, self.noise)
        design_effect = max(error**2 / float(squares(direction * self.noise)), 1)
        variances = bins.sums(direction**2) * self.variance * design_effect
        return bins.sums(direction * column) ** 2 / np.maximum(variances, 1e-300)


def pilot_polynomials(window: Window, tau: float) -> Floats:
    """As many as the rows beyond the quantile can bear."""
    axes, beyond = len(window.basis.offsets), window.size * min(tau, 1 - tau)
    degree = (beyond / calibration.PILOT_ROWS) ** (1 / axes)
    return window.polynomials(int(np.clip(degree, 2, calibration.PILOT_DEGREE[axes])))


def fit_pilot(
    window: Window, y: Floats, columns: Floats, tau: float, relevance: Floats, tuning: Tuning
) -> Pilot | None:
    """The density is a mean over the rows by their `relevance`. None if ties hide it."""
    solution = refit.fit(
        columns, y, window.weights, tau=tau, tolerance=tuning.tol, max_iter=tuning.max_iter
    )
    bins, on_fit = bins_of(window), interpolated_rows(solution.residual, solution.dual, tau)
    weights, sizes = window.weights * relevance * ~on_fit, np.abs(solution.residual)
    if not solution.gap < _ROUGH_GAP or np.count_nonzero(weights) < len(y) / 2:
        return None
    typical = float(weighted_quantile(sizes, weights, 0.5))
    scales = _local_means(bins, np.minimum(sizes, 10 * typical), weights)
    share = calibration.PILOT_BAND * min(tau, 1 - tau)
    half_width = float(weighted_quantile(sizes / scales[bins.codes], weights, share))
    sparsities = 2 * half_width / share * scales
    if not sparsities.min() > math.sqrt(tuning.tol) / 1e3:
        return None
    return Pilot(solution, solution.dual * sparsities[bins.codes], tau * (1 - tau) * sparsities**2)


def _local_means(bins: Bins, values: Floats, weights: Floats) -> Floats:
    near = bins.neighbourhoods(calibration.SCALE_NEIGHBOURHOOD) + 1e-6
    return (near * bins.sums(weights * values)).sum(axis=1) / (near * bins.sums(weights)).sum(
        axis=1
    )

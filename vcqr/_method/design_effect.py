"""Design effects: the factors by which dependence raises the variance of each covariate's score."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.fft import irfft, rfft

from vcqr._covariance.clustered import Clustered
from vcqr._covariance.independent import Covariance
from vcqr._covariance.serial import Serial
from vcqr._kernels import accumulate
from vcqr._local.window import Window
from vcqr._memo import memoized
from vcqr._types import Floats

_MOST_LAGS = 500


def design_effects(window: Window, errors: Floats) -> Floats:
    """For each group of the window's design, when its columns multiply these errors."""
    return np.ones(window.design.n_groups) + sum(way(errors) - 1 for way in _ways(window))


@memoized
def _ways(window: Window) -> list[Callable[[Floats], Any]]:
    return [one for way in window.covariance.ways if (one := _of_one_way(window, way))]


def _of_one_way(window: Window, covariance: Covariance) -> Callable[[Floats], Any] | None:
    weights = window.weights
    clusters = (
        Clustered.of(covariance.dates) if isinstance(covariance, Serial) else covariance.blocks
    )
    if clusters is None:
        return None
    ratios, correlations = accumulate.cluster_ratios(
        window.design, weights, clusters.codes, len(clusters.units)
    )
    within = partial(_moulton_factors, clusters, ratios, weights)
    if not isinstance(covariance, Serial):
        return within

    def within_and_across_dates(errors: Floats) -> Floats:
        [series] = clusters.sums((weights * (errors - (weights * errors).sum()))[None])
        return within(errors) * _long_run_ratio(correlations, _autocorrelations(series))

    return within_and_across_dates


def _moulton_factors(
    clusters: Clustered, ratios: Floats, weights: Floats, errors: Floats
) -> Floats:
    """Between 1 and the `ratios` for equal errors, by the errors' intraclass correlation."""

    def pair_products(values: Floats) -> float:
        return np.square(np.bincount(clusters.codes, values)).sum() - np.square(values).sum()

    weighted = weights * (errors - (weights * errors).sum())
    scale = pair_products(weights) * (weighted * errors).sum()
    if not scale > 1e-12 * (weights * errors**2).sum() * np.square(weights).sum():
        return np.ones(len(ratios))
    correlation = min(max(pair_products(weighted) / scale, 0), 1)
    return np.maximum(1, 1 + correlation * (ratios - 1))


def _autocorrelations(series: Floats) -> Floats:
    """At lags 1, 2, ... up to a quarter of the length."""
    spectrum = np.abs(rfft(series / max(np.abs(series).max(), 1e-300), 2 * len(series))) ** 2
    covariances = irfft(spectrum)[: min(len(series) // 4, _MOST_LAGS) + 1]
    return covariances[1:] / max(covariances[0], 1e-300)


def _long_run_ratio(correlations: Floats, errors: Floats) -> Floats:
    """What serial correlation does to the variance of sum(x * error), for each AR(1) series x."""
    grid = np.linspace(0, 1, 101)
    ratios = 1 + 2 * (grid[:, None] ** np.arange(1, len(errors) + 1) * errors).sum(axis=1)
    return np.interp(correlations, grid, np.maximum.accumulate(ratios))

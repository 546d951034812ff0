"""Cheap statistics that say which terms of the dictionary deserve an exact test."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.fft import dctn

from vcqr import _calibration as calibration
from vcqr._kernels import dense, passes, shapes
from vcqr._local.window import Window
from vcqr._method.adjustment.dictionary import Dictionary, Term
from vcqr._types import Floats, Positions
from vcqr._vectors import squares, unit_length

_MOST_ROWS = 1 << 15  # Of more, an even sample along the index is screened.
_CLIP = 2.5  # standard deviations: a few far values must not decide a screen
_HIGHEST_FREQUENCY = {1: 6000, 2: 48}  # by the number of axes


def screened_rows(window: Window) -> Positions | slice:
    if len(window.rows) <= _MOST_ROWS:
        return slice(None)
    rows = window.sample.geometry.rows[:: -(-len(window.rows) // _MOST_ROWS)]
    return window.rows.searchsorted(np.sort(rows))


def nonlinear_strength(window: Window, residual: Floats, covariates: Positions) -> Floats:
    """For each covariate, the largest of a few chi-squared statistics for a nonlinear effect.

    The residual is set against an even and an odd function of the covariate, net of its line. So is
    the residual's size, which shows a product even if neither factor has an effect of its own.
    """
    rows = screened_rows(window)
    weights = window.weights[rows] / window.weights[rows].sum()
    size = np.abs(residual[rows])
    size = np.minimum(size, _CLIP * math.sqrt((weights * size**2).sum()))
    varying = window.polynomials(calibration.POOLED_COEFFICIENT_DEGREE)
    vectors = np.vstack([residual[rows] * varying[:, rows], size])
    vectors = unit_length((vectors - (vectors * weights).sum(axis=1, keepdims=True)) * weights)
    root = np.sqrt(weights)
    vectors = np.ascontiguousarray(np.vstack([vectors / root, root]))
    parts = (
        shapes.moments(np.ascontiguousarray(levels[:, rows]), vectors, root, even=_CLIP, odd=0.5)
        for _, levels in window.levels_in_blocks(covariates)
    )
    return np.concatenate([np.empty(0), *map(_largest_statistic, parts)])


def _largest_statistic(moments: Floats) -> Floats:
    """From `shapes.moments`, whose last two vectors were the residual's size and the constant."""
    sums, means = moments[..., :-4], moments[..., -4]
    covariances = moments[..., -3:] - means[:, None] * means[..., None]
    with_line, variances = covariances[..., 0], np.einsum("jkk->jk", covariances)
    slopes = with_line / np.maximum(variances[:, :1], 1e-9)
    slopes[:, 0] = 0
    left = variances - slopes * with_line
    statistics = np.square(sums - slopes[..., None] * sums[:, :1])
    statistics[:, 0, :-1] = 0  # The line counts only for the size, as a dummy has no other shape.
    return (statistics.max(axis=2) / np.where(left > 1e-9, left, np.inf)).max(axis=1)


def likely_partners(window: Window, residual: Floats, covariates: Sequence[int]) -> list[int]:
    """For each of a few covariates, the one among all whose product with it has the best score."""
    if not covariates:
        return []
    vectors = window.levels(covariates).clip(-_CLIP, _CLIP) * (residual * window.weights)
    scores = np.abs(passes.scores(window.design, vectors))
    scores[np.arange(len(covariates)), covariates] = 0
    return scores.argmax(axis=1).tolist()


def likely_products(
    dictionary: Dictionary, residual: Floats, covariates: Sequence[int], count: int
) -> Iterator[Term]:
    """The pairs whose products have the largest self-normalised scores."""
    window, rows = dictionary.window, screened_rows(dictionary.window)
    levels = np.ascontiguousarray(window.levels(covariates)[:, rows].clip(-_CLIP, _CLIP))
    scores = (residual * window.weights)[rows]
    sums = np.array(
        [dense.covariance(levels, scores * one[rows]) for one in dictionary.polynomials]
    )
    statistics = sums**2 / np.maximum(dense.covariance(levels**2, scores**2), 1e-300)
    statistics[1:] -= calibration.VARYING_TERM_PENALTY
    statistics = np.triu(statistics, 1)
    for place in np.argsort(-statistics, axis=None, kind="stable")[:count].tolist():
        varying, *pair = np.unravel_index(place, statistics.shape)
        if statistics.flat[place] > 0:
            yield Term(tuple(sorted(covariates[one] for one in pair)), (0,), int(varying))


def likely_bands(
    dictionary: Dictionary, residual: Floats, covariates: tuple[int, ...], count: int
) -> Iterator[Term]:
    """The bands in which the residual's periodogram along a variable's rank is highest."""
    ranks = dictionary.ranks(covariates)
    if not (axes := len(ranks)):
        return
    width, window = calibration.BAND_WIDTH[axes], dictionary.window
    highest = min(
        (2 * window.size / calibration.SHORTEST_CYCLE) ** (1 / axes), _HIGHEST_FREQUENCY[axes]
    )
    n_bands = math.ceil(highest / width)
    shape = (4 * n_bands * width,) * axes
    cells = np.ravel_multi_index(np.minimum(ranks * shape[0], shape[0] - 1).astype(np.intp), shape)
    sums = np.bincount(cells, residual * window.weights, math.prod(shape)).reshape(shape)
    power = dctn(sums)[(slice(n_bands * width),) * axes] ** 2
    power /= 2**axes * squares(residual * window.weights)
    power = power.reshape((n_bands, width) * axes).sum(axis=tuple(range(1, 2 * axes, 2)))
    power -= 4 * np.log1p(np.indices(power.shape)).sum(axis=0)  # as in the threshold
    for place in np.argsort(-power, axis=None, kind="stable")[:count].tolist():
        yield Term(covariates, tuple(map(int, np.unravel_index(place, power.shape))))

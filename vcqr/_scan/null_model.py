"""The fit with no variant, and the columns whose products with a variant give all its tests."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vcqr import _calibration as calibration
from vcqr._errors import ConvergenceWarning, warn_caller
from vcqr._geometry.choice import geometry_of
from vcqr._input.data import Data
from vcqr._kernels import dense
from vcqr._local.everywhere import Everywhere
from vcqr._local.fit import Fit
from vcqr._local.pseudo import sparsities
from vcqr._local.sample import Sample
from vcqr._method.stage_one.dictionary import Dictionary, Term
from vcqr._method.stage_one.outcome import least_squares_terms
from vcqr._method.stage_one.search import empty_model
from vcqr._tuning import Tuning
from vcqr._types import Floats
from vcqr._vectors import Span

LINEAR, SQUARED = 56, 8  # the kernel's columns in a panel, for a variant and for its square
_ROWS = 4096


class NullModel(NamedTuple):
    """A quantile regression on the controls and a series in the index, for each quantile.

    Attributes:
        functions: (functions, rows) 1, and orthonormal lines and parabolas in the index's rank.
        span: Of the model's columns.
        residuals: (quantiles, rows).
        density: The shape of the noise's density along the index, as a combination of those.
        panels: For the kernel: the rank scores times each function, then a basis for the span's
            products with the functions; and for the square, the functions' own products.
        loadings: (span, functions, that basis).
    """

    quantiles: Floats
    functions: Floats
    span: Span
    residuals: Floats
    density: Floats
    panels: NDArray[np.float32]
    loadings: Floats


def fit_null_model(data: Data, quantiles: Floats) -> NullModel:
    window = Everywhere(Sample.plain(data, geometry_of(data, None, "epanechnikov")))
    dictionary, n = Dictionary(window, Tuning()), len(data.y)
    if n * np.minimum(quantiles, 1 - quantiles).min() < calibration.FEW_BEYOND:
        raise ValueError(f"{n:,} rows leave too few beyond the outermost quantile.")
    if not np.ptp(data.y):
        raise ValueError("y is constant.")
    span, functions = _columns(dictionary), dictionary.quadratics
    residuals, scores, densities = np.empty((3, len(quantiles), n))
    for k, tau in enumerate(quantiles):
        fit = Fit.of(window, tau, span.basis / window.root, dictionary.tuning)
        if not fit.solution.converged:
            warn_caller(f"The null model at quantile {tau:g} did not converge.", ConvergenceWarning)
        residuals[k], scores[k] = fit.solution.residual, fit.solution.dual
        sparsity = sparsities(fit)
        densities[k] = 1 if sparsity is None else sparsity.mean() / sparsity
    density = (functions * densities.mean(axis=0)).mean(axis=1)
    panels = _panels(functions, span, scores)
    return NullModel(quantiles, functions, span, residuals, density, *panels)


def _columns(dictionary: Dictionary) -> Span:
    """Every control has an effect, which is a parabola in the index if the rows can afford that.

    A variant's product with the index would otherwise pick up the controls' (Keller, 2014). Stage
    one adds whatever else the response shows.
    """
    model, p = empty_model(dictionary), dictionary.window.n_covariates
    if p > model.room:
        raise ValueError(f"{p:,} controls are too many: these rows allow {model.room:,} in a scan.")
    room = min(model.room, calibration.AFFORDABLE * dictionary.window.size)
    parts = range(1 + (p < p * len(dictionary.quadratics) <= room))
    terms = tuple(Term((one,), (), part) for part in parts for one in range(p))
    return model.including(terms and terms + least_squares_terms(dictionary)[0]).span


def _panels(functions: Floats, span: Span, scores: Floats) -> tuple[NDArray[np.float32], Floats]:
    """The span's products with the functions are mostly dependent, so a basis has fewer columns."""
    n = functions.shape[1]
    blocks = [slice(first, first + _ROWS) for first in range(0, n, _ROWS)]

    def products(vectors: Floats, rows: slice) -> Floats:
        return np.concatenate(vectors[:, None, rows] * functions[:, rows])

    gram = sum(dense.covariance(products(span.basis, rows)) for rows in blocks)
    values, axes = np.linalg.eigh(gram)
    axes = axes.T[values > 1e-12 * values[-1]]
    count = len(functions) * len(scores) + len(axes)
    size = math.ceil(max(count / LINEAR, len(functions) ** 2 / SQUARED))
    memory = np.empty(size * n * 64 + 16, np.float32)  # Rows that start a cache line load faster.
    panels = memory[-memory.ctypes.data % 64 // 4 :][: size * n * 64].reshape(size, n, 64)
    # The columns that fill the last panels are repeats, and are never read.
    order = np.c_[
        np.resize(range(count), (size, LINEAR)),
        count + np.resize(range(len(functions) ** 2), (size, SQUARED)),
    ]
    for rows in blocks:
        basis = dense.combine(axes, products(span.basis, rows))
        columns = np.vstack([products(scores, rows), basis, products(functions, rows)])
        panels[:, rows] = columns[order].transpose(0, 2, 1)
    return panels, axes.T.copy().reshape(-1, len(functions), len(axes))

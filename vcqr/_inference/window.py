"""The data near one index point, as the kernels want it."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vcqr._inference.smoothing import Floats, Rows, Smoother, effective_size
from vcqr._input.arrays import Matrix
from vcqr._kernels import accumulate
from vcqr._kernels.problem import PairDesign

# Responses further than this many spreads from the median are moved in to that distance. A
# quantile fit does not notice, and the relative gap keeps its meaning for the other rows.
_FAR = 1e5
_CACHE_BYTES, _SMALL_BYTES, _LARGE_BYTES = 1 << 22, 1 << 26, 1 << 31
_FEW_SELECTIONS, _MANY_SELECTIONS = 4, 16
_SKETCH_COLUMNS = 100
_SKETCH_ROWS = 100_000  # With more, the penalties fall to the size of a sketch's error.


@dataclass(frozen=True, eq=False)
class Window:
    """The rows with kernel weight around a point.

    Attributes:
        rows: Their positions in the data, in order of the index.
        offset: (index - point) / bandwidth.
        weights: Kernel times sampling weights, summing to 1; `mass` was their sum.
        size: The effective number of rows, m.
        y: (response - y_centre) / y_scale.
        X, X_rows: The covariates, and the rows of them to use (None for all).
        design: The whitened level-slope pairs; the last group is the local intercept.
        clusters: Codes 0..len(units)-1, or None.
        units: The clusters that the codes stand for; without clusters, the rows.
    """

    bandwidth: float
    rows: Rows
    offset: Floats
    weights: Floats
    mass: float
    size: float
    y: Floats
    y_centre: float
    y_scale: float
    X: Matrix
    X_rows: Rows | None
    design: PairDesign
    clusters: Rows | None
    units: Rows

    @cached_property
    def n_covariates(self) -> int:
        return self.design.n_groups - 1

    @cached_property
    def ties(self) -> Rows | None:
        """A code for each value of the response, if any value is at all common."""
        ordered = np.sort(self.y)
        run = max(4, len(ordered) // 100)
        if not (ordered[run:] == ordered[:-run]).any():
            return None
        return ordered.searchsorted(self.y)

    @cached_property
    def all_repeated(self) -> bool:
        """Whether no response is unique although none is common, as when each row comes twice."""
        if self.ties is not None or np.count_nonzero(self.y == self.y[0]) == 1:
            return False
        return bool(np.unique(self.y, return_counts=True)[1].min() > 1)

    @cached_property
    def _no_inflation(self) -> Floats:
        return np.ones(self.design.n_groups)

    @cached_property
    def _cluster_ratios(self) -> Floats:
        assert self.clusters is not None
        return accumulate.cluster_ratios(self.design, self.weights, self.clusters, len(self.units))

    def inflation(self, errors: Floats) -> Floats:
        """For each group, the factor by which clustering raises the variance of its score.

        It lies between 1 and the factor for equal errors, by the errors' intraclass correlation.
        """
        if self.clusters is None:
            return self._no_inflation
        weights = self.weights
        weighted = weights * (errors - (weights * errors).sum())
        pairs = np.square(np.bincount(self.clusters, weights)).sum() - np.square(weights).sum()
        scale = pairs * (weighted * errors).sum()
        if not scale > 1e-12 * (weights * errors**2).sum() / self.size:
            return self._no_inflation
        shared = np.square(np.bincount(self.clusters, weighted)).sum() - np.square(weighted).sum()
        correlation = min(max(shared / scale, 0), 1)
        return np.maximum(1, 1 + correlation * (self._cluster_ratios - 1))

    def outcome_inflation(self, tau: float) -> Floats:
        """`inflation` for the signs of the response about its quantile."""
        if self.clusters is None:
            return self._no_inflation
        return self.inflation(np.sign(self.y - np.quantile(self.y, tau)))

    def target_inflation(self, target: int) -> Floats:
        """`inflation` for the target's values."""
        if self.clusters is None:
            return self._no_inflation
        return self.inflation(self.design.read(np.array([target], dtype=np.intp))[:, 0])

    def pilot_penalty(self, tau: float, factor: float) -> float:
        """Step 1's penalty: a little above the largest score of a covariate with no effect."""
        return factor * math.sqrt(tau * (1 - tau) * self._log_count / self.size)

    def debias_rule(self, factor: float, size: float) -> float:
        """Step 2's penalty over rms(V Gamma), for H made of `size` effective rows."""
        return factor * (math.sqrt(self._log_count) + 0.9) / math.sqrt(size)

    @cached_property
    def _log_count(self) -> float:
        return 2 * math.log(10 * self.n_covariates)


def open_window(
    X: Matrix,
    y: Floats,
    clusters: Rows | None,
    smoother: Smoother,
    point: float,
    bandwidth: float,
    n_selections: int = 0,
) -> Window:
    """The window must hold at least two values of the index.

    `n_selections` counts the runs of Step 1 or 2 that it will serve and that only select.
    """
    rows, offset, weights = smoother.weigh(point, bandwidth)
    mass = float(weights.sum())
    weights /= mass
    response = y[rows]
    centre, scale = _locate(response)
    matrix, matrix_rows, sketch = _covariates(X, rows, n_selections)
    units, codes = rows, None
    if clusters is not None:
        units, codes = np.unique(clusters[rows], return_inverse=True)
    return Window(
        bandwidth=bandwidth,
        rows=rows,
        offset=offset,
        weights=weights,
        mass=mass,
        size=effective_size(weights),
        y=((response - centre) / scale).clip(-_FAR, _FAR),
        y_centre=centre,
        y_scale=scale,
        X=matrix,
        X_rows=matrix_rows,
        design=PairDesign(matrix, matrix_rows, offset, weights, sketch),
        clusters=codes,
        units=units,
    )


def _locate(values: Floats) -> tuple[float, float]:
    """The median, and a spread that ties and a few wild values leave meaningful."""
    ordered, n = np.sort(values), len(values)
    centre = (ordered[n // 2] + ordered[(n - 1) // 2]) / 2
    distances = np.sort(np.abs(ordered[ordered != centre] - centre))
    return float(centre), float(distances[len(distances) * 9 // 10]) if len(distances) else 1.0


def _covariates(X: Matrix, rows: Rows, n_selections: int) -> tuple[Matrix, Rows | None, bool]:
    """Return the matrix to read, its rows to use, and whether to sketch them.

    A sketch pays once the window is reused or outgrows the cache. Gathering the rows pays for a
    small window that is read often, and for scattered rows with no sketch.
    """
    if not isinstance(X, np.ndarray):
        return X[rows].tocsc(), None, False
    n_bytes = 8 * len(rows) * X.shape[1]
    worthwhile = n_selections >= _FEW_SELECTIONS or (n_selections and n_bytes > _CACHE_BYTES)
    suits = X.shape[1] >= _SKETCH_COLUMNS and len(rows) <= _SKETCH_ROWS
    sketch = bool(worthwhile and suits and n_bytes < 4 * _LARGE_BYTES)
    if sketch:
        gather = n_selections >= _MANY_SELECTIONS and n_bytes < _SMALL_BYTES
    else:
        modest = n_bytes < _SMALL_BYTES or (n_bytes < _LARGE_BYTES and len(rows) < 0.4 * len(X))
        gather = modest and X.strides[1] != X.itemsize
    if not gather:
        return X, rows, sketch
    gathered = X.T.take(rows, axis=1).T if X.flags.f_contiguous else X[rows]
    return np.asfortranarray(gathered) if sketch else gathered, None, sketch

"""The data near one index point. Its arrays are made only if Python code asks for them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from vcqr._covariance.sandwich import Covariance
from vcqr._geometry.base import WindowSummary
from vcqr._input.arrays import Matrix
from vcqr._kernels import passes
from vcqr._kernels.columns import standardize_response
from vcqr._kernels.problem import PairDesign
from vcqr._kernels.window import Windows
from vcqr._local.fixed_effects import FixedEffects
from vcqr._local.sample import Sample
from vcqr._memo import cached
from vcqr._types import Floats, Point, Positions

_MOST_COPIED = 1 << 23  # cells
_lower_triangle = cache(np.tril_indices)


def count_terms(dimensions: int, degree: int) -> int:
    """Of a polynomial in the index."""
    return math.comb(dimensions + degree, degree)


class Response(NamedTuple):
    """`values` is the response less its median, over a spread robust to ties and outliers."""

    values: Floats
    centre: float
    scale: float


@dataclass(frozen=True, eq=False)
class Window:
    """The rows with kernel weight around a point.

    Attributes:
        degree: Of the local polynomial.
        suited: A covariance to take in place of the sample's.
    """

    sample: Sample
    point: Point
    bandwidth: float
    degree: int = 1
    suited: Covariance | None = None

    @cached
    def _weighed(self) -> tuple[Positions, Floats, Floats, float]:
        geometry = self.sample.geometry
        return geometry.compiled.weigh(geometry.locate(self.point), self.bandwidth)

    @property
    def places(self) -> Positions:
        """The rows' positions among the geometry's."""
        return self._weighed[0]

    @property
    def offsets(self) -> Floats:
        """(axes, rows), in bandwidths."""
        return self._weighed[1]

    @property
    def weights(self) -> Floats:
        """Kernel times sampling weights, summing to 1."""
        return self._weighed[2]

    @property
    def mass(self) -> float:
        """What the weights summed to."""
        return self._weighed[3]

    @cached
    def rows(self) -> Positions:
        """Their positions in the data."""
        return self.sample.geometry.rows[self.places]

    @cached
    def summary(self) -> WindowSummary:
        return self.sample.geometry.summarize(self.point, self.bandwidth)

    @cached
    def size(self) -> float:
        """The effective number of rows, m."""
        return self.summary.size

    @property
    def widths(self) -> float | Floats:
        """The bandwidth in the numbers of the index, for each axis if there are two."""
        return self.sample.geometry.widths(self.point, self.bandwidth)

    @property
    def n_terms(self) -> int:
        """Of the local polynomial."""
        return count_terms(self.sample.geometry.dimensions, self.degree)

    @cached
    def root(self) -> Floats:
        return np.sqrt(self.weights)

    @cached
    def response(self) -> Response:
        values = self.sample.y[self.rows]
        return Response(values, *standardize_response(values))

    @cached
    def covariance(self) -> Covariance:
        return self.suited or self.sample.covariance.within(self.rows)

    @cached
    def ways(self) -> list[Covariance]:
        """Those in which its rows depend on each other, the coarser first."""
        ways = () if self.sample.covariance.independent_rows else self.covariance.ways
        return sorted(ways, key=lambda way: way.most_df)

    @property
    def block_codes(self) -> list[Positions]:
        """For each of those ways, the rows' blocks."""
        return [way.blockings[0].codes for way in self.ways]

    @cached
    def fixed_effects(self) -> FixedEffects | None:
        labels = [factor[self.rows] for factor in self.sample.fixed_effects]
        return FixedEffects.among(labels, self.weights) if labels else None

    @cached
    def source(self) -> tuple[Matrix, Positions | None]:
        """The matrix to read, and its rows to use. Rows that are strided are copied if few."""
        X, rows = self.sample.X, self.rows
        if not isinstance(X, np.ndarray):
            return X[rows].tocsc(), None
        if (np.diff(rows) == 1).all():
            return X[rows[0] : rows[-1] + 1], None
        if X.strides[1] == X.itemsize or len(rows) * X.shape[1] > _MOST_COPIED:
            return X, rows
        return PairDesign(X, rows, self.offsets[:0]).gather(), None

    @cached
    def design(self) -> PairDesign:
        """A whitened level and slopes for each covariate, and last for the intercept."""
        return PairDesign(*self.source, self.offsets, self.weights)

    @property
    def n_covariates(self) -> int:
        return int(self.sample.X.shape[1])

    def capacity(self, max_support: float) -> int:
        """How many controls an unpenalised fit may have beside its target and the intercept."""
        doubled = bool(self.fixed_effects and self.fixed_effects.absorbed)
        return max(0, int(max_support * self.size / self.n_terms / (1 + doubled)) - 2)

    def read(self, covariates: Sequence[int]) -> Floats:
        """These covariates as they were given: (covariates, rows)."""
        return self.sample.read(self.rows, covariates)

    def levels(
        self, covariates: Sequence[int] | Positions, rows: Positions | None = None
    ) -> Floats:
        """The same, centred and scaled as in `design`, perhaps on other ascending rows."""
        return passes.levels(self.design, np.asarray(covariates, dtype=np.intp), rows)

    def within(self, columns: Floats) -> Floats:
        """(columns, rows) values net of any fixed effects, times the roots of the weights."""
        return (self.fixed_effects.within(columns) if self.fixed_effects else columns) * self.root

    def varying(self, covariates: Sequence[int]) -> list[int]:
        """Those that are neither constant in the window nor a line in the index."""
        return [one for one in covariates if self.design.whitening[one, 0] > 0]


def compile_windows(windows: Sequence[Window]) -> Windows:
    """As the kernels take them. They must be of one sample."""
    geometry, start = windows[0].sample.geometry, 0
    codes: list[Positions] = []
    layout = np.empty((len(windows), 5), dtype=np.intp)
    for window, row in zip(windows, layout, strict=True):
        ways, effects = window.block_codes, window.fixed_effects
        blockings = [blocks.codes for way in window.ways[-1:] for blocks in way.blockings]
        absorbed, explicit = (effects.absorbed, effects.explicit) if effects else ([], [])
        row[:] = start, len(ways), len(blockings), len(absorbed + explicit), len(absorbed)
        codes += (own := ways + blockings + absorbed + explicit)
        start += len(own) * window.summary.n_rows
    points = np.array([geometry.locate(window.point) for window in windows], dtype=float)
    bandwidths = np.array([window.bandwidth for window in windows], dtype=float)
    return Windows(geometry.compiled, points, bandwidths, layout, np.concatenate([*codes, row]))


def unwhitening(design: PairDesign, groups: Positions | int) -> Floats:
    """For each group, the matrix from its coefficients to its level and its slopes in offsets."""
    columns, rows = _lower_triangle(design.width)
    matrices = np.zeros((*np.shape(groups), design.width, design.width))
    matrices[..., rows, columns] = design.whitening[groups, : len(rows)]
    return matrices

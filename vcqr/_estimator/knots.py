"""Which rows count, and where along the index the local fits go."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from vcqr import _calibration as calibration
from vcqr._estimator.curves import Curves, stack_fits
from vcqr._estimator.path import PenalisedFit
from vcqr._estimator.surfaces import Surfaces
from vcqr._geometry.base import Geometry, Width, as_point
from vcqr._geometry.choice import geometry_of
from vcqr._geometry.line import NoIndex
from vcqr._geometry.weighted import winsorize
from vcqr._input.data import Data
from vcqr._local.repeats import merge_repeats
from vcqr._local.sample import Sample
from vcqr._local.window import Window
from vcqr._types import Floats, Point, Positions
from vcqr._vectors import BLOCK_CELLS, effective_size

# The bulk of the index leaves out up to this many rows at each end. Values further from it than
# its own length are stray.
_STRAY_ROWS = 20


def label_copies(data: Data) -> Positions:
    """Codes that bring equal rows together, among those that tie in the index and the response."""
    order = np.lexsort((data.y, *data.axes))
    tied = (np.diff(data.y[order]) == 0) & (np.diff(data.axes[:, order]) == 0).all(axis=0)
    rows = np.union1d(order[1:][tied], order[:-1][tied])
    mix: Floats = np.random.default_rng(0).uniform(1, 2, int(data.X.shape[1]))
    marks = np.zeros(len(order))
    for block in np.array_split(rows, 1 + len(rows) * len(mix) // BLOCK_CELLS):
        part = data.X[block]
        # BLAS may round equal rows differently.
        marks[block] = (part * mix).sum(axis=1) if isinstance(part, np.ndarray) else part @ mix
    return np.unique(marks, return_inverse=True)[1]


def training_rows(data: Data, copies: Positions, weights: Floats | None, kernel: str) -> Geometry:
    """The rows of positive weight, with copies merged and stray index values moved in.

    Only by merging can an integer weight equal repetition while the weights' scale is irrelevant.
    A stray value would set the bandwidth, and its window would extrapolate the others' slopes.
    """
    merged = merge_repeats(replace(data, weights=weights, clusters=(copies,)))
    geometry = geometry_of(data, merged, kernel)
    share = min(0.05, _STRAY_ROWS / effective_size(geometry.weights)) * (1 + 1e-6)
    index = np.apply_along_axis(winsorize, 0, geometry.index, geometry.weights, share)
    return replace(geometry, index=index)


def in_numbers(width: Width, geometry: Geometry) -> float | Floats:
    """In the numbers of the index, for each axis if there are two."""
    return geometry.measured_in(width).widths(geometry.middle, width.radius)


@dataclass(frozen=True, eq=False)
class Knots:
    """Points at values of the index that span it, each with its bandwidth."""

    sample: Sample
    points: Floats
    bandwidths: Floats

    @classmethod
    def over(cls, data: Data, geometry: Geometry, width: Width, quantiles: Floats) -> "Knots":
        geometry = geometry.measured_in(width)
        sample = Sample.plain(data, geometry)
        if not geometry.extent:
            return cls(sample, geometry.index[:1], np.array([width.radius]))
        tail = min(quantiles.min(), 1 - quantiles.max())
        size = max(calibration.PREDICTION_ROWS, calibration.PREDICTION_BEYOND / tail)

        def shape(point: Point) -> float:
            return 1.0 if width.profile is None else width.profile.at(geometry, point)

        # Beyond this the weights no longer change, and the offsets' squares could underflow.
        factor = min(width.radius, 1e8 * geometry.extent) / shape(geometry.middle)
        return cls(sample, *geometry.knots(lambda point: factor * shape(point), size))

    def curves(self, fits: Sequence[Sequence[PenalisedFit]]) -> Curves:
        """From fits[point][quantile]. A local model is followed no further than its bandwidth."""
        geometry = self.sample.geometry
        parts = self.points, self.bandwidths, *stack_fits(fits, 1 + geometry.dimensions)
        if geometry.metric is None:
            return Curves(*parts, period=geometry.scale.period)
        return Surfaces(*parts, geometry.metric)

    @property
    def widths(self) -> Floats:
        """The bandwidths in the numbers of the index."""
        return np.array(list(map(self.sample.geometry.widths, self.points, self.bandwidths)))

    def window(self, k: int) -> Window:
        geometry = self.sample.geometry
        if geometry.extent:
            return Window(self.sample, as_point(self.points[k]), self.bandwidths[k])
        # With one value of the index there are no slopes.
        rows = geometry.rows
        constant = NoIndex(rows, np.zeros(len(rows)), geometry.weights, "box", geometry.scale)
        return Window(replace(self.sample, geometry=constant), 0.0, 1.0)

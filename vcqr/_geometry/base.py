"""What every kind of index provides, and the kernel weights that follow from it."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np

from vcqr import _calibration as calibration
from vcqr._flags import OFF_THE_MAP, Flag
from vcqr._input.metric import Metric
from vcqr._kernels.window import Index
from vcqr._memo import cached, memoized
from vcqr._types import Floats, Mask, Point, Positions
from vcqr._vectors import effective_size, number_groups

# Rows this close to a kernel's edge count as on it, so that rounding cannot change a window.
_EDGE = 1e-9


class Kernel(NamedTuple):
    """A density on (-reach, reach).

    `canonical` is its bandwidth over the box's at the same asymptotic error (Marron and Nolan).
    """

    reach: float
    canonical: float

    @property
    def compact_reach(self) -> float:
        """In its bandwidths, the reach of the Epanechnikov kernel that smooths as much."""
        return KERNELS["epanechnikov"].canonical / self.canonical


# In the order in which `src/windows/window.pyx` has their densities.
KERNELS = {
    "epanechnikov": Kernel(1 - _EDGE, 1.272),
    "box": Kernel(1 + _EDGE, 1.0),
    "triangular": Kernel(1 - _EDGE, 1.398),
    "gaussian": Kernel(4 + _EDGE, 0.575),
}


def as_point(numbers: Floats) -> Point:
    """One entry of an array of points."""
    return tuple(numbers.tolist()) if numbers.ndim else float(numbers)


class Width(NamedTuple):
    """A bandwidth, and over two indices the metric that it is a radius in.

    If it varies along the index, `radius` is that at the middle, and `profile.at` gives the shape.
    """

    radius: float
    metric: Metric | None = None
    profile: Any = None


class WindowSummary(NamedTuple):
    """How many rows a window holds, and how they lie.

    Attributes:
        runs: Of adjacent places, as their starts and stops in turn.
        size: Kish's effective number of rows.
        n_values: The distinct values of the index, on the axis that has fewest.
        n_weighty_values: The same, without the ends that have little weight.
        extrapolates: Whether no row is near the point, or all of them lie far to one side.
        aspect_ratio: Over two axes, the rows' least spread in any direction over their greatest.
        size_at_point: Over two axes, the effective sample size of the level at the point. A plane
            through a town and a few farms takes its level at the farms from those alone.
    """

    runs: Positions
    n_rows: int
    size: float
    n_values: float
    n_weighty_values: float
    extrapolates: bool
    aspect_ratio: float
    size_at_point: float


@dataclass(frozen=True, eq=False)
class Geometry(ABC):
    """The rows of positive weight, their places in the index, and the kernel that weighs them.

    Attributes:
        rows: Their positions in the data, in an order that keeps neighbours together.
        scale: Converts between the user's points and widths and the numbers in `index`.
        metric: Over two axes, what bandwidths are radii in.
        units: With fixed effects, each row's unit. A row that is its unit's only one in a window
            says nothing there, and is left out.
    """

    rows: Positions
    index: Floats
    weights: Floats
    kernel: str
    scale: Any
    metric: Any = None
    units: Positions | None = None

    dimensions: ClassVar[int]
    default_points: ClassVar[int]
    # An automatic window may widen by this factor to reach any data at all.
    gap_allowance: ClassVar[float] = 1

    # Distances.

    @property
    @abstractmethod
    def extent(self) -> float:
        """About the greatest distance between two rows."""

    @property
    @abstractmethod
    def middle(self) -> Point:
        """The place of a central row."""

    @abstractmethod
    def offsets(self, places: Floats, point: Point) -> Floats:
        """(axes, places) steps from the point, whose lengths are the distances."""

    @abstractmethod
    def reach(self, point: Point, share: float) -> float:
        """The distance from the point that takes in this share of the weight."""

    @abstractmethod
    def least_bandwidth(self, point: Point) -> float:
        """With a narrower one, the point counts as outside the data."""

    @abstractmethod
    def _farthest(self, point: Point) -> float:
        """No row is further away."""

    @abstractmethod
    def _layout(self) -> tuple[Any, ...]:
        """The arguments of `Index` that depend on the kind of index."""

    def locate(self, point: Point) -> Floats:
        """In the coordinates of `_layout`."""
        return np.array(point, ndmin=1)

    # Bandwidths and grids.

    @abstractmethod
    def rule_of_thumb(self, factor: float) -> tuple[float, float]:
        """The bandwidth for inference, and the share of an even index within its `reach`."""

    @property
    def deviation(self) -> float:
        """Of the index, in the units of a bandwidth."""
        return 1.0

    def standard_bandwidth(self, factor: float, order: int = 2) -> float:
        """In standard deviations: factor n^(-1 / (order + dimensions)) for the box kernel."""
        rate = effective_size(self.weights) ** (-1 / (order + self.dimensions))
        return factor * KERNELS[self.kernel].canonical * rate

    @abstractmethod
    def grid(self, count: int) -> Floats:
        """About this many points that cover the data."""

    @abstractmethod
    def knots(self, bandwidth: Callable[[Point], float], size: float) -> tuple[Floats, Floats]:
        """Values of the index that are close enough to interpolate between, and their bandwidths.

        Each bandwidth is widened until its window has about `size` effective rows.
        """

    # The user's units.

    @abstractmethod
    def read_width(self, bandwidth: Any, name: str) -> Width:
        """A bandwidth as the user gave it, in the argument of this name."""

    def measured_in(self, width: Width) -> "Geometry":
        """These rows, in the metric of this width."""
        return self if width.metric in (None, self.metric) else replace(self, metric=width.metric)

    def widths(self, point: Point, bandwidth: float) -> float | Floats:
        """The bandwidth in the numbers of the index, for each axis if there are two."""
        return bandwidth if self.metric is None else bandwidth * self.metric.units_at(point)

    def show_width(self, point: Point, bandwidth: float) -> str:
        """Rounded up."""
        widths = 1.005 * np.ravel(self.widths(point, bandwidth))
        pairs = zip(widths, self.scale.axes, strict=True)
        text = ", ".join(f"{width:.3g}" + " days" * bool(axis.unit) for width, axis in pairs)
        return f"({text})" if len(widths) > 1 else text

    def outside_flag(self, **figures: Any) -> Flag:
        """For a point that is outside the data."""
        return OFF_THE_MAP(**figures)

    # What follows from those.

    @property
    def axes(self) -> Floats:
        """The index as (dimensions, rows)."""
        return self.index.reshape(len(self.rows), -1).T[: self.dimensions]

    def take(self, places: Positions | Mask) -> "Geometry":
        """Only the rows at these places."""
        units = None if self.units is None else self.units[places]
        rows, index, weights = self.rows[places], self.index[places], self.weights[places]
        return replace(self, rows=rows, index=index, weights=weights, units=units)

    @cached
    def spacing(self) -> float:
        """A point is in no gap if a row is this near, as between two years of a yearly index."""
        return 0.0

    @cached
    def compiled(self) -> Index:
        units = None if self.units is None else number_groups(self.units)[1]
        kernel = list(KERNELS).index(self.kernel), KERNELS[self.kernel].reach
        return Index(self.weights, self.dimensions, *kernel, units, *self._layout())

    @memoized
    def summarize(self, point: Point, bandwidth: float) -> WindowSummary:
        *counts, nearest, distance, aspect_ratio, size = self.compiled.summarize(
            self.locate(point), bandwidth, calibration.NEGLIGIBLE_ENDS
        )
        far = nearest >= calibration.NEAREST_ROW and nearest * bandwidth > self.spacing
        far |= distance > calibration.FAR_FROM_ROWS**2
        size = size if aspect_ratio > calibration.LEAST_ASPECT_RATIO else math.inf
        return WindowSummary._make([*counts, far, aspect_ratio, size])

    def widen(
        self, point: Point, bandwidth: float, size: float, values: int, most: float = math.inf
    ) -> tuple[float, bool]:
        """Widen until the window has this effective size and number of index values.

        Returns the bandwidth and whether it has them; if not, it spans all the data or has reached
        `most`. Only up to such a limit does it also widen to get beyond rows that lie along a line.
        """
        widest = min(2 * self._farthest(point), most)
        while True:
            held = self.summarize(point, bandwidth)
            if (
                held.size >= size
                and held.size_at_point >= calibration.SIZE_AT_POINT * size
                and held.n_weighty_values >= values
                and (held.aspect_ratio >= calibration.LEAST_ASPECT_RATIO or most == math.inf)
            ):
                return bandwidth, True
            if not bandwidth < widest:
                return bandwidth, False
            bandwidth = min(max(bandwidth * calibration.WIDENING_STEP, 1e-6 * widest), most)

    @property
    def _knot_step(self) -> float:
        """In bandwidths. The small excess keeps rounding from deciding a tie."""
        return KERNELS[self.kernel].compact_reach * (1 + 1e-6) / (3 if self.dimensions < 2 else 2)

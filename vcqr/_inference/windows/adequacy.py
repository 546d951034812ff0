"""Whether a window holds enough rows for an answer, and which bandwidth would."""

from dataclasses import dataclass

import numpy as np

from vcqr import _calibration as calibration
from vcqr import _flags as flags
from vcqr._flags import Flag
from vcqr._inference.windows.smoothing import Smoother
from vcqr._input.arrays import count_of
from vcqr._input.index_scale import IndexScale
from vcqr._input.plane_scale import PlaneScale, Scale
from vcqr._types import Point

WIDER = 1.2  # the step by which windows grow for their controls or their targets
_FLAT = 1e-5  # A breadth below this is rounding error.


@dataclass(frozen=True, eq=False)
class Site:
    """A point and a quantile, at which polynomials of this degree are to be fitted."""

    smoother: Smoother
    scale: Scale
    point: Point
    tau: float
    degree: int

    def widened(self, bandwidth: float) -> float:
        """This bandwidth, or a wider one if that is needed for a comfortable window."""
        # On a map, the gaps between the rows of a sparse region are no reason to give up.
        slack = calibration.MOST_WIDENING if self.smoother.dimensions == 2 else 1
        if self.is_outside(slack * bandwidth):
            return bandwidth
        first = self.smoother.widen(self.point, bandwidth, self._enough_rows, self.degree + 1)[0]
        bandwidth = first
        while self.smoother.census(self.point, bandwidth).shape.breadth < calibration.LEAST_BREADTH:
            bandwidth *= WIDER
            if bandwidth > calibration.MOST_WIDENING * first:
                return first
        return bandwidth

    def holding(self, bandwidth: float, size: float, widest: float) -> float:
        """Widen, but not beyond `widest`, until the window has this many effective rows."""
        step = WIDER ** (1 / max(self.smoother.dimensions, 1))
        while self.smoother.census(self.point, bandwidth).size < size and bandwidth < widest:
            bandwidth = min(bandwidth * step, widest)
        return bandwidth

    def judge(self, bandwidth: float) -> tuple[bool, list[Flag]]:
        """Return whether the window can give an answer, and what is wrong with it."""
        census = self.smoother.census(self.point, bandwidth)
        outside, enough_values = self.is_outside(bandwidth), census.shape.values > self.degree
        if not outside and census.size >= calibration.FEWEST_ROWS and census.shape.breadth < _FLAT:
            return False, [flags.ALONG_A_LINE]
        if not outside and enough_values and census.size >= self._unflagged_rows:
            shape = census.shape
            doubts = [flags.ALONG_A_LINE] * (shape.breadth < calibration.LEAST_BREADTH)
            if shape.bearing < calibration.LEAST_BEARING * calibration.FEW_ROWS:
                doubts.append(flags.REMOTE(bearing=shape.bearing))
            return True, doubts + [flags.ONE_SIDED] * shape.one_sided

        figures = {"rows": count_of(census.n_rows, "row"), "advice": self._advise(bandwidth)}
        if outside and self.smoother.dimensions == 2:
            return False, [flags.OFF_THE_MAP(**figures)]
        if outside:
            low, high = (show_point(self.scale, end) for end in self.smoother.index[[0, -1]])
            return False, [flags.OUTSIDE(low=low, high=high, **figures)]
        if not census.n_rows:
            return False, [flags.EMPTY(**figures)]
        if not enough_values:
            return False, [
                flags.FEW_VALUES(values=count_of(census.shape.values, "value"), **figures)
            ]
        size, beyond = census.size, census.size * self.tail
        usable = size >= calibration.FEWEST_ROWS and beyond >= calibration.FEWEST_BEYOND
        return usable, [flags.FEW_ROWS(size=size, beyond=beyond, **figures)]

    @property
    def tail(self) -> float:
        return min(self.tau, 1 - self.tau)

    @property
    def _enough_rows(self) -> float:
        most = max(calibration.SMALL_SAMPLE_SHARE * len(self.smoother.rows), calibration.FEW_ROWS)
        ordinary = min(calibration.ENOUGH_ROWS * (self.degree + 1) / 2, most)
        return max(ordinary, calibration.ENOUGH_BEYOND / self.tail)

    @property
    def _unflagged_rows(self) -> float:
        return max(calibration.FEW_ROWS, calibration.FEW_BEYOND / self.tail)

    def is_outside(self, bandwidth: float) -> bool:
        return self.smoother.least_bandwidth(self.point) > bandwidth

    def _advise(self, bandwidth: float) -> str:
        """Name a bandwidth that gives a comfortable window, or failing that an unflagged one."""
        smoother = self.smoother
        if not smoother.dimensions:
            return "more rows are needed, or a more central quantile"
        start = max(bandwidth, smoother.least_bandwidth(self.point))
        for size in (self._enough_rows, self._unflagged_rows):
            wider, found = smoother.widen(self.point, start, size, self.degree + 1)
            if found:
                return f"a bandwidth of {self._show(wider)} would do"
        values = smoother.census(self.point, max(wider, 2 * smoother.extent)).shape.values
        if 0 < values < min(self.degree + 1, len(smoother.rows)):
            return f"no bandwidth would do, as the index has only {count_of(values, 'value')}"
        rows = count_of(len(smoother.rows), "row")
        if smoother.units is not None:
            return f"no bandwidth would do, as of {rows} only those that share a unit count"
        return f"no bandwidth would do, with {rows} in all"

    def _show(self, bandwidth: float) -> str:
        if not isinstance(self.scale, PlaneScale):
            return _show_width(self.scale, bandwidth)
        widths = np.ravel(self.smoother.widths(self.point, bandwidth))
        return f"({', '.join(map(_show_width, self.scale.axes, widths))})"


def show_point(scale: Scale, point: Point) -> str:
    if isinstance(scale, PlaneScale):
        return f"({', '.join(map(show_point, scale.axes, point))})"
    if scale.is_labelled:
        return scale.label(point)
    if scale.origin is None:
        digits = 6 if abs(point) < 1e4 else 10  # Timestamps differ only in their last digits.
        return f"{point:.{digits}g}" + (" days" if scale.unit else "")
    return str(np.datetime_as_string(scale.from_numbers(point).astype("M8[s]"), unit="auto"))


def _show_width(scale: IndexScale, width: float) -> str:
    return f"{1.005 * width:.3g}" + (" days" if scale.unit else "")  # rounded up

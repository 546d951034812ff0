"""Bandwidths that vary along the index, by Mallows's Cp for a local linear fit to binned data.

Each candidate is a span: every window holds that share of the rows. Cp is summed over a
neighbourhood of each bin, and the spans are averaged with Akaike's weights, exp(-Cp / 2), which
is steadier than taking the best. The choice depends on the noise, so the candidates' scatter under
those weights adds to the variance (Buckland, Burnham and Augustin, 1997).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from vcqr import _calibration as calibration
from vcqr._geometry.base import KERNELS, Geometry, as_point
from vcqr._geometry.weighted import winsorize
from vcqr._kernels import smoothing
from vcqr._local.window import Window
from vcqr._memo import memoized
from vcqr._types import Floats, Point, Positions
from vcqr._vectors import effective_size, number_groups


@dataclass(frozen=True, eq=False)
class Bandwidths:
    """A bandwidth for each of some places, and so for every point.

    `inflation` is the factor by which its choice raises the standard error there.
    """

    places: Floats
    values: Floats
    inflation: Floats

    def at(self, geometry: Geometry, point: Point) -> float:
        """It grows only slowly away from any place, so no window reaches far into a sharp turn."""
        reaches = self.values + calibration.BANDWIDTH_SLOPE * self._distances(geometry, point)
        return float(reaches.min() / KERNELS[geometry.kernel].compact_reach)

    def inflation_at(self, geometry: Geometry, point: Point) -> float:
        """Interpolated with weights that fall as the fourth power of the distance."""
        distances = self._distances(geometry, point) + 1e-9 * self.values
        return float(np.average(self.inflation, weights=(distances.min() / distances) ** 4))

    def _distances(self, geometry: Geometry, point: Point) -> Floats:
        return np.hypot.reduce(geometry.offsets(self.places, point), axis=0, initial=0)


class Bins(NamedTuple):
    """The rows of a window of all the rows, in cells of about equal weight.

    Attributes:
        codes: Each row's bin.
        offsets: (bins, bins, axes), from each bin to each other, in the bandwidth's units.
        shares: (bins, bins), the weight within that distance.
        spans, bandwidths: The candidates, ascending, and for each the (bins,) radii that hold it.
    """

    codes: Positions
    places: Floats
    weights: Floats
    offsets: Floats
    shares: Floats
    spans: Floats
    bandwidths: Floats

    def sums(self, values: Floats) -> Floats:
        return np.bincount(self.codes, values).astype(np.float64, copy=False)

    def choose(self, curves: Sequence[tuple[Floats, Floats]], factor: float) -> Bandwidths:
        """This multiple of the best for these curves, each as its bins' means and precisions."""
        terms = np.zeros(self.bandwidths.shape)
        for means, precision in curves:
            fits, variances = smoothing.local_linear(
                self.offsets, self.bandwidths, means, precision
            )
            terms += precision * ((means - fits) ** 2 + calibration.CP_PENALTY * variances)
        tried = np.log(self.spans)
        overall = math.exp((_akaike_weights(terms.sum(axis=1)) * tried).sum())
        shares = self.shares / (calibration.CP_NEIGHBOURHOOD * overall)
        near = np.exp(-(shares ** (2 / self.offsets.shape[2])) / 2)
        weights = _akaike_weights(np.einsum("ab,sb->sa", near, terms))

        def mean(values: Floats) -> Floats:
            return (weights * values).sum(axis=0)

        # A neighbourhood dilutes a sharp feature, so a dip in the log spans counts twice.
        spans = mean(tried[:, None])
        dips = np.minimum(spans - (spans * self.weights).sum(), 0)
        scatter = mean((fits - mean(fits)) ** 2) / mean(variances)
        values = factor * np.exp(mean(np.log(self.bandwidths)) + dips)
        return Bandwidths(self.places, values, np.sqrt(1 + calibration.CHOICE_SHARE * scatter))


def shows_curves(geometry: Geometry) -> bool:
    """Whether the rows and the values of the index are enough to choose a bandwidth from."""
    counts = [len(np.unique(axis)) for axis in geometry.axes]
    enough_rows = effective_size(geometry.weights) >= 3 * calibration.FEW_ROWS
    return enough_rows and min(counts, default=0) >= calibration.FEWEST_VALUES


@memoized
def bins_of(window: Window) -> Bins:
    """Each bin has about the fewest rows that give an answer, and each span the rows for three."""
    geometry, ranks = window.sample.geometry, (1 + window.offsets) / 2
    axes, terms = len(ranks), calibration.MOST_TERMS
    count = np.clip(window.size / calibration.FEWEST_ROWS, 2 * axes * terms, 10 * axes * terms)
    count = int(count ** (1 / axes))
    # The nudge keeps rounding from deciding the bin of a rank that lies on a border.
    cells = np.minimum(ranks * count + 1e-9, count - 1).astype(np.intp)
    cells = np.ravel_multi_index(tuple(cells), (count,) * axes)
    codes = number_groups(cells)[1]
    weights = np.bincount(codes, window.weights).astype(float)
    index = geometry.axes[:, window.places]
    means = [np.bincount(codes, window.weights * winsorize(axis, window.weights)) for axis in index]
    places = (np.array(means) / weights).T.reshape(-1, *geometry.index.shape[1:])
    offsets = np.array([geometry.offsets(places, as_point(place)).T for place in places])

    # Each bin's weight is spread evenly out to its distance, so ties need no order.
    distances = np.hypot.reduce(offsets, axis=2, initial=0)
    ordered, held = np.sort(distances), weights[distances.argsort()].cumsum(axis=1)
    shares = np.array(list(map(np.interp, distances * (1 + 1e-9), ordered, held))) - weights / 2
    least = max(4 * calibration.FEWEST_ROWS / window.size, 3**axes / len(weights) / 2)
    widest, step = calibration.WIDEST_SPAN**axes, calibration.SPAN_STEP**axes
    spans = widest / step ** np.arange(max(int(math.log(widest / least, step)), 1), -1.0, -1)
    by_bin = [np.interp(spans, *pair) for pair in zip(np.sort(shares), ordered, strict=True)]
    radii = np.transpose(by_bin) * np.maximum(spans, 1)[:, None] ** (1 / axes)
    # A line through a bin and its nearest neighbours would only interpolate. Winsorising may have
    # put several bins in one place.
    beyond = ordered[:, 2 * axes :]
    nearest = beyond.min(axis=1, where=beyond > 0, initial=ordered.max() or 1)
    radii = np.maximum(radii, 1.2 * nearest, order="C")
    return Bins(codes, places, weights, np.ascontiguousarray(offsets), shares, spans, radii)


def _akaike_weights(criterion: Floats) -> Floats:
    weights = np.exp((criterion.min(axis=0) - criterion) / 2)
    return weights / weights.sum(axis=0)

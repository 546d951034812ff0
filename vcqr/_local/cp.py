"""Bandwidths that vary along the index, by Mallows's Cp for a local line through binned data.

Each candidate is a span: every window holds that share of the rows. Cp is summed over a
neighbourhood of each bin, and the spans are averaged with weights exp(-Cp / T) (Leung and Barron,
2006), which is steadier than taking the best.
"""

import math
from dataclasses import dataclass

import numpy as np

from vcqr import _calibration as calibration
from vcqr._geometry.base import Geometry, as_point
from vcqr._geometry.kernels import KERNELS
from vcqr._geometry.weighted import winsorize
from vcqr._local.window import Window
from vcqr._memo import memoized
from vcqr._types import Floats, Point, Positions
from vcqr._vectors import effective_size


@dataclass(frozen=True, eq=False)
class Bandwidths:
    """A bandwidth for each of some places, and so for every point."""

    places: Floats
    values: Floats

    def at(self, geometry: Geometry, point: Point) -> float:
        """It grows only slowly away from any place, so no window reaches far into a sharp turn."""
        distances = np.hypot.reduce(geometry.offsets(self.places, point), axis=0, initial=0)
        least = (self.values + calibration.BANDWIDTH_SLOPE * distances).min()
        return float(least / KERNELS[geometry.kernel].compact_reach)


@dataclass(frozen=True, eq=False)
class Bins:
    """The rows of a window of all the rows, in cells of about equal weight.

    Attributes:
        codes: Each row's bin.
        offsets: (axes, bins, bins), from each bin to each other, in the bandwidth's units.
        shares: (bins, bins), the weight within that distance.
        spans, bandwidths: The candidates, and for each the (bins,) radii that hold that share.
    """

    codes: Positions
    places: Floats
    weights: Floats
    offsets: Floats
    shares: Floats
    spans: Floats
    bandwidths: Floats

    def sums(self, values: Floats) -> Floats:
        return np.bincount(self.codes, values, len(self.weights)).astype(np.float64, copy=False)

    @memoized
    def neighbourhoods(self, span: float) -> Floats:
        """(bins, bins) Gaussian weights, 1 at the centre, of a scale that holds this share."""
        return np.exp(-((self.shares / span) ** (2 / len(self.offsets))) / 2)

    def smoothers(self, precision: Floats) -> Floats:
        """For each span, the (bins, bins) matrix of a local line with these weights."""
        scaled = self.offsets[:, None] / self.bandwidths[..., None]
        weights = np.maximum(1 - np.square(scaled).sum(axis=0), 0) * precision
        weights /= np.maximum(weights.sum(axis=-1, keepdims=True), 1e-300)
        means = np.einsum("sab,ksab->ksa", weights, scaled)
        scaled -= means[..., None]
        spread = np.einsum("ksab,lsab->sakl", scaled * weights, scaled) + 1e-9 * np.eye(len(means))
        tilts = np.linalg.solve(spread, np.moveaxis(means, 0, -1)[..., None])[..., 0]
        return weights * (1 - np.einsum("sak,ksab->sab", tilts, scaled))

    def cp(self, curves: Floats, precision: Floats) -> tuple[Floats, Floats]:
        """Each bin's squared standardised residuals, (curves, spans, bins), and its leverages."""
        smoothers = self.smoothers(precision)
        residuals = curves[:, None] - np.einsum("sab,cb->csa", smoothers, curves)
        return precision * residuals**2, np.einsum("saa->sa", smoothers)

    def choose(self, squares: Floats, leverages: Floats) -> Floats:
        """Each bin's bandwidth, from (spans, bins) parts of `cp`."""
        terms = squares + calibration.CP_PENALTY * leverages
        overall = math.exp(_softened(np.log(self.spans), terms.sum(axis=1)))
        near = self.neighbourhoods(calibration.CP_NEIGHBOURHOOD * overall)
        local = np.einsum("ab,sb->sa", near, terms)
        # A neighbourhood dilutes a sharp feature, so a dip in the spans is deepened.
        spans = _softened(np.log(self.spans)[:, None], local)
        dip = np.minimum(spans - (spans * self.weights).sum(), 0)
        tried, by_bin = np.log(self.spans[::-1]), np.log(self.bandwidths[::-1]).T
        radii = [np.interp(span, tried, own) for span, own in zip(spans, by_bin, strict=True)]
        return np.exp(radii + calibration.CP_SHARPENING * dip)


def shows_curves(geometry: Geometry) -> bool:
    """Whether the rows and the values of the index are enough to choose a bandwidth from."""
    counts = [len(np.unique(axis)) for axis in geometry.axes]
    enough_rows = effective_size(geometry.weights) >= calibration.FEWEST_PILOT_ROWS
    return enough_rows and min(counts, default=0) >= calibration.FEWEST_VALUES


@memoized
def bins_of(window: Window) -> Bins:
    geometry, ranks = window.sample.geometry, (1 + window.basis.offsets) / 2
    axes = len(ranks)
    count = int(
        np.clip((window.size / calibration.BIN_ROWS) ** (1 / axes), *calibration.BINS[axes])
    )
    # The nudge keeps rounding from deciding the bin of a rank that lies on a border.
    cells = np.minimum(ranks * count + 1e-9, count - 1).astype(np.intp)
    codes = np.unique(np.ravel_multi_index(tuple(cells), (count,) * axes), return_inverse=True)[1]
    weights, index = (
        np.bincount(codes, window.weights).astype(np.float64),
        geometry.axes[:, np.argsort(geometry.rows)],
    )
    means = [np.bincount(codes, window.weights * winsorize(axis, window.weights)) for axis in index]
    places = (np.array(means) / weights).T.reshape(-1, *geometry.index.shape[1:])
    offsets = np.stack([geometry.offsets(places, as_point(place)) for place in places], axis=1)

    distances = np.hypot.reduce(offsets, axis=0, initial=0)
    order = distances.argsort(axis=1)
    ordered = np.take_along_axis(distances, order, axis=1)
    # Each bin's weight is spread evenly out to its distance, so ties need no order.
    held = weights[order].cumsum(axis=1)
    shares = np.array(
        [
            np.interp(one * (1 + 1e-9), far, own)
            for one, far, own in zip(distances, ordered, held, strict=True)
        ]
    )
    shares -= weights / 2
    least = max(calibration.LEAST_SPAN_ROWS / window.size, 3**axes / len(weights) / 2)
    widest, step = calibration.WIDEST_SPAN**axes, calibration.SPAN_STEP[axes]
    spans = widest / step ** np.arange(1.0 + max(int(math.log(widest / least, step)), 1))
    radii = np.array(
        [np.interp(spans, np.sort(own), far) for own, far in zip(shares, ordered, strict=True)]
    ).T
    radii *= np.maximum(spans, 1)[:, None] ** (1 / axes)
    # A line through a bin and its nearest neighbours would only interpolate.
    floor = 1.2 * ordered[:, min(2 * axes, len(weights) - 1)]
    return Bins(codes, places, weights, offsets, shares, spans, np.maximum(radii, floor))


def _softened(values: Floats, criterion: Floats) -> Floats:
    """The mean over the first axis, with exponential weights."""
    weights = np.exp((criterion.min(axis=0) - criterion) / calibration.CP_TEMPERATURE)
    return (weights * values).sum(axis=0) / weights.sum(axis=0)

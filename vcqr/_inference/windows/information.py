"""Widen a window until enough of its rows inform about a target.

A window of 300 rows in which 8% are treated compares 24 rows with the rest, and at the quantile 0.9
only two or three of those lie above the fit.
"""

import numpy as np

from vcqr import _calibration as calibration
from vcqr._inference.windows.adequacy import WIDER, Site
from vcqr._inference.windows.fixed_effects import FixedEffects
from vcqr._inference.windows.window import Sample
from vcqr._types import Floats, Point, Positions


def informative_rows(sample: Sample, point: Point, bandwidth: float, targets: Positions) -> Floats:
    """For each target, Kish's count of the rows behind its variance; NaN if it is constant."""
    rows, _, weights = sample.smoother.weigh(point, bandwidth)
    values = sample.read(rows, targets)
    values -= values[:, :1].copy()
    values /= np.maximum(np.abs(values).max(axis=1, keepdims=True), 1e-300)
    if sample.fixed_effects:
        FixedEffects.among([factor[rows] for factor in sample.fixed_effects], weights).remover()(
            values
        )
    values -= (values * weights).sum(axis=1, keepdims=True) / weights.sum()
    shares = np.square(values) * weights
    with np.errstate(invalid="ignore"):
        return shares.sum(axis=1) ** 2 / np.square(shares).sum(axis=1)


def informative_bandwidths(
    sample: Sample, site: Site, bandwidth: float, widest: float, targets: Positions
) -> Floats:
    """For each target, this bandwidth or a wider one up to `widest`.

    A target that is constant in the first window stays there: a wider one would only extrapolate.
    """
    wanted = max(calibration.INFORMATIVE_ROWS, calibration.FEW_BEYOND / site.tail)
    bandwidths, pending = np.full(len(targets), bandwidth), np.arange(len(targets))
    while bandwidth < widest and len(pending):
        counts = informative_rows(sample, site.point, bandwidth, targets[pending])
        pending = pending[counts < wanted]
        bandwidths[pending] = bandwidth = min(bandwidth * WIDER, widest)
    return bandwidths

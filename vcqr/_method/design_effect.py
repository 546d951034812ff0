"""Design effects: the factors by which dependence raises the variance of each covariate's score."""

import numpy as np

from vcqr._covariance.independent import Clustered
from vcqr._kernels import accumulate
from vcqr._local.window import Window
from vcqr._memo import memoized
from vcqr._types import Floats
from vcqr._vectors import squares


def design_effects(window: Window, errors: Floats) -> Floats:
    """For each group of the window's design, when it multiplies these errors.

    With a and b for the two factors' own design effects, that of their product is Moulton's in
    clusters, and (ab + 1) / (a + b) in time, as for two AR(1) series. Two ways' excesses add up.
    """
    effects, weights = np.ones(window.design.n_groups), window.weights
    for way in window.ways:
        values = np.array([weights * (errors - (weights * errors).sum()), weights])
        if way.blocks is not None and values[0].any():
            own, size = squares(way.blocks.sums(values)) / squares(values)
            ratios = _cluster_ratios(window, way.blocks)
            divisor = max(size - 1, own - 1, 1e-9) if way.blocks is way else own + ratios
            effects += max(own - 1, 0) * np.maximum(ratios - 1, 0) / divisor
    return effects


@memoized
def _cluster_ratios(window: Window, blocks: Clustered) -> Floats:
    """The design effects for errors that are equal within the blocks."""
    return accumulate.cluster_ratios(window.design, window.weights, blocks.codes, len(blocks.units))

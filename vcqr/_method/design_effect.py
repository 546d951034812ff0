"""Design effects: the factors by which dependence raises the variance of each covariate's score."""

import numpy as np

from vcqr._covariance.independent import Clustered
from vcqr._kernels import accumulate
from vcqr._local.window import Window
from vcqr._memo import memoized
from vcqr._types import Floats
from vcqr._vectors import squares


def design_effects(window: Window, errors: Floats) -> Floats:
    """Moulton's factor for each group of the window's design, when it multiplies these errors.

    Blocks of time or of a map count as clusters, and the excesses of two ways add up.
    """
    effects, weights = np.ones(window.design.n_groups), window.weights
    weighted = weights * (errors - (weights * errors).sum())
    variance = (weighted * errors).sum()
    for blocks, ratios in _cluster_ratios(window):
        # Sums over the pairs of rows in one block give the errors' intraclass correlation.
        values = np.array([weighted, weights])
        shared, pairs = squares(blocks.sums(values)) - squares(values)
        if variance > 0 and pairs > 1e-12 * squares(weights):
            effects += np.clip(shared / pairs / variance, 0, 1) * np.maximum(ratios - 1, 0)
    return effects


@memoized
def _cluster_ratios(window: Window) -> list[tuple[Clustered, Floats]]:
    """The design effects for errors that are equal within the blocks."""
    return [
        (one, accumulate.cluster_ratios(window.design, window.weights, one.codes, len(one.units)))
        for one in (way.blocks for way in window.covariance.ways)
        if one is not None
    ]

"""Targets that a window cannot tell from the index.

The fit itself misses these: its intercept is a polynomial of low degree, which leaves the curvature
of a function of the index.
"""

import numpy as np

from vcqr._calibration import MOST_TERMS, NEAREST_ROW, UNEXPLAINED
from vcqr._kernels.columns import monomials, standardize
from vcqr._local.span import Span
from vcqr._local.window import Window
from vcqr._memo import memoized
from vcqr._vectors import squares


@memoized
def follows_index(window: Window, target: int, may_be_constant: bool) -> bool:
    """Whether a polynomial in the index explains it, or it varies only far to one side.

    The paper's design has no intercept, so there a constant may be the target.
    """
    offsets, levels = window.offsets, window.read([target])
    if not standardize(levels[0], window.weights):
        return not may_be_constant
    if len(offsets) == 1:
        for side in (levels[0, offsets[0] > -NEAREST_ROW], levels[0, offsets[0] < NEAREST_ROW]):
            if 2 * len(side) > len(window.rows) and not np.ptp(side):
                return True
    # From row to row, the squared steps of noise sum to twice its squares. With fixed effects, the
    # units' shifts would hide a smooth part.
    if not len(offsets) or (
        not window.fixed_effects and squares(np.diff(levels)) > squares(levels)
    ):
        return False
    low, extent = offsets.min(axis=1, keepdims=True), np.ptp(offsets, axis=1, keepdims=True)
    terms = monomials(2 * (offsets - low) / extent - 1, MOST_TERMS // len(offsets))
    levels = window.within(levels)
    left = Span.of(window.within(terms)).residuals(levels)
    return bool(squares(left) <= UNEXPLAINED * squares(levels))

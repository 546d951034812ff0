"""Targets that a window cannot tell from the index or from the other columns.

The selectors can miss these: no single one of ten dummies predicts another well, and the local
intercept is only a line, so it leaves the curvature of a function of the index.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from vcqr._calibration import UNEXPLAINED
from vcqr._inference.selection.span import Span
from vcqr._inference.windows.basis import LocalBasis
from vcqr._inference.windows.window import Window
from vcqr._kernels import dense
from vcqr._types import Floats, Mask
from vcqr._vectors import squares

_DEGREES = {1: 7, 2: 5}  # by the number of index columns
_MOST_COLUMNS = 96  # A search among p columns costs m p^2.
_RIDGE = 1e-10


def identified_targets(
    window: Window, targets: list[int], kept: Mapping[int, Sequence[int]]
) -> list[int]:
    """`kept` has each target's kept controls, which include the other dummies of its factor."""
    explained = _follow_index(window, window.levels(targets))
    if _searchable(window, window.n_covariates):
        columns = window.levels(np.arange(window.n_covariates, dtype=np.intp))
        explained |= _unexplained(columns)[targets] < UNEXPLAINED
    else:
        for i, target in enumerate(targets):
            if kept[target] and _searchable(window, len(kept[target])):
                factor = np.array([target, *kept[target]], dtype=np.intp)
                explained[i] |= _unexplained(window.levels(factor))[0] < UNEXPLAINED
    return [target for target, lost in zip(targets, explained.tolist(), strict=True) if not lost]


def _searchable(window: Window, n_columns: int) -> bool:
    return n_columns <= min(_MOST_COLUMNS, len(window.y) / 2)


def _follow_index(window: Window, levels: Floats) -> Mask:
    """Which of these targets a polynomial in the index explains."""
    offsets, explained = window.basis.offsets, np.zeros(len(levels), dtype=bool)
    smooth = np.full(len(levels), len(offsets) > 0)
    if len(offsets) and window.fixed_effects is None:
        # From row to row, the squared steps of noise sum to twice its squares. With fixed
        # effects, the units' shifts would hide a smooth part.
        smooth = squares(levels[:, 1:] - levels[:, :-1]) < squares(levels)
    if not smooth.any():
        return explained
    low, extent = offsets.min(axis=1, keepdims=True), np.ptp(offsets, axis=1, keepdims=True)
    terms = LocalBasis(2 * (offsets - low) / extent - 1, _DEGREES[len(offsets)]).terms
    levels = levels[smooth]
    if window.fixed_effects is not None:
        remove = window.fixed_effects.remover()
        remove(terms)
        remove(levels)
    explained[smooth] = squares(Span.of(terms).residuals(levels)) < UNEXPLAINED * squares(levels)
    return explained


def _unexplained(rows: Floats) -> Floats:
    """For each row, the share of its sum of squares that the others leave."""
    gram = dense.covariance(np.ascontiguousarray(rows))
    length = np.sqrt(np.maximum(gram.diagonal(), 1e-300))
    correlation = gram / length / length[:, None]
    np.fill_diagonal(correlation, 1 + _RIDGE)
    return 1 / np.linalg.inv(correlation).diagonal()

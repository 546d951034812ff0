"""Targets that a window cannot tell from the index or from the other columns.

The selectors can miss these: no single one of ten dummies predicts another well, and the local
intercept is only a line, so it leaves the curvature of a function of the index.
"""

from collections.abc import Sequence

import numpy as np

from vcqr import _flags as flags
from vcqr._calibration import NEAREST_ROW, UNEXPLAINED
from vcqr._flags import Flag
from vcqr._kernels import dense
from vcqr._local.basis import LocalBasis
from vcqr._local.span import Span
from vcqr._local.window import Window, open_window
from vcqr._memo import memoized
from vcqr._method.options import Options
from vcqr._method.problem import Prediction, Problem, Roles
from vcqr._types import Floats, Mask
from vcqr._vectors import squares

_DEGREES = {1: 7, 2: 5}  # by the number of index columns
_MOST_COLUMNS = 96  # A search among p columns costs m p^2.
_RIDGE = 1e-10


def identified_targets(window: Window, roles: Roles, options: Options) -> list[int]:
    """Those that neither the index nor the other columns reproduce.

    With many covariates only the kept ones are tried, which include a factor's other dummies.
    """
    explained, fixed = unidentified_alone(window, roles.targets), (*roles.targets, *roles.kept)
    if fixed[1:] and _searchable(window, len(fixed) - 1) > _searchable(window, window.n_covariates):
        explained = explained | (_unexplained(window, fixed)[: len(explained)] < UNEXPLAINED)
    return [
        target
        for target, lost in zip(roles.targets, explained.tolist(), strict=True)
        # The paper's design has no intercept, so a constant may be the target.
        if not lost or (options.paper_design and not window.varying([target]))
    ]


def unidentified_alone(window: Window, targets: tuple[int, ...]) -> Mask:
    """Which the index reproduces, or all the other covariates if they are few enough to try."""
    explained = _follow_index(window, targets)
    if not _searchable(window, window.n_covariates):
        return explained
    shares = _unexplained(window, range(window.n_covariates))
    return explained | (shares[list(targets)] < UNEXPLAINED)


def why_unidentified(problem: Problem, window: Window, roles: Roles, target: int) -> Flag:
    """A wider window helps only if all the rows together identify the target."""
    is_local = len(window.rows) < len(problem.geometry.rows)
    prediction = roles.predictions.get(target, Prediction())
    reproduced = prediction.reproduced or (roles.pooled and target in roles.pooled.reproduced)
    if is_local and not reproduced and target in _identified_anywhere(problem, roles):
        return flags.NOT_IDENTIFIED_HERE
    return flags.NOT_IDENTIFIED


@memoized
def _identified_anywhere(problem: Problem, roles: Roles) -> list[int]:
    window = _widest_window(problem)
    return window.varying(identified_targets(window, roles, problem.options))


@memoized
def _widest_window(problem: Problem) -> Window:
    geometry = problem.geometry
    return open_window(problem.sample, geometry.middle, 2 * geometry.extent)


def _searchable(window: Window, n_columns: int) -> bool:
    return n_columns <= min(_MOST_COLUMNS, len(window.y) / 2)


@memoized
def _follow_index(window: Window, targets: tuple[int, ...]) -> Mask:
    """Which of these targets a polynomial in the index explains, or vary only far to one side."""
    levels = window.levels(targets)
    offsets, explained = window.basis.offsets, np.zeros(len(levels), dtype=bool)
    if len(offsets) == 1:
        first, last = (
            offsets[0].searchsorted(-NEAREST_ROW, "right"),
            offsets[0].searchsorted(NEAREST_ROW),
        )
        for side in (levels[:, first:], levels[:, :last]):
            if 2 * side.shape[1] > levels.shape[1]:
                explained |= (side == side[:, :1]).all(axis=1)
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
    explained[smooth] |= squares(Span.of(terms).residuals(levels)) < UNEXPLAINED * squares(levels)
    return explained


@memoized
def _unexplained(window: Window, covariates: Sequence[int]) -> Floats:
    """For each covariate, the share of its sum of squares that the others leave."""
    gram = dense.covariance(window.levels(covariates))
    length = np.sqrt(np.maximum(gram.diagonal(), 1e-300))
    correlation = gram / length / length[:, None]
    np.fill_diagonal(correlation, 1 + _RIDGE)
    return 1 / np.linalg.inv(correlation).diagonal()

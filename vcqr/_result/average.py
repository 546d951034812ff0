"""The effect on average over the index."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from vcqr._calibration import WILD
from vcqr._input.metric import unwrap
from vcqr._result.contrasts import Contrast, combine
from vcqr._result.doubts import inherited, no_reason, warn_of
from vcqr._result.estimates import Estimates
from vcqr._result.printing import small
from vcqr._result.spread import IndexSpread, PlaneSpread
from vcqr._types import Floats, Positions


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Average(Contrast):
    """The mean effect over the rows' distribution of the index. Arrays are (quantiles, targets).

    Attributes:
        span: The first and last point that it covers, along a last axis; NaN without an index.
            For two index columns, the least and the greatest of each, which make one more axis.
            Longitudes run from west to east, so across the date line the first may be the greater.
        share: The share of the rows' weight that lies within the span, or the points' convex hull.
    """

    span: np.ndarray
    share: Floats

    def _table(self, level: float = 0.95) -> small.Small:
        table, span = super()._table(level), {}
        axes = self._heading.axes
        if self.span.ndim == 3 and axes and not (axes[0].period and np.allclose(self.share, 1)):
            span = {"from": self.span[..., 0], "to": self.span[..., 1]}
        return replace(table, figures={**table.figures, **span, "share": self.share})


def average(result: Estimates) -> Average:
    shape = (len(result.quantiles), len(result.targets))
    values, share = np.full((3, *shape), np.nan), np.zeros(shape)
    span = np.full((*shape, 2, *result.points.shape[1:]), np.nan).astype(result.points.dtype)
    reason = np.full(shape, no_reason())
    spread, positions = _spread(result)
    places = unwrap(spread.points, spread.longitude if isinstance(spread, PlaneSpread) else None)
    for quantile, target in np.ndindex(shape):
        used = _steady_points(result, (quantile, positions, target))
        cells = (quantile, positions[used] if len(used) else positions, target)
        reason[quantile, target] = inherited(result, cells)
        if not len(used):
            continue
        weights = spread.weights(used)
        share[quantile, target] = weights.sum()
        weights = weights / weights.sum() if weights.any() else np.full(len(used), 1 / len(used))
        values[:, quantile, target] = combine(result, cells, weights)
        ends = np.array([places[used].argmin(axis=0), places[used].argmax(axis=0)])
        span[quantile, target] = np.take_along_axis(result.points[positions[used]], ends, axis=0)
    warn_of("average", reason)
    title = (
        f"Average effects on {result.response_name}"
        + f" over {result.index_name}" * result._has_index
    )
    labels = {
        "quantile": result.quantiles[:, None],
        "target": np.array(result.targets, dtype=object),
    }
    heading = small.Heading(title, labels, result._axes)
    return Average(
        values[0], values[1], values[2], reason, span=span, share=share, _heading=heading
    )


def _spread(result: Estimates) -> tuple[IndexSpread | PlaneSpread, Positions]:
    """The rows' spread, and the position in the result of each of its points."""
    numbers = result._scale.to_numbers(result.points, "points") if result._has_index else [0.0]
    if isinstance(result._spread, PlaneSpread):
        # Dates are rounded in `points`, so they are matched by nearness.
        origin, extent = np.min(numbers, axis=0), np.maximum(np.ptp(numbers, axis=0), 1e-300)
        tree = KDTree((numbers - origin) / extent)
        return result._spread, tree.query((result._spread.points - origin) / extent)[1]
    if result._spread is not None and (period := result._spread.period):
        turns = (result._spread.points[:, None] - np.asarray(numbers)) / period
        return result._spread, np.abs(turns - turns.round()).argmin(axis=1)
    points, positions = np.unique(numbers, return_index=True)
    if result._spread is not None and len(result._spread.points) == len(points):
        return result._spread, positions
    # A result stored without its spread still has the rows per width of each window.
    diagnostics = result.diagnostics
    widths = diagnostics.bandwidth[0, positions, 0]
    widths = widths / np.timedelta64(1, "D") if result._scale.unit else widths
    reach = 4 if result.kernel == "gaussian" else 1
    density = diagnostics.n_rows[0, positions, 0] / (2 * reach * widths * result.n_rows)
    between = (density[1:] + density[:-1]) / 2 * np.diff(points)
    centres = (points[1:] + points[:-1]) / 2
    return IndexSpread(points, np.zeros(len(points)), between, centres), positions


def _steady_points(result: Estimates, cells: tuple[int, Positions, int]) -> Positions:
    """The points with an answer that is not wild. Flagged ones count only if most are flagged.

    The choice looks at standard errors and flags alone, never at the estimates.
    """
    errors, flagged = result.std_error[cells], result.diagnostics.flagged[cells]
    usable = np.isfinite(errors)
    if 2 * np.count_nonzero(usable & ~flagged) > np.count_nonzero(usable):
        usable &= ~flagged
    if usable.any():
        usable &= errors <= WILD * np.median(errors[usable])
    return np.flatnonzero(usable)

"""The effect on average over the index."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from vcqr._calibration import WILD
from vcqr._geometry.base import KERNELS
from vcqr._input.metric import unwrap
from vcqr._result.contrasts import Contrast, combine
from vcqr._result.doubts import inherited, no_reason, warn_of
from vcqr._result.estimates import Estimates
from vcqr._result.printing.labels import in_days
from vcqr._result.printing.tables import Columns, Heading
from vcqr._result.spread import Spread, in_order
from vcqr._types import Array, Floats, Mask


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Average(Contrast):
    """The mean effect over the rows' distribution of the index. Arrays are (quantiles, targets).

    Attributes:
        span: The two ends of the range that it covers, along a last axis; NaN without an index.
            For two index columns, the least and the greatest of each, which make one more axis.
            Longitudes run from west to east, so across the date line the first may be the greater.
        share: The share of the rows' weight that lies within the span, and among the points.
    """

    span: Array
    share: Floats

    def _table(self, level: float = 0.95) -> tuple[Heading, Columns]:
        heading, figures = super()._table(level)
        axes = heading.axes
        if len(axes) == 1 and not (axes[0].period and np.allclose(self.share, 1)):
            figures |= {"from": self.span[..., 0], "to": self.span[..., 1]}
        return heading, figures | {"share": self.share}


def average(result: Estimates, span: Any) -> Average:
    """Every quantile and target is averaged over the same rows."""
    scale, shape = result._scale, (len(result.quantiles), len(result.targets))
    points = scale.to_numbers(result.points, "points") if result._has_index else np.zeros(1)
    spread, known = result._spread or _spread_of_windows(result, points), result.std_error > 0
    steady = _steady(result, known)
    wanted = (steady if span is None else known).any(axis=(0, 2)) | ~known.any()

    if span is None:
        places = unwrap(points, scale.longitude)[wanted]
        ends = np.array([places.argmin(axis=0), places.argmax(axis=0)])
        ends = in_order(places, scale.period)[0][[0, -1]] if scale.period else ends
        span = np.take_along_axis(result.points[wanted], ends, axis=0)
    else:
        period = np.where(np.arange(2) == scale.longitude, 360, scale.period or np.inf)[
            : points.ndim
        ]
        ends = scale.to_numbers(span, "span")
        length = np.where(ends[-1] < ends[0], (ends[-1] - ends[0]) % period, ends[-1] - ends[0])
        spread = spread.within(ends[0], length, period)
        if len(ends) != 2 or np.isinf(length).any() or not spread.weights(points, scale).any():
            raise ValueError(
                "span must be two values of the index, the lesser first, that take in some of the "
                "rows between this result's points."
            )
        clipped = ends.clip(points[wanted].min(axis=0), points[wanted].max(axis=0))
        span = scale.from_numbers(np.where(np.isinf(period), clipped, ends))

    @cache
    def weights_of(*used: int) -> Floats:
        return spread.weights(points[list(used)], scale) if used else np.zeros(0)

    share = weights_of(*np.flatnonzero(wanted)).sum()
    estimate, std_error, df = values = np.empty((3, *shape))
    reason = np.full(shape, no_reason())
    for quantile, target in np.ndindex(shape):
        # Doubtful points are bridged if the others cover the span, and then missing ones.
        for usable in (steady[quantile, :, target], known[quantile, :, target], True):
            weights = weights_of(*(used := np.flatnonzero(usable & wanted)))
            if len(used) and weights.sum() > share - 1e-9:
                break
        weights = weights if share else np.ones(len(used))
        cells = quantile, used[weights > 0], target
        values[:, quantile, target] = combine(result, cells, weights[weights > 0] / weights.sum())
        reason[quantile, target] = inherited(result, cells, ", or pass a span without them")
    warn_of("average", reason)
    title = f"Average effects on {result.response_name}"
    labels = {"quantile": result.quantiles[:, None], "target": np.array(result.targets, object)}
    return Average(
        estimate,
        std_error,
        df,
        reason,
        span=np.broadcast_to(span, shape + span.shape),
        share=np.full(shape, share),
        _heading=Heading(title + f" over {scale.name}" * result._has_index, labels, result._axes),
    )


def _spread_of_windows(result: Estimates, points: Floats) -> Spread:
    """A result stored without its spread still has the rows per width of each window."""
    points, positions = np.unique(points, return_index=True)
    widths = in_days(result.diagnostics.bandwidth[0, positions, 0])
    reach = KERNELS[result.kernel].reach
    density = result.diagnostics.n_rows[0, positions, 0] / (2 * reach * widths * result.n_rows)
    between = (density[1:] + density[:-1]) / 2 * np.diff(points)
    return Spread(np.r_[points[0], (points[1:] + points[:-1]) / 2], np.r_[0, between])


def _steady(result: Estimates, known: Mask) -> Mask:
    """The answers that are not wild. Flagged ones count only if most are flagged.

    The choice looks at standard errors and flags alone, never at the estimates.
    """
    sound = known & ~result.diagnostics.flagged
    usable = sound if 2 * sound.sum() > known.sum() else known
    typical = np.ma.median(np.ma.array(result.std_error, mask=~usable), axis=1, keepdims=True)
    return usable & (result.std_error <= WILD * np.ma.filled(typical, 0))

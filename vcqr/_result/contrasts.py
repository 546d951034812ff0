"""Linear combinations of estimates."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from vcqr._covariance.influence import Influences, correlation
from vcqr._input.arrays import as_floats, as_scalar
from vcqr._result.doubts import Doubtful, inherited, no_reason, warn_of
from vcqr._result.estimates import Estimates, find_targets, student_interval, student_p_value
from vcqr._result.printing.tables import Columns, Heading, interval_columns
from vcqr._types import Array, Floats


@dataclass(frozen=True, eq=False, repr=False)
class Contrast(Doubtful):
    """A linear combination of estimates, with Student's t on `df` degrees of freedom.

    The arrays have the shape (n_quantiles, n_points) for weights on the targets, and no axes for
    weights on every estimate. `flagged` and `reason` say where it rests on flagged estimates.

    Example:
        >>> import vcqr
        >>> data = vcqr.datasets.make_confounded(n=4000, p=20, random_state=0)
        >>> result = vcqr.infer(data.X, data.y, data.index, at=[0.2, 0.8])
        >>> change = result.contrast([[[-1], [1]]])  # from the first point to the second
        >>> change.conf_int().shape, bool(change.p_value < 0.05)
        ((2,), True)
    """

    estimate: Floats
    std_error: Floats
    df: Floats
    reason: Array = field(default_factory=no_reason)
    _heading: Heading = field(default=Heading("Contrast"), kw_only=True)

    @property
    def p_value(self) -> Floats:
        """Two-sided, for the hypothesis that the combination is zero."""
        return student_p_value(self.estimate, self.std_error, self.df)

    def conf_int(self, level: float = 0.95) -> Floats:
        """Lower and upper ends, along a new last axis."""
        return student_interval(self.estimate, self.std_error, self.df, level)

    def _table(self, level: float = 0.95) -> tuple[Heading, Columns]:
        figures = interval_columns(self, self.conf_int(level))
        return self._heading, figures | {"p_value": self.p_value}


def contrast(result: Estimates, weights: Any) -> Contrast:
    weights = _read_weights(result, weights)
    shape = () if weights.ndim == 3 else result.estimate.shape[:2]
    values, reason = np.empty((3, *shape)), np.full(shape, no_reason())
    for cell in np.ndindex(shape):
        cells = (*cell, *weights.nonzero())
        values[(..., *cell)] = combine(result, cells, weights[weights != 0])
        reason[cell] = inherited(result, cells)
    warn_of("contrast", reason)
    title = f"Contrast of effects on {result.response_name}"
    heading = Heading.by_cell(title, result) if shape else Heading(title)
    return Contrast(values[0, ...], values[1, ...], values[2, ...], reason, _heading=heading)


def combine(result: Estimates, cells: Any, weights: Floats) -> tuple[float, float, float]:
    """The estimate, the standard error and the degrees of freedom of a weighted sum."""
    estimate, parts = float(weights @ result.estimate[cells]), weights * result.std_error[cells]
    if not np.isfinite(parts).all():
        return estimate, np.nan, np.nan
    return estimate, *combined_error(parts, result.df[cells], result._influence[cells])


def combined_error(parts: Floats, degrees: Floats, influences: Influences) -> tuple[Any, Any]:
    """The standard error and the degrees of freedom of sums, from their terms' signed errors."""
    unit = np.abs(parts).max(axis=-1)
    parts = parts / unit[..., None]
    variance = ((parts @ correlation(influences)) * parts).sum(axis=-1)
    # The harmonic mean, by share of the variance: the parts' errors rest on the same rows.
    with np.errstate(divide="ignore"):
        df = np.square(parts).sum(axis=-1) / (np.square(parts) / degrees).sum(axis=-1)
    return unit * np.sqrt(np.maximum(variance, 0)), df


def _read_weights(result: Estimates, weights: Any) -> Floats:
    if isinstance(weights, Mapping):
        chosen, values = find_targets(result, weights, "weights"), list(weights.values())
        if len(chosen) != len(values):
            raise ValueError("weights must name single targets, not factors.")
        weights = np.zeros(len(result.targets))
        weights[chosen] = [as_scalar(value, "weights") for value in values]
    array = as_floats(weights, "weights").astype(np.float64)
    shape = result.estimate.shape
    if array.shape not in (shape, shape[2:]):
        raise ValueError(f"weights must have shape {shape[2:]} or {shape}, not {array.shape}.")
    if not (np.isfinite(array).all() and array.any()):
        raise ValueError("weights must be finite, and not all zero.")
    return array

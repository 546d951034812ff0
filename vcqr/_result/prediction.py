"""Conditional quantiles along the index, with their intervals."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import chain, compress
from typing import TYPE_CHECKING, Any

import numpy as np

from vcqr import _calibration as calibration
from vcqr import _flags as flags
from vcqr._covariance.bootstrap import DRAWS, SEED
from vcqr._covariance.influence import Influence, loadings
from vcqr._covariance.sandwich import Covariance
from vcqr._errors import warn_caller
from vcqr._input.arrays import check_choice
from vcqr._input.plane_scale import Scale
from vcqr._method.options import DEFAULT_ESTIMATOR
from vcqr._method.output import Estimate
from vcqr._result import simultaneous
from vcqr._result.contrasts import combined_error
from vcqr._result.estimates import Estimates, Labelled, student_interval
from vcqr._result.printing.tables import Columns, Heading, Printed, interval_columns
from vcqr._result.retained import Retained
from vcqr._result.views.plots import plot_chart
from vcqr._storage import Stored
from vcqr._types import Array, Floats, Seed

if TYPE_CHECKING:
    from matplotlib.axes import Axes


# What is wrong with the selection or the model is wrong for the quantile curves too.
_INHERITED = {
    one.kind for one in (flags.DENSE, flags.NONLINEAR, flags.LAGGED_RESPONSE, flags.NOT_CONVERGED)
}


@dataclass(frozen=True, eq=False, repr=False)
class QuantileCurves(Labelled, Printed, Stored):
    """Conditional quantiles of the response along the index, from `InferenceResult.predict`.

    The arrays have the shape (n_quantiles, n_points, n_profiles). Where two quantiles would cross,
    the less precise estimate, or edge of an interval, stops at the other. Flagged ones neither move
    nor move others.

    Attributes:
        estimate, std_error, df: The quantile, its standard error, and that error's degrees of
            freedom. NaN where there is no answer.
        quantiles, points, profiles: The labels of the three axes. Each profile is a dict.
        bandwidth: (n_quantiles, n_points) half-widths of the windows, with a last axis for a map.
        reason: Why an estimate is NaN or doubtful; empty if it is neither.

    Example:
        >>> import vcqr
        >>> data = vcqr.datasets.make_confounded(n=2000, p=20, random_state=0)
        >>> result = vcqr.infer(data.X, data.y, data.index, at=[0.3, 0.7], quantiles=[0.1, 0.9])
        >>> curves = result.predict({"x0": [0, 1, 2]})
        >>> curves.estimate.shape, curves.band().shape
        ((2, 2, 3), (2, 2, 3, 2))
    """

    estimate: Floats
    std_error: Floats
    df: Floats
    quantiles: Floats
    points: Array
    profiles: tuple[Mapping[str, Any], ...]
    bandwidth: Array
    reason: Array
    response_name: str
    _scale: Scale
    _influence: Array

    def conf_int(self, level: float = 0.95) -> Floats:
        """Pointwise intervals, with the two ends along a new last axis."""
        return self._uncrossed(student_interval(self.estimate, self.std_error, self.df, level))

    def band(
        self, level: float = 0.95, random_state: Seed = SEED, *, n_draws: int = DRAWS
    ) -> Floats:
        """Like `conf_int`, but covering a profile at all points and quantiles at once."""
        return self._uncrossed(simultaneous.band(self, level, n_draws, random_state))

    def plot(self, *, level: float = 0.95, band: bool = False, ax: Axes | None = None) -> Axes:
        """Draw the curves with their intervals, or with `band` their bands, and return the Axes.

        With several quantiles, each profile gets a panel, unless `ax` is given.
        """
        check_choice(band, "band", (False, True))
        ends = self.band(level) if band else self.conf_int(level)
        table = self._table(level)[0].columns(
            interval_columns(self, ends) | {"flagged": self.flagged}
        )
        names = [", ".join(f"{k} = {value}" for k, value in one.items()) for one in self.profiles]
        return plot_chart(self, table, names, level, band, ax)

    def _uncrossed(self, values: Floats) -> Floats:
        """For values with one more axis than the estimates."""
        errors = np.where(self.flagged, np.nan, self.std_error)
        for place in errors.argsort(axis=0):  # from the most precise quantile
            anchor = np.take_along_axis(values + 0 * errors[..., None], place[None, ..., None], 0)
            side = (self.quantiles[:, None, None] - self.quantiles[place]) * errors
            values = np.where(side[..., None] * (values - anchor) < 0, anchor, values)
        return values

    def _table(self, level: float = 0.95) -> tuple[Heading, Columns]:
        figures, labels = interval_columns(self, self.conf_int(level)), {}
        for name in self.profiles[0]:
            taken = name in (
                "quantile",
                "point",
                "flagged",
                "reason",
                "p_value",
                "share",
                "statistic",
                *figures,
            )
            values = (one[name] for one in self.profiles)
            labels[name + "_value" * taken] = np.fromiter(values, object)
        title = f"Quantiles of {self.response_name}" + f" along {self.index_name}" * self._has_index
        return Heading.by_cell(title, self, labels), figures


def predict(result: Estimates, profiles: Any) -> QuantileCurves:
    """The quantile at the covariates' local means, plus each effect times the distance from there.

    A control that the profiles set gets an estimate of its own, among the columns that were kept.
    """
    retained = retained_by(result, "predict")
    encoded, listed = retained.reader.read(profiles)
    held, n_targets = retained.reader.columns, len(result.targets)
    chosen = [k for k, column in enumerate(held) if column in encoded]
    values = np.reshape([encoded[held[k]] for k in chosen], (-1, len(listed))).T
    unselected = [flags.UNSELECTED(name=result.covariate_names[j]) for j in encoded.keys() - held]
    numbers = result.estimate, result.std_error, result.df
    reported = np.vectorize(_as_estimate, [object])(
        *numbers, result._influence, result.diagnostics._flags
    )
    effects = reported[..., [k for k in chosen if k < n_targets]]
    if controls := chosen[effects.shape[-1] :]:
        effects = np.dstack([effects, retained.effects(result.quantiles, controls, chosen)])
    levels = np.reshape([one.value[0] for one in effects.flat], effects.shape)

    # No row could show a quantile that lies beyond every row's limit.
    limits = retained.data.limits
    low, high = (-np.inf, np.inf) if limits is None else (limits[0].min(), limits[1].max())
    shape, widths = (*effects.shape[:2], len(listed)), []
    estimate, std_error, df = np.empty((3, *shape))
    reason, influence = np.empty((2, *shape), object)
    centres = retained.central_curves(result.quantiles, chosen, levels)
    for cell, (centre, means) in zip(np.ndindex(shape[:2]), centres, strict=True):
        distances = np.where(np.isclose(values, means, 1e-12, 0), 0, values - means)
        terms, weights = [centre, *effects[cell]], np.c_[np.ones(len(listed)), distances]
        estimate[cell], std_error[cell], df[cell], influence[cell] = _add_up(terms, weights)
        shared = [flag for one in reported[cell] for flag in one.flags if flag.kind in _INHERITED]
        for k, value in enumerate(estimate[cell]):
            used = chain(*(term.flags for term in compress(terms, weights[k])))
            beyond = [flags.BEYOND_LIMIT] * bool(value < low or value > high)
            found = {flag.kind: flag for flag in chain(used, shared, unselected, beyond)}
            reason[cell][k] = flags.describe(found.values())
        widths.append(centre.widths + (0 if result._has_index else np.inf))
    if len(doubts := reason[reason != ""]):
        warn_caller(
            f"{len(doubts)} of {reason.size} predictions are flagged; see their reason. The first "
            f"is {doubts[0]}."
        )
    crossing = QuantileCurves(
        estimate,
        std_error,
        df,
        quantiles=result.quantiles,
        points=result.points,
        profiles=tuple(listed),
        bandwidth=result._scale.from_width(
            np.array(widths).reshape(shape[:2] + np.shape(widths[0]))
        ),
        reason=reason,
        response_name=result.response_name,
        _scale=result._scale,
        _influence=influence,
    )
    return replace(crossing, estimate=crossing._uncrossed(estimate[..., None])[..., 0])


def _as_estimate(value: float, error: float, df: float, influence: Any, found: Any) -> Estimate:
    return Estimate([value], [error], [df], influence, flags=found)


def _add_up(terms: list[Estimate], weights: Floats) -> tuple[Any, ...]:
    """Each profile's estimate, standard error and degrees of freedom, and its units' influences."""
    values, errors, degrees = np.transpose([(t.value[0], t.std_error[0], t.df[0]) for t in terms])
    if np.isnan(errors[0]):
        return np.nan, np.nan, np.nan, None
    known = np.isfinite(errors)
    weights = np.where(np.any(weights[:, ~known], axis=1, keepdims=True), np.nan, weights[:, known])
    influences, parts = np.array([term.influence for term in terms])[known], weights * errors[known]
    units = Covariance(np.unique(np.hstack([one.covariance.units for one in influences])), False)
    ones = np.ones(len(units.units))
    by_unit = [Influence(0.5, units, one[None], ones) for one in parts @ loadings(influences)]
    return weights @ values[known], *combined_error(parts, degrees[known], influences), by_unit


def retained_by(result: Estimates, method: str) -> Retained:
    if result._retained is not None:
        return result._retained
    if result._specification is None or not result._specification.is_current:
        raise ValueError(
            f"This result was stored by an earlier release, which kept too little for {method}. "
            "It must be refitted: call infer again."
        )
    most = calibration.MOST_JOINT_TARGETS
    need = f"a fit of at most {most} targets" if len(result.targets) > most else DEFAULT_ESTIMATOR
    raise ValueError(f"{method} needs {need}.")

"""Conditional quantiles along the index, with their intervals."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import chain
from typing import TYPE_CHECKING, Any

import numpy as np

from vcqr import _calibration as calibration
from vcqr import _flags as flags
from vcqr._covariance import bootstrap
from vcqr._covariance.bootstrap import DRAWS, SEED
from vcqr._covariance.independent import Covariance
from vcqr._covariance.influence import Influence, loadings
from vcqr._errors import InferenceWarning, warn_caller
from vcqr._input.arrays import as_quantile, check_choice
from vcqr._method.output import Estimate
from vcqr._optional import require
from vcqr._result.contrasts import combined_error
from vcqr._result.curves import band_multiples
from vcqr._result.estimates import Estimates, Predictions
from vcqr._result.printing import small
from vcqr._result.student import student_interval
from vcqr._storage import Stored
from vcqr._types import Floats, Seed
from vcqr._vectors import uncross

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame

# What is wrong with the selection or the model is wrong for the quantile curves too.
_INHERITED = {
    one.kind for one in (flags.DENSE, flags.NONLINEAR, flags.LAGGED_RESPONSE, flags.NOT_CONVERGED)
}


@dataclass(frozen=True, eq=False, repr=False)
class QuantileCurves(Predictions, small.Printed, Stored):
    """Conditional quantiles of the response along the index, from `InferenceResult.predict`.

    The arrays have the shape (n_quantiles, n_points, n_profiles). The estimates, and each edge of
    an interval or a band, are sorted to rise with the quantile (Chernozhukov, Fernández-Val and
    Galichon, 2009). Flagged ones stay where they are, so that they cannot spoil the others.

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

    def conf_int(self, level: float = 0.95) -> Floats:
        """Pointwise intervals, with the two ends along a new last axis."""
        ends = student_interval(self._unsorted, self.std_error, self.df, level)
        return uncross(ends, self.quantiles, self.flagged[..., None])

    def band(
        self, level: float = 0.95, random_state: Seed = SEED, *, n_draws: int = DRAWS
    ) -> Floats:
        """Like `conf_int`, but covering a profile at all points and quantiles at once."""
        draws = bootstrap.read_draws(n_draws, random_state)
        multiples = band_multiples(self, as_quantile(level, "level"), *draws)
        ends = self._unsorted[..., None] + (multiples * self.std_error)[..., None] * [-1, 1]
        return uncross(ends, self.quantiles, self.flagged[..., None])

    def to_frame(self, level: float = 0.95) -> DataFrame:
        """A pandas frame with a row per quantile, point and profile; profiles vary fastest."""
        return small.to_frame(self._table(level))

    def plot(self, *, level: float = 0.95, band: bool = False, ax: Axes | None = None) -> Axes:
        """Draw the curves with their intervals, or with `band` their bands, and return the Axes.

        With several quantiles, each profile gets a panel, unless `ax` is given.
        """
        require("matplotlib", "plot")
        from vcqr._result.views.chart import draw_chart

        check_choice(band, "band", (False, True))
        return draw_chart(self, self.band(level) if band else self.conf_int(level), level, band, ax)

    def _table(self, level: float = 0.95) -> small.Small:
        ends = self.conf_int(level)
        given = {name: [one[name] for one in self.profiles] for name in self.profiles[0]}
        labels = {"quantile": self.quantiles[:, None, None]} | small.point_columns(self)
        for name, values in given.items():
            taken = name in (*labels, *small.FIGURES)
            labels[name + "_value" * taken] = np.fromiter(values, object)
        figures = {"estimate": self.estimate, "std_error": self.std_error, "df": self.df}
        figures |= {"lower": ends[..., 0], "upper": ends[..., 1]}
        along = f" along {self.index_name}" * self._has_index
        title = f"Quantiles of {self.response_name}{along}"
        return small.Small(title, labels, figures, self.reason, level, self._axes)


def predict(result: Estimates, profiles: Any) -> QuantileCurves:
    """The quantile at the covariates' local means, plus each effect times its target's distance."""
    if (retained := result._retained) is None:
        raise ValueError(_why_not(result))
    encoded, given = retained.reader.read(profiles)
    chosen = [retained.reader.targets.index(column) for column in encoded[0]]
    values = np.array([list(profile.values()) for profile in encoded])
    shape, widths = (*result.estimate.shape[:2], len(encoded)), []
    numbers, (reason, influence) = np.empty((3, *shape)), np.empty((2, *shape), dtype=object)
    # No row could show a quantile that lies beyond every row's limit.
    limits = retained.data.limits
    low, high = (-np.inf, np.inf) if limits is None else (limits[0].min(), limits[1].max())
    centres = retained.central_curves(result.quantiles, chosen, result.estimate[..., chosen])
    for cell, (centre, means) in zip(np.ndindex(shape[:2]), centres, strict=True):
        distances = np.where(np.isclose(values, means, 1e-12, 0), 0, values - means)
        numbers[(..., *cell, slice(None))], influence[cell] = _add_effects(
            centre, result, (*cell, chosen), distances
        )
        earlier = result.diagnostics._flags[cell]
        shared = [flag for own in earlier for flag in own if flag.kind in _INHERITED]
        for k, used in enumerate(distances != 0):
            beyond = [flags.BEYOND_LIMIT] * bool(
                numbers[0][cell][k] < low or numbers[0][cell][k] > high
            )
            found = chain(centre.flags, shared, *earlier[chosen][used], beyond)
            reason[cell][k] = flags.describe({flag.kind: flag for flag in found}.values())
        widths.append(centre.widths)
    if len(found := reason[reason != ""]):
        warn_caller(
            f"{len(found)} of {reason.size} predictions are flagged; see their reason. The first "
            f"is {found[0]}.",
            InferenceWarning,
        )
    bandwidth = np.array(widths).reshape(shape[:2] + np.shape(widths[0]))
    return QuantileCurves(
        estimate=uncross(numbers[0], result.quantiles, reason != ""),
        std_error=numbers[1],
        df=numbers[2],
        quantiles=result.quantiles,
        points=result.points,
        profiles=tuple({name: own[k] for name, own in given.items()} for k in range(len(encoded))),
        bandwidth=result._scale.from_width(bandwidth if result._has_index else bandwidth + np.inf),
        reason=reason,
        response_name=result.response_name,
        _scale=result._scale,
        _unsorted=numbers[0],
        _influence=influence,
    )


def _add_effects(
    centre: Estimate, result: Estimates, cells: Any, distances: Floats
) -> tuple[Floats, list[Influence | None]]:
    """Each profile's estimate, standard error and degrees of freedom, and its units' influences."""
    if centre.influence is None:
        return np.full((3, len(distances)), np.nan), [None] * len(distances)
    known = np.isfinite(result.std_error[cells])
    weights = np.c_[np.ones(len(distances)), distances[:, known]]
    weights[distances[:, ~known].any(axis=1)] = np.nan
    influences = [centre.influence, *result._influence[cells][known]]
    estimates, errors, degrees = (
        np.append(own, others[cells][known])
        for own, others in zip(
            (centre.value, centre.std_error, centre.df),
            (result.estimate, result.std_error, result.df),
            strict=True,
        )
    )
    std_error, df = combined_error(weights * errors, degrees, influences)
    units = Covariance(
        np.unique(np.concatenate([one.covariance.units for one in influences])), False
    )
    sums, ones = (weights * errors) @ loadings(influences), np.ones(len(units.units))
    by_unit = [Influence(centre.influence.tau, units, one[None], ones) for one in sums]
    return np.array([weights @ estimates, std_error, df]), [*by_unit]


def _why_not(result: Estimates) -> str:
    if result._specification is None or not result._specification.is_current:
        return (
            "This result was stored by an earlier release, which kept too little to predict from. "
            "It must be refitted: call infer again."
        )
    if len(result.targets) > calibration.MOST_JOINT_TARGETS:
        return f"predict needs a fit of at most {calibration.MOST_JOINT_TARGETS} targets."
    return 'predict needs refit="union", a method other than "naive" and the standardized design.'

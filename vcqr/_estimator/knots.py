"""Which rows count, the bandwidths that suit prediction, and the local fits along the index."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from vcqr import _calibration as calibration
from vcqr._estimator.curves import Curves, Surfaces, stack_fits
from vcqr._estimator.path import PenalisedFit, PenaltyPath
from vcqr._execution.parallel import run_tasks
from vcqr._geometry.base import KERNELS, Geometry, Width, as_point
from vcqr._geometry.choice import geometry_of
from vcqr._geometry.line import NoIndex
from vcqr._geometry.weighted import winsorize
from vcqr._input.data import Data
from vcqr._kernels import dense
from vcqr._local.cp import bins_of, shows_curves
from vcqr._local.everywhere import Everywhere
from vcqr._local.pseudo import binned
from vcqr._local.sample import Sample, merge_copies
from vcqr._local.window import Window
from vcqr._memo import forget
from vcqr._method.stage_one.dictionary import Dictionary
from vcqr._method.stage_one.outcome import shared_outcome
from vcqr._tuning import Tuning
from vcqr._types import Floats, Point, Positions
from vcqr._vectors import Span, effective_size

# The bulk of the index leaves out up to this many rows at each end. Values further from it than
# its own length are stray.
_STRAY_ROWS = 20


def training_rows(data: Data, copies: Positions, weights: Floats | None, kernel: str) -> Geometry:
    """The rows of positive weight, with copies merged and stray index values moved in.

    Only by merging can an integer weight equal repetition while the weights' scale is irrelevant.
    A stray value would set the bandwidth, and its window would extrapolate the others' slopes.
    """
    geometry = geometry_of(data, merge_copies(copies, weights), kernel)
    share = min(0.05, _STRAY_ROWS / effective_size(geometry.weights)) * (1 + 1e-6)
    index = np.apply_along_axis(winsorize, 0, geometry.index, geometry.weights, share)
    return replace(geometry, index=index)


def in_numbers(width: Width, geometry: Geometry) -> float | Floats:
    """In the numbers of the index, for each axis if there are two."""
    return geometry.measured_in(width).widths(geometry.middle, width.radius)


@dataclass(frozen=True, eq=False)
class Knots:
    """Points at values of the index that span it, each with its bandwidth."""

    sample: Sample
    points: Floats
    bandwidths: Floats

    @classmethod
    def over(cls, data: Data, geometry: Geometry, width: Width, quantiles: Floats) -> "Knots":
        geometry = geometry.measured_in(width)
        sample = Sample.plain(data, geometry)
        if not geometry.extent:
            return cls(sample, geometry.index[:1], np.array([width.radius]))
        tail = min(quantiles.min(), 1 - quantiles.max())
        size = max(calibration.PREDICTION_ROWS, calibration.PREDICTION_BEYOND / tail)

        def shape(point: Point) -> float:
            return 1.0 if width.profile is None else width.profile.at(geometry, point)

        # Beyond this the weights no longer change, and the offsets' squares could underflow.
        factor = min(width.radius, 1e8 * geometry.extent) / shape(geometry.middle)
        return cls(sample, *geometry.knots(lambda point: factor * shape(point), size))

    def curves(self, fits: Sequence[Sequence[PenalisedFit]]) -> Curves:
        """From fits[point][quantile]. A local model is followed no further than its bandwidth."""
        geometry = self.sample.geometry
        parts = self.points, self.bandwidths, *stack_fits(fits, 1 + geometry.dimensions)
        if geometry.metric is None:
            return Curves(*parts, period=geometry.scale.period)
        return Surfaces(*parts, geometry.metric)

    @property
    def widths(self) -> Floats:
        """The bandwidths in the numbers of the index."""
        return np.array(list(map(self.sample.geometry.widths, self.points, self.bandwidths)))

    def window(self, k: int) -> Window:
        geometry = self.sample.geometry
        if geometry.extent:
            return Window(self.sample, as_point(self.points[k]), self.bandwidths[k])
        # With one value of the index there are no slopes.
        rows = geometry.rows
        constant = NoIndex(rows, np.zeros(len(rows)), geometry.weights, "box", geometry.scale)
        return Window(replace(self.sample, geometry=constant), 0.0, 1.0)


@dataclass(frozen=True, eq=False)
class Training:
    """What every task shares. `penalties` descend."""

    data: Data
    quantiles: Floats
    penalties: Floats
    tuning: Tuning
    refit: bool
    sort: bool

    def paths(self) -> list[PenaltyPath]:
        """One for each quantile."""
        return [PenaltyPath(tau, self.tuning, self.refit) for tau in self.quantiles]


def fit_knots(
    training: Training, knots: Knots, penalty: float, n_jobs: int | None
) -> list[list[PenalisedFit]]:
    """Return fits[point][quantile]."""
    return run_tasks(_fit_knot, (training, knots, penalty), range(len(knots.points)), n_jobs)


def _fit_knot(shared: tuple[Training, Knots, float], k: int) -> list[PenalisedFit]:
    training, knots, penalty = shared
    window = knots.window(k)
    return [path.step(window, penalty) for path in training.paths()]


def rule_of_thumb(geometry: Geometry) -> Width:
    factor = calibration.PREDICTION_SCALES[geometry.dimensions - 1]
    return Width(geometry.standard_bandwidth(factor, 4) * geometry.deviation, geometry.metric)


def automatic_bandwidth(training: Training, geometry: Geometry) -> Width:
    """Of least Cp, summed over the intercept and the coefficients, at the most central quantile."""
    rule = rule_of_thumb(geometry)
    if not shows_curves(geometry):
        return rule
    tau = float(training.quantiles[np.abs(training.quantiles - 0.5).argmin()])
    window = Everywhere(Sample.plain(training.data, geometry))
    dictionary = Dictionary(window, training.tuning)
    outcome = shared_outcome(dictionary, tau)
    forget(dictionary)
    fit, sparsity = outcome.fit, outcome.sparsity
    if sparsity is None:
        return rule

    # Each principal component of the covariates adds its own term to the prediction's error.
    levels = window.levels(outcome.model.covariates)
    variances, axes = np.linalg.eigh(dense.covariance(levels * window.root))
    axes = axes.T[variances > 1e-6] / np.sqrt(variances[variances > 1e-6, None])
    levels = np.vstack([window.series[0], np.einsum("kj,ji->ki", axes, levels)])
    # Local linear fits reproduce global ones, so only what those leave counts.
    offsets = geometry.offsets(geometry.index[window.places], geometry.middle)
    lines = Span.of(np.vstack([levels, *(levels * offset for offset in offsets)]) * window.root)
    fitted = (window.response.values - fit.solution.residual) * window.root
    rest = lines.residual(fitted) / window.root
    best = bins_of(window).choose([binned(fit, sparsity, one, rest) for one in levels], 1)
    # Cp leaves out the errors of selection, so a small departure from the rule is not trusted.
    usual = rule.radius * KERNELS[geometry.kernel].compact_reach
    slack = np.clip(
        best.values / usual, 1 / calibration.PREDICTION_SLACK, calibration.PREDICTION_SLACK
    )
    profile = replace(best, values=best.values / slack)
    return Width(profile.at(geometry, geometry.middle), geometry.metric, profile)

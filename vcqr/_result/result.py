"""The frozen result of `infer`. Its methods check arguments and hand over to their own modules."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from vcqr._covariance.bootstrap import DRAWS, SEED
from vcqr._input.arrays import as_quantile, check_choice
from vcqr._result import hypotheses, score, simultaneous
from vcqr._result.average import Average, average
from vcqr._result.contrasts import Contrast, contrast
from vcqr._result.estimates import Estimates, find_targets, student_interval
from vcqr._result.hypotheses import HypothesisTest
from vcqr._result.prediction import QuantileCurves, predict, retained_by
from vcqr._result.views import latex, text
from vcqr._result.views.comparison import relabelled
from vcqr._result.views.description import control_names
from vcqr._result.views.methods import methods
from vcqr._result.views.plots import plot_effects
from vcqr._storage import Stored
from vcqr._types import Covariates, Floats, MatrixLike, Points, Seed

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame


@dataclass(frozen=True, eq=False, repr=False)
class InferenceResult(Estimates, Stored):
    """Estimates of the targets' effects, with everything needed for intervals and tests.

    The first six attributes are read-only arrays of shape (n_quantiles, n_points, n_targets), with
    NaN where there is no answer; `diagnostics.reason` says why.

    Attributes:
        estimate, std_error: The effect of a unit of the target on the quantile.
        df: The degrees of freedom of the standard error. Intervals and p-values use Student's t.
        slope, slope_std_error, slope_df: The same for the effect's derivative along the index,
            per day if the index holds dates. For two index columns they have a last axis of 2.
        quantiles, points, targets: The labels of the three axes. Dates with a time zone are in UTC.
            For two index columns, `points` is (n_points, 2).
        response_name, method, refit, kernel: As they were given.
        bias_correction: Whether the local fits are quadratic.
        diagnostics: The `Diagnostics` of each estimate.
        covariate_names: All columns of the design, after encoding.
        n_rows: The rows of positive weight. `n_dropped` more had missing values.

    Example:
        >>> import vcqr
        >>> data = vcqr.datasets.make_confounded(n=2000, p=20, random_state=0)
        >>> result = vcqr.infer(data.X, data.y, data.index, at=[0.2, 0.5, 0.8])
        >>> result.conf_int().shape, result.band().shape
        ((1, 3, 1, 2), (1, 3, 1, 2))
        >>> bool(result.curve_test("constant").p_value[0] < 0.05)  # The effect grows.
        True
    """

    def conf_int(self, level: float = 0.95, *, kind: str = "wald") -> Floats:
        """Pointwise intervals for the effects, with the two ends along a new last axis.

        `kind="score"` inverts the score test, which needs no density estimate; an end may be
        infinite. It needs `method="decorrelated_score"`.
        """
        check_choice(kind, "kind", ("wald", "score"))
        if kind == "score":
            return score.score_interval(self, as_quantile(level, "level"))
        return student_interval(self.estimate, self.std_error, self.df, level)

    def slope_conf_int(self, level: float = 0.95) -> Floats:
        """Pointwise intervals for the slopes."""
        return student_interval(self.slope, self.slope_std_error, self.slope_df, level)

    def band(
        self, level: float = 0.95, random_state: Seed = SEED, *, n_draws: int = DRAWS
    ) -> Floats:
        """Like `conf_int`, but covering a target at all points and quantiles at once.

        Here and in the tests, bootstrap draws have a fixed seed unless `random_state` is given.
        """
        return simultaneous.band(self, level, n_draws, random_state)

    def adjusted_p_values(
        self, method: str = "holm", *, random_state: Seed = SEED, n_draws: int = DRAWS
    ) -> Floats:
        """P-values adjusted across the targets, at each point and quantile.

        "holm" and "romano_wolf" control the family-wise error, the second using the targets'
        correlation. "bh" (Benjamini-Hochberg) controls the false discovery rate.
        """
        return simultaneous.adjust(self, method, n_draws, random_state)

    def covariance(self, targets: Covariates | None = None) -> Floats:
        """The joint covariance of k targets' levels, then their slopes: (..., 2k, 2k) per point.

        Over two index columns it is (..., 3k, 3k), with the slopes along the first before those
        along the second. Here and in the tests, `targets` are names, factors or positions in
        `self.targets`; None is all of them.
        """
        return hypotheses.joint_covariance(self, find_targets(self, targets))

    def wald_test(self, targets: Covariates | None = None) -> HypothesisTest:
        """Test at each point and quantile that all these effects are zero."""
        return hypotheses.wald_test(self, find_targets(self, targets))

    def score_test(self, targets: Covariates | None = None) -> HypothesisTest:
        """As `wald_test`, with no density estimate. It needs `method="decorrelated_score"`."""
        return score.score_test(self, find_targets(self, targets))

    def contrast(self, weights: ArrayLike | Mapping[str, float]) -> Contrast:
        """A linear combination of effects.

        One weight per target, or a mapping from names, gives it at each point and quantile.
        Weights in the shape of `estimate` give one number, such as a change between two points.
        """
        return contrast(self, weights)

    def average(self, span: Points | None = None) -> Average:
        """Each effect's mean over the rows' distribution of the index, within one span for all.

        The estimates are interpolated between the points. Those that are missing, flagged or far
        less precise than the rest are bridged where other points surround them. Otherwise they
        count, and the average is flagged or missing in turn.

        Args:
            span: The least and the greatest value of the index to cover, such as (20, 60). It is
                cut to the range of the points. None is the range of those with a sound estimate.
                For two index columns it is two corners of a box, and only rows in the points'
                convex hull count; if that holds none, the points count equally.

        Returns:
            A `Contrast` of shape (n_quantiles, n_targets). It also has `span`, whose two ends lie
            along a last axis, and `share`, the rows' weight that it covers.
        """
        return average(self, span)

    def first_stage(self) -> Floats:
        """The fitted values of each target's regression on the controls and the index.

        Returns:
            (rows, targets), for the rows that were not dropped. A row is NaN if it has no weight,
            or repeats another of its cluster. With a censored response each quantile has its own
            first stage, and this raises a ValueError.
        """
        if not (fitted := retained_by(self, "first_stage").fitted):
            raise ValueError(
                "This result has no first stage for all its quantiles: it has no targets or a "
                "censored response, or it was stored by an earlier release."
            )
        return np.transpose(fitted)

    def predict(self, profiles: MatrixLike | None = None) -> QuantileCurves:
        """The response's conditional quantiles along the index, with intervals and bands.

        Every covariate that a profile leaves out is at its local mean, and the errors allow for
        those means being estimated. Each curve is fitted anew, in windows that suit it. This and
        `first_stage` need the default estimator, and at most 25 targets.

        Args:
            profiles: A dict or frame of values of targets or controls, with a row for each profile.
                It is in the data's own columns: a factor takes its labels, and a formula its
                variables. An array's columns go by position, or as "x0". A control that no fit
                selected is taken to have no effect, and that is flagged. None is one profile, with
                every covariate at its local mean.

        Returns:
            `QuantileCurves`, whose arrays are (n_quantiles, n_points, n_profiles).
        """
        return predict(self, profiles)

    def curve_test(
        self, hypothesis: str = "zero", *, random_state: Seed = SEED, n_draws: int = DRAWS
    ) -> HypothesisTest:
        """Test each target over the whole grid.

        The hypothesis is that its effect is "zero" everywhere, "constant" along the index at each
        quantile, or the same across quantiles at each point ("equal_quantiles").
        """
        return simultaneous.curve_test(self, hypothesis, n_draws, random_state)

    def to_frame(self, level: float = 0.95) -> DataFrame:
        """A pandas frame with a row per quantile, point and target; targets vary fastest.

        `lower` and `upper` are the ends of `conf_int(level)`. The other columns are the result's
        and its diagnostics' attributes of the same names, and `controls` holds a tuple of the names
        in `diagnostics.support`. Dates are in the index's time zone. Without an index, there are no
        columns for the point, the slope or the bandwidth. With two index columns each of these
        comes twice, as `point_lon` and `point_lat`.
        """
        heading, figures = text.tidy(self, level)
        return heading.to_frame(figures | {"controls": control_names(self)})

    def summary(self, level: float = 0.95) -> str:
        """Return text: the model, a row per estimate, the controls used, and any flags."""
        return text.report(self, level).text()

    def methods(self) -> str:
        """Return a paragraph for a paper on how these estimates were made, with its references."""
        return methods(self)

    def to_latex(
        self,
        level: float = 0.95,
        *,
        all_points: bool = False,
        labels: Mapping[str, str] | None = None,
    ) -> str:
        """Return the source of a LaTeX table, which needs the `booktabs` package.

        It is a `tabular` with a row per target and point and a column per quantile, followed by
        notes on the model and on any flags. Each estimate has its standard error and its interval
        at `level`. Names are escaped. Put it in a `table` environment to give it a caption.

        If the default grid would not fit a page, it is thinned evenly, unless `all_points`.
        `labels` has text to show in place of the names of covariates, the response or the index.
        """
        check_choice(all_points, "all_points", (False, True))
        return latex.to_latex(relabelled(self, labels), level, all_points)

    def plot(
        self,
        kind: str | None = None,
        *,
        target: Covariates | None = None,
        quantile: ArrayLike | None = None,
        at: Points | None = None,
        level: float = 0.95,
        band: bool | None = None,
        compare: InferenceResult | Mapping[str, InferenceResult] | None = None,
        labels: Mapping[str, str] | None = None,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw the effects with their intervals, and return the matplotlib Axes.

        Several targets, quantiles or points get a panel each. The first panel is then returned,
        and its `figure` holds them all. Of over four, or with `compare`, only the first target and
        the middle quantile or point are shown, unless you select. `ax` holds one target's curves,
        and a forest is of one point and quantile.

        Args:
            kind: "index" or "quantile" for curves along that axis, "heatmap" for both, "forest"
                for a row per target. None chooses from the shape of what is selected. Without an
                index, there are only "quantile" and "forest". Two index columns have those two
                and "map", which marks where the band excludes zero.
            target: One or several names, factors or positions in `self.targets`.
            quantile: One or several of `self.quantiles`.
            at: One or several index values; each selects the nearest of `self.points`.
            level: The coverage of intervals and bands.
            band: Whether to show `self.band(level)`, which holds over the result's whole grid.
                None shows it around a curve that has its Axes to itself, and on a map.
            compare: Another result on the same points, such as the naive one, to draw as well.
                A dict names several, and may name this one too.
            labels: Text to show for the names of targets, factors, the response or the index.
            ax: Where to draw, with no panels: curves then share it. None makes a new figure.
        """
        if not self.targets:
            return self.predict().plot(level=level, band=bool(band), ax=ax)
        choice = quantile, at, target
        return plot_effects(self, kind, choice, level, band, compare, labels, ax)

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return text.report(self, 0.95).html()

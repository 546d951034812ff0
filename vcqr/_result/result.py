"""The frozen result of `infer`. Its methods check arguments and hand over to their own modules."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from vcqr._input.arrays import as_quantile, check_choice
from vcqr._input.index_scale import IndexScale
from vcqr._result import bootstrap, curves, hypotheses, multiple, score
from vcqr._result.diagnostics import Diagnostics
from vcqr._result.hypotheses import Contrast, HypothesisTest
from vcqr._result.influence import Floats
from vcqr._result.views import Views
from vcqr._storage import Stored


@dataclass(frozen=True, eq=False, repr=False)
class InferenceResult(Views, Stored):
    """Estimates of the targets' effects, with everything needed for intervals and tests.

    The first six attributes are read-only arrays of shape (n_quantiles, n_points, n_targets), with
    NaN where there is no answer; `diagnostics.reason` says why.

    Attributes:
        estimate, std_error: The effect of a unit of the target on the quantile.
        df: The degrees of freedom of the standard error. Intervals and p-values use Student's t.
        slope, slope_std_error, slope_df: The same for the effect's derivative along the index,
            per day if the index holds dates.
        quantiles, points, targets: The labels of the three axes. Dates with a time zone are in UTC.
        covariate_names: All columns of the design, after encoding.
        n_rows: The rows of positive weight. `n_dropped` more had missing values.
    """

    estimate: Floats
    std_error: Floats
    df: Floats
    slope: Floats
    slope_std_error: Floats
    slope_df: Floats
    quantiles: Floats
    points: NDArray[Any]
    targets: tuple[str, ...]
    diagnostics: Diagnostics
    method: str
    refit: str | None
    kernel: str
    bias_correction: bool
    response_name: str
    covariate_names: Sequence[str]
    n_rows: int
    n_dropped: int
    _scale: IndexScale
    _terms: Mapping[str, tuple[int, ...]]  # the targets that make up each factor or formula term
    _influence: NDArray[np.object_]  # (n_quantiles, n_points) of Influence or None

    def __post_init__(self) -> None:
        for value in (*vars(self).values(), *vars(self.diagnostics).values()):
            if isinstance(value, np.ndarray):
                value.flags.writeable = False

    _restored = __post_init__

    @property
    def index_name(self) -> str:
        """The name of the index."""
        return self._scale.name

    @property
    def p_value(self) -> Floats:
        """Two-sided, for the hypothesis that the effect is zero."""
        return hypotheses.student_p_value(self.estimate, self.std_error, self.df)

    @property
    def slope_p_value(self) -> Floats:
        """Two-sided, for the hypothesis that the slope is zero."""
        return hypotheses.student_p_value(self.slope, self.slope_std_error, self.slope_df)

    def conf_int(self, level: float = 0.95, *, kind: str = "wald") -> Floats:
        """Pointwise intervals for the effects, with the two ends along a new last axis.

        `kind="score"` inverts the score test, which needs no density estimate; an end may be
        infinite. It needs `method="decorrelated_score"`.
        """
        check_choice(kind, "kind", ("wald", "score"))
        if kind == "score":
            return score.score_interval(self, as_quantile(level, "level"))
        return hypotheses.student_interval(self.estimate, self.std_error, self.df, level)

    def slope_conf_int(self, level: float = 0.95) -> Floats:
        """Pointwise intervals for the slopes."""
        return hypotheses.student_interval(self.slope, self.slope_std_error, self.slope_df, level)

    def band(self, level: float = 0.95, random_state: Any = 0, *, n_draws: int = 2000) -> Floats:
        """Like `conf_int`, but covering a target at all points and quantiles at once."""
        draws = bootstrap.read_draws(n_draws, random_state)
        return curves.band(self, as_quantile(level, "level"), *draws)

    def adjusted_p_values(
        self, method: str = "holm", *, random_state: Any = 0, n_draws: int = 2000
    ) -> Floats:
        """P-values adjusted across the targets, at each point and quantile.

        "holm" and "romano_wolf" control the family-wise error, the second using the targets'
        correlation. "bh" (Benjamini-Hochberg) controls the false discovery rate.
        """
        check_choice(method, "method", multiple.METHODS)
        return multiple.adjust(self, method, *bootstrap.read_draws(n_draws, random_state))

    def covariance(self, targets: Any = None) -> Floats:
        """The joint covariance of k targets' levels, then their slopes: (..., 2k, 2k) per point.

        Here and in the tests, `targets` are names, factors or positions in `self.targets`; None
        is all of them.
        """
        return hypotheses.joint_covariance(self, hypotheses.find_targets(self, targets))

    def wald_test(self, targets: Any = None) -> HypothesisTest:
        """Test at each point and quantile that all these effects are zero."""
        return hypotheses.wald_test(self, hypotheses.find_targets(self, targets))

    def score_test(self, targets: Any = None) -> HypothesisTest:
        """As `wald_test`, with no density estimate. It needs `method="decorrelated_score"`."""
        return score.score_test(self, hypotheses.find_targets(self, targets))

    def contrast(self, weights: Any) -> Contrast:
        """A linear combination of effects.

        One weight per target, or a mapping from names, gives it at each point and quantile.
        Weights in the shape of `estimate` give one number, such as a change between two points.
        """
        return hypotheses.contrast(self, weights)

    def curve_test(
        self, hypothesis: str = "zero", *, random_state: Any = 0, n_draws: int = 2000
    ) -> HypothesisTest:
        """Test each target over the whole grid.

        The hypothesis is that its effect is "zero" everywhere, "constant" along the index at each
        quantile, or the same across quantiles at each point ("equal_quantiles").
        """
        check_choice(hypothesis, "hypothesis", curves.HYPOTHESES)
        return curves.curve_test(self, hypothesis, *bootstrap.read_draws(n_draws, random_state))

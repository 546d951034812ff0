"""The arguments of `infer` that shape each estimate."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from vcqr import _calibration as calibration
from vcqr._geometry.base import KERNELS
from vcqr._input.arrays import check_choice
from vcqr._tuning import Tuning

DEFAULT_ESTIMATOR = 'refit="union", a method other than "naive" and the standardized design'
_METHODS = ("one_step", "decorrelated_score", "reparameterization", "naive")


@dataclass(frozen=True, kw_only=True, eq=False)
class Options:
    """`bias_correction` stays None only while the bandwidth is to come from the data."""

    method: str = "one_step"
    refit: str | None = "union"
    covariance: str = "auto"
    kernel: str = "epanechnikov"
    adjust: Any = "auto"
    bias_correction: bool | None = False
    tuning: Tuning

    def __post_init__(self) -> None:
        check_choice(self.method, "method", _METHODS)
        check_choice(self.refit, "refit", ("union", "separate", None))
        check_choice(self.covariance, "covariance", ("auto", "expected", "sandwich", "hac"))
        check_choice(self.kernel, "kernel", KERNELS)
        check_choice(self.bias_correction, "bias_correction", (None, False, True))
        if not isinstance(self.tuning, Tuning):
            raise ValueError(f"tuning must be a vcqr.Tuning, not {self.tuning!r:.60}.")
        if self.bias_correction and self.refit != "union" and self.method != "naive":
            raise ValueError('bias_correction needs refit="union".')
        if self.learner is not None:
            if not _is_regressor(self.learner):
                raise ValueError(
                    "adjust must be 'auto', 'linear' or a scikit-learn regressor, not "
                    f"{self.adjust!r:.60}."
                )
            self.require_default("A regressor as adjust")

    def require_default(self, subject: str) -> None:
        if not self.is_default:
            raise ValueError(f"{subject} needs {DEFAULT_ESTIMATOR}.")

    @property
    def degree(self) -> int:
        """Of the local polynomial."""
        return 1 if self.bias_correction is False else 2

    @property
    def paper_design(self) -> bool:
        """Whether the columns are raw, with no intercept, as in the paper."""
        return self.tuning.design == "paper"

    @property
    def is_default(self) -> bool:
        """Whether Steps 1 and 2 serve only to select, each without regard to the other."""
        return self.refit == "union" and self.method != "naive" and not self.paper_design

    @property
    def adjusts(self) -> bool:
        """Whether a target's prediction may be added to the model as written."""
        return self.is_default and self.adjust != "linear"

    @property
    def learner(self) -> Any:
        """The user's regressor, or None."""
        named = isinstance(self.adjust, str) and self.adjust in ("auto", "linear")
        return None if named else self.adjust

    @cached_property
    def as_default(self) -> "Options":
        """These options if they are the default estimator's, or else its own."""
        if self.is_default:
            return self
        tuning = Tuning(tol=self.tuning.tol, max_iter=self.tuning.max_iter)
        return Options(adjust="linear", tuning=tuning)

    @cached_property
    def penalties(self) -> calibration.Penalties:
        """The tuning's, or where it has none, those calibrated for this refit."""
        usual = calibration.PENALTIES["union" if self.method == "naive" else self.refit]
        chosen = (self.tuning.pilot_penalty, self.tuning.debias_penalty, self.tuning.threshold)
        pairs = zip(chosen, usual, strict=True)
        return calibration.Penalties(*(other if own is None else own for own, other in pairs))


def _is_regressor(adjust: Any) -> bool:
    if isinstance(adjust, type) or not hasattr(adjust, "__sklearn_tags__"):
        return False
    from sklearn.base import is_regressor

    return bool(is_regressor(adjust))

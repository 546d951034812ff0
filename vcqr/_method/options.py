"""The arguments of `infer` that shape each estimate."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from vcqr import _calibration as calibration
from vcqr._geometry.kernels import KERNELS
from vcqr._input.arrays import check_choice
from vcqr._tuning import Tuning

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
        return self.is_default and not (isinstance(self.adjust, str) and self.adjust == "linear")

    @property
    def learner(self) -> Any:
        """The user's regressor, or None."""
        return None if isinstance(self.adjust, str) else self.adjust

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


def read_options(
    *,
    method: str,
    refit: str | None,
    kernel: str,
    adjust: Any,
    bias_correction: bool | None,
    covariance: str,
    tuning: Tuning | None,
) -> Options:
    check_choice(method, "method", _METHODS)
    check_choice(refit, "refit", ("union", "separate", None))
    check_choice(covariance, "covariance", ("auto", "expected", "sandwich", "hac"))
    check_choice(kernel, "kernel", KERNELS)
    if not (isinstance(adjust, str) and adjust in ("auto", "linear")) and not _is_regressor(adjust):
        raise ValueError(
            f"adjust must be 'auto', 'linear' or a scikit-learn regressor, not {adjust!r:.60}."
        )
    check_choice(bias_correction, "bias_correction", (None, False, True))
    if not isinstance(tuning, Tuning | None):
        raise ValueError(f"tuning must be a vcqr.Tuning, not {tuning!r:.60}.")
    if bias_correction and refit != "union" and method != "naive":
        raise ValueError('bias_correction needs refit="union".')
    options = Options(
        adjust=adjust,
        method=method,
        refit=refit,
        covariance=covariance,
        kernel=kernel,
        bias_correction=None if bias_correction is None else bool(bias_correction),
        tuning=tuning or Tuning(),
    )
    if options.learner is not None and not options.is_default:
        raise ValueError(
            'A regressor as adjust needs refit="union", a method other than "naive" and the '
            "standardized design."
        )
    return options


def _is_regressor(adjust: Any) -> bool:
    if isinstance(adjust, type) or not hasattr(adjust, "__sklearn_tags__"):
        return False
    from sklearn.base import is_regressor

    return bool(is_regressor(adjust))

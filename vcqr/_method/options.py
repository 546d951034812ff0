"""The arguments of `infer` that shape each estimate."""

from dataclasses import dataclass
from functools import cached_property

from vcqr import _calibration as calibration
from vcqr._geometry.kernels import KERNELS
from vcqr._input.arrays import check_choice
from vcqr._tuning import Tuning

_METHODS = ("one_step", "decorrelated_score", "reparameterization", "naive")


@dataclass(frozen=True, kw_only=True, eq=False)
class Options:
    """`degree` is that of the local polynomial: 1 for lines and 2 for parabolas."""

    method: str = "one_step"
    refit: str | None = "union"
    covariance: str = "auto"
    kernel: str = "epanechnikov"
    degree: int = 1
    tuning: Tuning

    @property
    def paper_design(self) -> bool:
        """Whether the columns are raw, with no intercept, as in the paper."""
        return self.tuning.design == "paper"

    @property
    def is_default(self) -> bool:
        """Whether Steps 1 and 2 serve only to select, each without regard to the other."""
        return self.refit == "union" and self.method != "naive" and not self.paper_design

    @cached_property
    def as_default(self) -> "Options":
        """These options if they are the default estimator's, or else its own."""
        if self.is_default:
            return self
        return Options(tuning=Tuning(tol=self.tuning.tol, max_iter=self.tuning.max_iter))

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
    bias_correction: bool,
    covariance: str,
    tuning: Tuning | None,
) -> Options:
    check_choice(method, "method", _METHODS)
    check_choice(refit, "refit", ("union", "separate", None))
    check_choice(covariance, "covariance", ("auto", "expected", "sandwich", "hac"))
    check_choice(kernel, "kernel", KERNELS)
    check_choice(bias_correction, "bias_correction", (False, True))
    if not isinstance(tuning, Tuning | None):
        raise ValueError(f"tuning must be a vcqr.Tuning, not {tuning!r:.60}.")
    if bias_correction and refit != "union" and method != "naive":
        raise ValueError('bias_correction needs refit="union".')
    return Options(
        method=method,
        refit=refit,
        covariance=covariance,
        kernel=kernel,
        degree=2 if bias_correction else 1,
        tuning=tuning or Tuning(),
    )

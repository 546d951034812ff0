"""The constants of the method."""

from dataclasses import dataclass

from vcqr import _calibration as calibration
from vcqr._input.arrays import as_count, as_within, check_choice
from vcqr._storage import Stored

_RANGES = {
    **dict.fromkeys(("bandwidth_scale", "debias_penalty", "release", "density_width"), "(0, inf)"),
    **dict.fromkeys(("pilot_penalty", "threshold", "extra_confounders"), "[0, inf)"),
    **dict.fromkeys(("rounds", "max_iter"), "[1, 2147483648)"),
    "max_support": "(0, 1]",
    "tol": "(0, 1)",
}


@dataclass(frozen=True, kw_only=True)
class Tuning(Stored):
    """The constants of the method. The coverage figures hold for the defaults.

    None picks the value that was calibrated for the `refit` in use; docs/method.md lists them.

    Attributes:
        design: "standardized", or "paper" for raw columns with no intercept, a penalised target
            and the paper's formulas for the bandwidth and both penalties; see `Tuning.paper`.
        bandwidth_scale: Scales every automatic bandwidth. It is the rule of thumb's box
            half-width over sd(index) n^(-1/3), or with the paper's design, over n^(-1/3).
        pilot_penalty: c_b, the factor of Step 1's penalty. 0 selects all that a fit can hold.
        debias_penalty: c_v, the factor of Step 2's.
        threshold: Without the union refit, pilot groups below this are set to zero. The unit is
            the penalty, divided by the density of the noise unless the design is the paper's.
        release: With the union refit, groups above this, in that unit, go unpenalised next round.
        rounds: The most rounds of each selector.
        extra_confounders: Scales how many covariates the searches on all the rows would add by
            chance. 0 turns off those for linear terms.
        max_support: The most refit columns per effective row.
        density_width: Scales the band of residuals behind the density estimate.
        tol: The solvers' tolerance.
        max_iter: The most iterations of each solver call.

    Example:
        >>> import vcqr
        >>> data = vcqr.datasets.make_confounded(n=1000, p=20, random_state=0)
        >>> narrow = vcqr.Tuning(bandwidth_scale=2.5)
        >>> vcqr.infer(data.X, data.y, data.index, at=0.5, tuning=narrow).estimate.shape
        (1, 1, 1)
    """

    design: str = "standardized"
    bandwidth_scale: float = calibration.BANDWIDTH_SCALE
    pilot_penalty: float | None = None
    debias_penalty: float | None = None
    threshold: float | None = None
    release: float = calibration.RELEASE
    rounds: int = calibration.ROUNDS
    extra_confounders: float = 1.0
    max_support: float = calibration.MAX_SUPPORT
    density_width: float = calibration.DENSITY_WIDTH
    tol: float = 1e-6
    max_iter: int = 100_000

    def __post_init__(self) -> None:
        check_choice(self.design, "design", ("standardized", "paper"))
        for name in ("rounds", "max_iter"):
            as_count(getattr(self, name), name)
        for name, interval in _RANGES.items():
            if (value := getattr(self, name)) is not None or getattr(Tuning, name) is not None:
                as_within(value, name, interval)

    @classmethod
    def paper(cls, *, debias_penalty: float = 0.02) -> "Tuning":
        """The paper's constants and unscaled design; add `kernel="box", refit=None` for the rest.

        Results then depend on units. With more covariates than rows the paper's c_v of 0.02
        usually makes Step 2 unbounded, which gives NaN and that reason.
        """
        return cls(
            design="paper",
            bandwidth_scale=2.0,
            pilot_penalty=0.4,
            debias_penalty=debias_penalty,
            threshold=1.0,
        )

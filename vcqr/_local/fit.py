"""The exact, unpenalised fit of some columns on all the rows, and the settings of all such fits."""

from dataclasses import dataclass
from typing import Any

from vcqr import _calibration as calibration
from vcqr._kernels import accumulate, density, refit
from vcqr._local.everywhere import Everywhere
from vcqr._local.penalty import normal_density
from vcqr._memo import cached
from vcqr._tuning import Tuning
from vcqr._types import Floats, Mask

ZERO = 1e-10  # Residuals this small, in units of the response's spread, are on the fit.


def goal(tau: float, tuning: Tuning) -> dict[str, Any]:
    return {"tau": tau, "tolerance": tuning.tol, "max_iter": tuning.max_iter}


def smoothing(tau: float, tuning: Tuning) -> dict[str, float]:
    """For the density. Its band is wider in the tails, which have few rows."""
    return {
        "width": tuning.density_width * (normal_density(0.5) / normal_density(tau)) ** (1 / 3),
        "far": calibration.FAR_RESIDUAL,
        "extrapolation": calibration.EXTRAPOLATION,
        "small_pull": calibration.SMALL_PULL,
    }


def interpolated_rows(residual: Floats, dual: Floats, tau: float, spread: float = 1.0) -> Mask:
    """From a fit's residuals and multipliers, for a response of about this spread."""
    return density.interpolated(residual, dual, tau=tau, zero=ZERO * spread)


@dataclass(frozen=True, eq=False)
class Fit:
    """A quantile regression of `window.response.values`.

    The solution's basis spans the columns, times the roots of the weights.
    """

    window: Everywhere
    tau: float
    tuning: Tuning
    solution: refit.Fitted

    @classmethod
    def of(cls, window: Everywhere, tau: float, columns: Floats, tuning: Tuning) -> "Fit":
        """The (columns, rows) matrix is overwritten."""
        solution = refit.fit(columns, window.response.values, window.root, goal(tau, tuning))
        return cls(window, tau, tuning, solution)

    @cached
    def on_fit(self) -> Mask:
        """The rows that the fit passes through."""
        return interpolated_rows(self.solution.residual, self.solution.dual, self.tau)

    def pull(self, basis: Floats, leverage: Floats) -> Floats:
        """The density times how far each row, or its cluster, draws these columns' fit to it."""
        window = self.window
        # What the fit takes of a unit's shift is truly gone from the comparisons within it.
        blocks = None if window.fixed_effects else window.covariance.blocks
        codes = blocks.codes if blocks else None
        return accumulate.pull(basis, window.root, leverage, self.solution.dual, codes, self.tau)

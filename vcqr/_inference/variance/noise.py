"""The density of the noise at the quantile, from the residuals of a fit."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from vcqr._calibration import EXTRAPOLATION
from vcqr._inference.selection.local import normal_density
from vcqr._inference.variance.local_fit import LocalFit
from vcqr._influence.interpolation import ZERO
from vcqr._kernels import density
from vcqr._kernels.jacobian import Jacobian
from vcqr._types import Floats

_FAR = 8  # times the median residual: normal noise never gets there, and outliers are held there


@dataclass(frozen=True, eq=False)
class Noise:
    """A sample of the noise.

    A row's score moves its own fitted value, by its leverage over the density. That leaves a hole
    in the residuals around zero, whose rows the fit passes through. Undoing the pull closes the
    hole, and the middle of the hole is where the fit feels the density.

    Attributes:
        ranked: Estimates the mean density under any weights; 0 if the residuals cannot tell.
        pulled_at: The density with which the pull was undone; 0 if it was not, as with ties.
    """

    fit: LocalFit
    residual: Floats
    ranked: density.Residuals
    pulled_at: float = 0.0

    @classmethod
    def of(cls, fit: LocalFit, width: float) -> "Noise":
        window, solution = fit.window, fit.solution
        width *= (normal_density(0.5) / normal_density(fit.tau)) ** (1 / 3)  # Tails have few rows.
        rank = partial(
            density.Residuals,
            counted=fit.free_to_err,
            order=solution.residual.argsort(),
            settings={"width": width, "tie": ZERO, "far": _FAR, "extrapolation": EXTRAPOLATION},
        )
        ranked = rank(solution.residual, left_out=fit.on_fit)
        first, _ = ranked.band(window.weights)
        if fit.excess_on_fit or not first:
            return cls(fit, solution.residual, ranked)
        if window.fixed_effects is None:
            pull = window.dependence.pull(solution.basis, window.root, solution.dual, fit.leverage)
        else:  # What the fit takes of a unit's shift is truly gone from the comparisons within it.
            pull = fit.leverage * solution.dual
        pull -= fit.leverage * (fit.tau - 0.5)
        none = np.zeros(len(pull), bool)
        second = rank(solution.residual + pull / first, left_out=none).steady(window.weights)
        second = second or first
        residual = solution.residual + pull / second
        return cls(fit, residual, rank(residual, left_out=none), second)

    def jacobian(self, shares: Floats) -> Jacobian:
        """From the rows' shares of the mean density."""
        fit = self.fit
        return Jacobian(
            fit.solution.basis,
            self.ranked,
            leverage=fit.leverage,
            densities=shares / fit.window.weights,
            centred_score=fit.solution.dual - (fit.tau - 0.5),
            pulled_at=self.pulled_at,
        )

    @property
    def hidden_by_clusters(self) -> float:
        """How much wider the noise is than it looks when only each row's own pull is undone."""
        fit = self.fit
        if not (self.pulled_at and fit.window.dependence.n_clusters):
            return 1.0
        own = fit.leverage * (fit.solution.dual - fit.tau + 0.5) / self.pulled_at
        return max(
            1.0,
            float(
                np.median(np.abs(self.residual)) / np.median(np.abs(fit.solution.residual + own))
            ),
        )

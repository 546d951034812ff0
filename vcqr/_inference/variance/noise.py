"""The density of the noise at the quantile, from the residuals of a fit."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from vcqr._calibration import EXTRAPOLATION
from vcqr._inference.selection.local import normal_density
from vcqr._inference.variance.local_fit import LocalFit
from vcqr._influence.interpolation import ZERO
from vcqr._kernels import density
from vcqr._types import Floats, Mask, Positions

_FAR = 8  # times the median residual: normal noise never gets there, and outliers are held there


class Density(NamedTuple):
    """A mean of the rows' densities; 0 if the residuals cannot tell.

    Attributes:
        noise: The variance of its logarithm.
        shares: Each row's share of the narrow band of residuals, by an Epanechnikov kernel.
    """

    value: float
    noise: float
    shares: Floats


@dataclass(frozen=True, eq=False)
class Noise:
    """A sample of the noise, without the rows in `left_out`.

    A row's score moves its own fitted value, by its leverage over the density. That leaves a hole
    in the residuals around zero, whose rows the fit passes through. Undoing the pull closes the
    hole, and the middle of the hole is where the fit feels the density.

    Attributes:
        order: Of the residuals that were last ranked, which speeds up ranking the next.
        pulled_at: The density with which the pull was undone; 0 if it was not, as with ties.
    """

    fit: LocalFit
    width: float
    residual: Floats
    left_out: Mask
    order: Positions
    pulled_at: float = 0.0

    @classmethod
    def of(cls, fit: LocalFit, width: float) -> "Noise":
        window, solution = fit.window, fit.solution
        noise = cls(fit, width, solution.residual, fit.on_fit, solution.residual.argsort())
        first = noise.band(window.weights).value
        if fit.excess_on_fit or not first:
            return noise
        if window.fixed_effects is None:
            pull = window.dependence.pull(solution.basis, window.root, solution.dual, fit.leverage)
        else:  # What the fit takes of a unit's shift is truly gone from the comparisons within it.
            pull = fit.leverage * solution.dual
        pull -= fit.leverage * (fit.tau - 0.5)
        noise = cls(
            fit, width, solution.residual + pull / first, np.zeros(len(pull), bool), noise.order
        )
        second = noise.steady(window.weights).value or first
        return replace(noise, residual=solution.residual + pull / second, pulled_at=second)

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

    def band(self, weights: Floats) -> Density:
        """The mean density under these weights. Fewer rows get a wider band."""
        return self._bands(weights)[0]

    def _bands(self, weights: Floats) -> tuple[Density, Density]:
        """The band, and one twice as wide."""
        width = self.width * (normal_density(0.5) / normal_density(self.fit.tau)) ** (1 / 3)
        narrow, wide, shares = density.bands(
            self.residual,
            weights * self.fit.free_to_err,
            self.left_out,
            self.order,
            width=width,
            tie=ZERO,
            far=_FAR,
        )
        return Density(*narrow, shares), Density(*wide, shares)

    def steady(self, weights: Floats) -> Density:
        """The estimate from a band twice as wide, unless the narrow one shows that it is biased.

        Both are right for normal noise, and the wide one is steadier. A peak or heavy tails part
        them by more than chance, and the estimate then goes on towards a band of no width.
        """
        narrow, wide = self._bands(weights)
        if not (narrow.value and wide.value):
            return narrow if narrow.value else wide
        apart, chance = math.log(narrow.value / wide.value), max(narrow.noise - wide.noise, 1e-12)
        trust = max(0.0, 1 - chance / apart**2) if apart else 0.0
        value = wide.value * math.exp(EXTRAPOLATION * trust * apart)
        return Density(value, wide.noise + trust * chance, narrow.shares)

    def of_coefficient(self, weights: Floats, leverage: Floats) -> Density:
        """The density over the rows that inform a coefficient, whose own pull depends on it."""
        found = self.steady(weights)
        if not (found.value and self.pulled_at):
            return found
        pull = leverage * (self.fit.solution.dual - self.fit.tau + 0.5)
        residual = self.residual + pull * (1 / found.value - 1 / self.pulled_at)
        return replace(self, residual=residual).steady(weights)

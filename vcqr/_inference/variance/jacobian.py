"""Each row's weight in the error of one coefficient, through the density-weighted Jacobian.

The error is about sum_i G_i psi_i, with G_i = w_i D_i / sum_j w_j f_j D_j^2. D is the coefficient's
column less its projection on all the others, weighted by the density f of each row's noise. Here
everything is in the fit's orthonormal basis, where the Jacobian of a constant density is the
identity, and vectors over the rows are times the roots of the weights.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from vcqr._inference.variance.local_fit import LocalFit
from vcqr._inference.variance.noise import Noise
from vcqr._kernels import dense
from vcqr._types import Floats
from vcqr._vectors import squares

_LEAST_LEFT = 0.05  # A row that the controls fit alone has a leverage of 1, and no weight anyway.


class Direction(NamedTuple):
    """G, and the variance of its logarithm that is due to the density."""

    values: Floats
    noise: float


@dataclass(frozen=True, eq=False)
class Jacobian:
    """`densities` are the rows' own, up to a factor: Powell's kernel of their residuals."""

    fit: LocalFit
    noise: Noise
    densities: Floats

    @cached_property
    def _matrix(self) -> Floats:
        return dense.covariance(self.fit.solution.basis, self.densities)

    def direction(self, axis: Floats, suspects: Floats) -> Direction | None:
        """For the coefficient that is `axis` @ fitted values; None if the residuals cannot tell.

        `suspects` are the columns along which the density most likely varies, in the basis.
        """
        basis, length = self.fit.solution.basis, float(np.sqrt(squares(axis)))
        axis = axis / length
        plain = dense.combine(axis[None], basis)[0]
        others = np.maximum(self.fit.leverage - plain**2, 0)  # the other columns' leverage
        mean = float((self.densities * plain**2).sum())
        if not mean > 0:
            return None
        likely = dense.orthonormal(np.vstack([axis, suspects]), 1e-6)[0][1:]
        along = squares(dense.combine(likely, basis).T)
        tilted, _ = self._tilt(axis, plain, mean, likely, along)
        rest = np.eye(len(axis)) - np.outer(axis, axis)
        tilted, overfit = self._tilt(
            tilted, dense.combine(tilted[None], basis)[0], mean, rest, others
        )
        residual = dense.combine(tilted[None], basis)[0]

        # The other columns take a share of each row's score and of its column, as in least squares.
        left = np.maximum(1 - others, _LEAST_LEFT)
        information = residual**2 / left
        total = float(information.sum())
        # That projection made D small on the very rows in the band, which would hide their density.
        unfitted = information * (1 + overfit * (self.densities / mean - 1) * others) ** 2
        found = self.noise.of_coefficient(unfitted, plain**2)
        if not found.value:
            return None
        scale = length / (found.value * total)
        left *= np.maximum(1 - plain**2, _LEAST_LEFT)  # The coefficient takes a share of the score.
        return Direction(scale * self.fit.window.root * residual / np.sqrt(left), found.noise)

    def _tilt(
        self, axis: Floats, residual: Floats, mean: float, subspace: Floats, leverage: Floats
    ) -> tuple[Floats, float]:
        """Project `axis` off the subspace, weighting by the density as far as the rows show it.

        Each row's own density is all noise, so the densities are shrunk towards their mean, by how
        much of their correlation with the subspace chance would explain. With many rows nothing is
        shrunk, and this is Powell's Jacobian; with a constant spread nearly everything is.

        Also returns how far the result overfits the band. While the evidence is weak, the shrinkage
        errs the other way and makes up for that.
        """
        rotated = dense.combine(subspace, self._matrix) / mean
        gradient = dense.products(rotated, axis[None])[:, 0]
        chance = float((np.square((self.densities / mean - 1) * residual) * leverage).sum())
        spread = math.sqrt(2 / max(len(subspace), 1))  # of a chi-squared, relative to its mean
        signal, floor = float(squares(gradient)), chance * (1 + spread)
        if not signal > floor:
            return axis, 0.0
        trust = min(1 - (floor / signal) ** 3, 1 - 1e-6)
        system = trust * dense.products(rotated, subspace) + (1 - trust) * np.eye(len(subspace))
        step = dense.combine(dense.solve(system, trust * gradient)[None], subspace)[0]
        return axis - step, max(0.0, 1 - (2 * floor / signal) ** 3)

"""The density of the noise at the quantile, from a fit's leave-one-out residuals.

A fit passes through as many rows as it has coefficients, and the other residuals leave a gap around
zero, since each row draws the fit towards itself by its leverage h over the density f. So densities
are estimated from r_i + h_i (psi_i - tau + 1/2) / f, with psi the check loss's derivative.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from vcqr import _calibration as calibration
from vcqr._kernels import density
from vcqr._local.penalty import normal_density
from vcqr._types import Floats, Mask

_ZERO = 1e-10  # Residuals this close, in units of the response's spread, are equal.


def interpolated_rows(residual: Floats, dual: Floats, tau: float, spread: float = 1.0) -> Mask:
    """From a fit's residuals and multipliers, for a response of about this spread."""
    return density.interpolated(residual, dual, tau=tau, zero=_ZERO * spread)


class Noise(NamedTuple):
    """A sample of the noise.

    Attributes:
        ranked: Estimates the mean density under any weights; 0 if the residuals cannot tell.
        density: The f in the formula; 0 if the residuals are the plain ones.
    """

    residual: Floats
    ranked: density.Residuals
    density: float = 0.0

    @classmethod
    def of(
        cls,
        residual: Floats,
        pull: Floats | None,
        weights: Floats,
        *,
        on_fit: Mask,
        leverage: Floats,
        tau: float,
        width: float,
    ) -> "Noise":
        """`pull` is f times each row's pull on its own fitted value, or None to leave that in."""
        width *= (normal_density(0.5) / normal_density(tau)) ** (1 / 3)  # Tails have few rows.
        settings = {"far": calibration.FAR_RESIDUAL, "extrapolation": calibration.EXTRAPOLATION}
        rank = partial(
            density.Residuals,
            # A row that has a dummy to itself is fitted whatever its noise, and says nothing of it.
            counted=leverage < 1 - 1e-6,
            order=residual.argsort(),
            settings=settings | {"width": width, "tie": _ZERO},
        )
        ranked, none = rank(residual, left_out=on_fit), np.zeros(len(residual), bool)
        first, _ = ranked.band(weights)
        if pull is None or not first:
            return cls(residual, ranked)
        second = rank(residual + pull / first, left_out=none).steady(weights[None]).item(0) or first
        residual = residual + pull / second
        return cls(residual, rank(residual, left_out=none), second)

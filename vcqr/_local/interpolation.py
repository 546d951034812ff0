"""The one rule for which rows a fit passes through."""

from vcqr._kernels import density
from vcqr._types import Floats, Mask

ZERO = 1e-10  # Residuals this close, in units of the response's spread, are equal.


def interpolated_rows(residual: Floats, dual: Floats, tau: float, spread: float = 1.0) -> Mask:
    """From a fit's residuals and multipliers, for a response of about this spread."""
    return density.interpolated(residual, dual, tau=tau, zero=ZERO * spread)

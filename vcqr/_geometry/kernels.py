"""The smoothing kernels."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from vcqr._types import Floats

# Rows this close to a kernel's edge count as on it, so that rounding cannot change a window.
_EDGE = 1e-9


@dataclass(frozen=True)
class Kernel:
    """A density on (-reach, reach).

    `canonical` is its bandwidth over the box's at the same asymptotic error (Marron and Nolan).
    """

    density: Callable[[Floats], Floats]
    reach: float
    canonical: float

    @property
    def compact_reach(self) -> float:
        """In its bandwidths, the reach of the Epanechnikov kernel that smooths as much."""
        return KERNELS["epanechnikov"].canonical / self.canonical


KERNELS = {
    "epanechnikov": Kernel(lambda t: 0.75 * (1 - t * t), 1 - _EDGE, 1.272),
    "box": Kernel(lambda t: np.full(len(t), 0.5), 1 + _EDGE, 1.0),
    "triangular": Kernel(lambda t: 1 - np.abs(t), 1 - _EDGE, 1.398),
    "gaussian": Kernel(lambda t: np.exp(-t * t / 2) / math.sqrt(2 * math.pi), 4 + _EDGE, 0.575),
}

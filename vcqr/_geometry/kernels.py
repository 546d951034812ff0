"""The smoothing kernels, in the order in which `src/windows/window.pyx` has their densities."""

from typing import NamedTuple

# Rows this close to a kernel's edge count as on it, so that rounding cannot change a window.
_EDGE = 1e-9


class Kernel(NamedTuple):
    """A density on (-reach, reach).

    `canonical` is its bandwidth over the box's at the same asymptotic error (Marron and Nolan).
    """

    reach: float
    canonical: float

    @property
    def compact_reach(self) -> float:
        """In its bandwidths, the reach of the Epanechnikov kernel that smooths as much."""
        return KERNELS["epanechnikov"].canonical / self.canonical


KERNELS = {
    "epanechnikov": Kernel(1 - _EDGE, 1.272),
    "box": Kernel(1 + _EDGE, 1.0),
    "triangular": Kernel(1 - _EDGE, 1.398),
    "gaussian": Kernel(4 + _EDGE, 0.575),
}

from collections.abc import Mapping

from vcqr._types import Floats, Mask

def interpolated(residual: Floats, dual: Floats, *, tau: float, zero: float) -> Mask: ...
def mean_density(
    residual: Floats,
    pull: Floats,
    weights: Floats,
    *,
    on_fit: Mask,
    leverage: Floats,
    rank: int,
    smoothing: Mapping[str, float],
) -> float: ...

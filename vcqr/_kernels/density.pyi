from vcqr._types import Floats, Mask, Positions

def interpolated(residual: Floats, dual: Floats, *, tau: float, zero: float) -> Mask: ...
def bands(
    residual: Floats,
    weights: Floats,
    on_fit: Mask,
    order: Positions,
    *,
    width: float,
    tie: float,
    far: float,
) -> tuple[tuple[float, float], tuple[float, float], Floats]: ...

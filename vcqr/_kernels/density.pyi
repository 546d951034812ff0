from collections.abc import Mapping

from vcqr._types import Floats, Mask, Positions

def interpolated(residual: Floats, dual: Floats, *, tau: float, zero: float) -> Mask: ...

class Residuals:
    def __init__(
        self,
        values: Floats,
        *,
        left_out: Mask,
        counted: Mask,
        order: Positions,
        settings: Mapping[str, float],
    ) -> None: ...
    def band(self, weights: Floats) -> tuple[float, Floats]: ...
    def steady(self, weights: Floats) -> Floats: ...

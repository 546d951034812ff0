from collections.abc import Mapping

from vcqr._types import Floats, Mask

def interpolated(residual: Floats, dual: Floats, *, tau: float, zero: float) -> Mask: ...

class Residuals:
    values: Floats
    pulled_at: float
    def __init__(
        self,
        values: Floats,
        pull: Floats | None,
        weights: Floats,
        *,
        on_fit: Mask,
        leverage: Floats,
        settings: Mapping[str, float],
    ) -> None: ...
    def density(self, weights: Floats) -> float: ...

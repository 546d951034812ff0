from vcqr._kernels.density import Residuals
from vcqr._types import Floats

class Jacobian:
    def __init__(
        self,
        basis: Floats,
        noise: Residuals,
        *,
        leverage: Floats,
        densities: Floats,
        centred_score: Floats,
        pulled_at: float,
    ) -> None: ...
    def direction(self, axis: Floats, suspects: Floats, out: Floats) -> float | None: ...

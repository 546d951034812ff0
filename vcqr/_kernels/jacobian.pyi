from vcqr._kernels.density import Residuals
from vcqr._types import Floats

class Jacobian:
    density: float
    def __init__(
        self, basis: Floats, noise: Residuals, weights: Floats, centred_score: Floats
    ) -> None: ...
    def direction(self, axis: Floats, suspects: Floats, out: Floats) -> float | None: ...

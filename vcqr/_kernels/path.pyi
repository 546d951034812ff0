import numpy as np
from numpy.typing import NDArray

from vcqr._kernels.problem import GroupedDesign, ListedDesign
from vcqr._types import Floats

class Path:
    def __init__(
        self,
        design: ListedDesign,
        y: Floats,
        weights: Floats,
        *,
        tolerance: float,
        max_iter: int,
        n_steps: int,
        verdicts: NDArray[np.int8],
    ) -> None: ...
    def step(
        self, *, penalty: Floats, tau: float, coef: Floats, dual: Floats
    ) -> tuple[int, float, float, int, str]: ...

def score_norms(design: GroupedDesign, vector: Floats, out: Floats) -> None: ...

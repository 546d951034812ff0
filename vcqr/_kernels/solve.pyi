import numpy as np
from numpy.typing import NDArray

from vcqr._kernels.problem import GroupedDesign
from vcqr._types import Floats

CONVERGED: int
UNBOUNDED: int
NOT_FINITE: int
ILL_CONDITIONED: int
LOST: int
DROWNED: int

def quantile(
    design: GroupedDesign,
    y: Floats,
    weights: Floats,
    *,
    penalty: Floats,
    tau: float,
    tolerance: float,
    max_iter: int,
    coef: Floats,
    dual: Floats,
    residual: Floats,
) -> tuple[int, float, float, int]: ...
def debias(
    design: GroupedDesign,
    weights: Floats,
    *,
    penalty: Floats,
    target: int,
    rule: float,
    tolerance: float,
    max_iter: int,
    matrix: Floats,
    verdicts: NDArray[np.int8] | None = None,
) -> tuple[int, float, float, int]: ...

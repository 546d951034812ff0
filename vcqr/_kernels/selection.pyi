from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from vcqr._kernels.problem import GroupedDesign
from vcqr._kernels.window import Windows
from vcqr._types import Floats, Mask, Positions

STEP: np.dtype[np.void]

def choose(
    windows: Windows,
    design: GroupedDesign,
    rows: Positions,
    errors: Floats,
    barred: Mask,
    steps: NDArray[np.void],
    *,
    rooms: Positions,
    rounds: Mapping[str, float],
) -> Floats: ...

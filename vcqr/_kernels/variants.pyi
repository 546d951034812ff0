from typing import SupportsIndex

import numpy as np
from numpy.typing import NDArray

from vcqr._kernels.problem import GroupedDesign
from vcqr._types import Floats, Positions

class Block:
    summaries: NDArray[np.void]
    marks: Positions
    rows: NDArray[np.intc]
    values: NDArray[np.float32]
    def __init__(self, design: GroupedDesign) -> None: ...
    def sums(self, panels: NDArray[np.float32]) -> Floats: ...
    def tails(
        self,
        j: SupportsIndex,
        function: Floats,
        shift: float,
        variance: float,
        z: Floats,
        chances: Floats,
    ) -> Floats: ...

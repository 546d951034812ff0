from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from vcqr._kernels.window import Windows
from vcqr._types import Floats, Mask, Positions

class Curve:
    fits: NDArray[Any]
    terms: NDArray[Any]
    pairs: Floats
    residual: Floats
    dual: Floats
    codes: NDArray[np.int16]
    def __init__(
        self,
        windows: Windows,
        response: Floats,
        variables: Floats,
        members: Positions,
        *,
        rooms: Positions,
        starts: Positions,
        settings: Mapping[str, Any],
        omitted: Floats | None,
        ties: Positions | None,
        groupings: Positions,
        ordered: Mask,
        combination: Floats | None,
    ) -> None: ...

def columns_of(windows: Windows, variables: Floats, degree: int) -> Floats: ...

from typing import Any

from vcqr._types import Floats, Positions

class Index:
    def __init__(self, *arguments: Any) -> None: ...
    def weigh(self, point: Floats, bandwidth: float) -> tuple[Positions, Floats, Floats, float]: ...
    def summarize(
        self, point: Floats, bandwidth: float, ends: tuple[float, float]
    ) -> tuple[Positions, int, float, float, float, float, float, float, float]: ...

class Windows:
    def __init__(
        self, index: Index, points: Floats, bandwidths: Floats, layout: Positions, codes: Positions
    ) -> None: ...

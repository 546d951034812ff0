from vcqr._types import Floats

def choose(
    gram: Floats, *, weights: Floats, handicaps: Floats, thresholds: Floats, spent: float
) -> list[int]: ...

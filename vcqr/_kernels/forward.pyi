from vcqr._types import Floats, Positions

def choose(
    gram: Floats, *, weights: Floats, handicaps: Floats, thresholds: Floats, spent: float
) -> list[int]: ...
def shortlist(
    correlations: Floats, rows: Floats, handicaps: Floats, *, floor: float, most: int
) -> tuple[Positions, Positions]: ...

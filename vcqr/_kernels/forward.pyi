from vcqr._types import Floats, Positions

def choose(
    columns: Floats,
    starts: Positions,
    thresholds: Floats,
    *,
    rows: float,
    blocks: Positions,
    room: int,
) -> tuple[Positions, Floats]: ...

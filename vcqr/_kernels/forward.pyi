from vcqr._types import Floats, Positions

def choose(
    basis: Floats,
    columns: Floats,
    root: Floats,
    starts: Positions,
    thresholds: Floats,
    *,
    rows: float,
    blocks: Positions,
    room: int,
) -> tuple[Positions, Floats]: ...

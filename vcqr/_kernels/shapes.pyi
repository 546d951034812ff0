from vcqr._types import Floats

def moments(
    columns: Floats, vectors: Floats, weights: Floats, *, even: float, odd: float
) -> Floats: ...

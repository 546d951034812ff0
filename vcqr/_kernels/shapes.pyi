from vcqr._types import Floats

def moments(
    columns: Floats, vectors: Floats, root: Floats, *, even: float, odd: float
) -> Floats: ...

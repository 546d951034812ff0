from vcqr._types import Floats

def strength(
    columns: Floats, vectors: Floats, root: Floats, *, even: float, odd: float
) -> Floats: ...

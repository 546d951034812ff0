from vcqr._types import Floats

def local_linear(
    offsets: Floats, bandwidths: Floats, values: Floats, precision: Floats
) -> Floats: ...

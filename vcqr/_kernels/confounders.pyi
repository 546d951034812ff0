from vcqr._kernels.problem import PairDesign, _Floats, _Indices

def complete(
    design: PairDesign,
    weights: _Floats,
    score: _Floats,
    inflation: _Floats | None,
    target: int,
    threshold: float,
    support: _Indices,
    count: int,
) -> int: ...

from vcqr._kernels.problem import GroupedDesign, _Floats

CONVERGED: int
UNBOUNDED: int
NOT_FINITE: int

def quantile(
    design: GroupedDesign,
    y: _Floats,
    weights: _Floats,
    penalty: _Floats,
    tau: float,
    tolerance: float,
    max_iter: int,
    coef: _Floats,
    dual: _Floats,
    residual: _Floats,
) -> tuple[int, float, float, int]: ...
def debias(
    design: GroupedDesign,
    weights: _Floats,
    penalty: _Floats,
    target: int,
    rule: float,
    tolerance: float,
    max_iter: int,
    matrix: _Floats,
) -> tuple[int, float, float, int]: ...

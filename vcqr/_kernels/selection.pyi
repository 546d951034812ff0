from collections.abc import Mapping

from vcqr._kernels.problem import PairDesign, _Floats

def outcome(
    design: PairDesign,
    y: _Floats,
    weights: _Floats,
    tau: float,
    normal_density: float,
    rounds: Mapping[str, float],
    penalty: _Floats,
    strength: _Floats,
    dual: _Floats,
) -> tuple[bool, float]: ...
def target(
    design: PairDesign,
    weights: _Floats,
    group: int,
    rule: float,
    rounds: Mapping[str, float],
    penalty: _Floats,
    strength: _Floats,
) -> tuple[int, float]: ...

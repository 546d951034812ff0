from collections.abc import Mapping
from typing import TypedDict

from vcqr._kernels.problem import PairDesign, _Floats, _Indices

class _Band(TypedDict):
    density: float
    interpolated: float
    n_interpolated: int
    fill: float

class _Report(TypedDict):
    identified: bool
    converged: bool
    informative: bool
    gap: float
    rank: int
    band: _Band
    score_variance: float
    level: float
    slope: float
    level_noise: float
    slope_noise: float

def restore(values: _Floats, weights: _Floats, clusters: _Indices, influence: _Floats) -> None: ...
def columns(design: PairDesign, support: _Indices, target: int, terms: int) -> _Floats: ...
def identifies(design: PairDesign, weights: _Floats, support: _Indices, target: int) -> bool: ...
def fit(
    design: PairDesign,
    y: _Floats,
    weights: _Floats,
    clusters: _Indices | None,
    support: _Indices,
    target: int,
    settings: Mapping[str, float],
    influence: _Floats,
    dual: _Floats,
    residual: _Floats,
    share: _Floats,
) -> _Report: ...

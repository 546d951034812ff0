from collections.abc import Mapping
from typing import NamedTuple

from vcqr._types import Floats, Positions

class Fitted(NamedTuple):
    coef: Floats
    dual: Floats
    residual: Floats
    leverage: Floats
    gap: float
    converged: bool
    basis: Floats
    pivots: Positions

def fit(columns: Floats, y: Floats, root: Floats, goal: Mapping[str, float]) -> Fitted: ...

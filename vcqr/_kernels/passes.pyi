from vcqr._kernels.problem import PairDesign
from vcqr._types import Floats, Positions

def levels(design: PairDesign, covariates: Positions, rows: Positions | None) -> Floats: ...
def scores(design: PairDesign, vectors: Floats) -> Floats: ...
def fitted(design: PairDesign, coefficients: Floats) -> Floats: ...
def folded(
    design: PairDesign,
    factors: Floats,
    buckets: Positions,
    *,
    n_buckets: int,
    first: int,
    count: int,
) -> Floats: ...

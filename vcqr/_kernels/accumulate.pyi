from vcqr._kernels.problem import PairDesign
from vcqr._types import Floats, Positions

def unit_sums(values: Floats, units: Positions, n_units: int) -> Floats: ...
def lengths(direction: Floats, score: Floats, units: Positions | None) -> dict[str, float]: ...
def pair_products(
    values: Floats, groups: Positions, blocks: Positions | None, ordered: bool
) -> list[float]: ...
def jackknife(
    basis: Floats,
    root: Floats,
    leverage: Floats,
    blockings: Positions,
    least_left: float,
    direction: Floats,
) -> None: ...
def pull(
    basis: Floats,
    root: Floats,
    leverage: Floats,
    score: Floats,
    clusters: Positions | None,
    tau: float,
) -> Floats: ...
def remove_means(columns: Floats, weights: Floats, factors: Positions) -> bool: ...
def cluster_ratios(
    design: PairDesign, weights: Floats, clusters: Positions, n_clusters: int
) -> Floats: ...

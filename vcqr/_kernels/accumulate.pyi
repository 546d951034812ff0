from vcqr._kernels.problem import PairDesign, _Floats, _Indices

def score(directions: _Floats, residual: _Floats, at_zero: _Floats, tau: float) -> _Floats: ...
def unit_sums(directions: _Floats, scores: _Floats, units: _Indices, n_units: int) -> _Floats: ...
def standard_errors(
    directions: _Floats,
    scores: _Floats,
    units: _Indices | None,
    n_units: int,
    score_variance: float,
    noise: _Floats,
    most_df: float,
) -> tuple[_Floats, _Floats]: ...
def covariance(values: _Floats) -> _Floats: ...
def cluster_ratios(
    design: PairDesign, weights: _Floats, clusters: _Indices, n_clusters: int
) -> _Floats: ...

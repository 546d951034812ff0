"""The exact solvers, for use on their own. They need only NumPy and SciPy.

Nothing is added to a design or rescaled. It may be dense (float32 or float64, in any layout,
memory-mapped or not) or sparse, and it is read in place. Every function runs on one thread without
the GIL, keeps no state, and can be called from several threads at once.
"""

from vcqr.solvers._debiasing import DebiasingFit, debiasing_matrix
from vcqr.solvers._fitting import QuantileFit
from vcqr.solvers._quantile import (
    group_quantile,
    group_quantile_path,
    quantile_process,
    quantile_regression,
)

__all__ = [
    "DebiasingFit",
    "QuantileFit",
    "debiasing_matrix",
    "group_quantile",
    "group_quantile_path",
    "quantile_process",
    "quantile_regression",
]

# Pickles name a class by its module, so that must be the public one.
DebiasingFit.__module__ = QuantileFit.__module__ = __name__

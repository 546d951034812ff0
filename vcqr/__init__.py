"""High-dimensional varying-coefficient quantile regression, with intervals after selection."""

from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

if find_spec("vcqr._kernels.runtime") is None:
    from vcqr._checkout import import_installed

    import_installed()

from vcqr import datasets, solvers
from vcqr._errors import ConvergenceWarning, InferenceWarning, UnboundedProblemError
from vcqr._tuning import Tuning
from vcqr._version import __version__ as __version__

if TYPE_CHECKING:
    from vcqr._estimator.regressor import VaryingQuantileRegressor
    from vcqr._estimator.search import VaryingQuantileRegressorCV
    from vcqr._infer import infer
    from vcqr._result.contrasts import Contrast
    from vcqr._result.diagnostics import Diagnostics
    from vcqr._result.hypotheses import HypothesisTest
    from vcqr._result.prediction import QuantileCurves
    from vcqr._result.result import InferenceResult
    from vcqr._scan.result import ScanResult
    from vcqr._scan.run import scan

__all__ = [
    "Contrast",
    "ConvergenceWarning",
    "Diagnostics",
    "HypothesisTest",
    "InferenceResult",
    "InferenceWarning",
    "QuantileCurves",
    "ScanResult",
    "Tuning",
    "UnboundedProblemError",
    "VaryingQuantileRegressor",
    "VaryingQuantileRegressorCV",
    "datasets",
    "infer",
    "scan",
    "solvers",
]

# Loaded on first use, so that `vcqr.solvers` imports with NumPy and SciPy alone.
_LAZY = {
    "VaryingQuantileRegressor": "_estimator.regressor",
    "VaryingQuantileRegressorCV": "_estimator.search",
    "infer": "_infer",
    "scan": "_scan.run",
    "ScanResult": "_scan.result",
    "Diagnostics": "_result.diagnostics",
    "Contrast": "_result.contrasts",
    "HypothesisTest": "_result.hypotheses",
    "InferenceResult": "_result.result",
    "QuantileCurves": "_result.prediction",
}


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module 'vcqr' has no attribute {name!r}")
    return getattr(import_module(f"vcqr.{_LAZY[name]}"), name)


def __dir__() -> list[str]:
    return __all__

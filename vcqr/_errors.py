"""The exceptions and warnings that vcqr raises."""

import sys
import warnings
from importlib import import_module
from traceback import walk_stack
from types import ModuleType


class UnboundedProblemError(ArithmeticError):
    """The V-problem has no minimum: its penalty is too small for the rank of the design.

    Example:
        Two equal columns cannot be told apart without a penalty.

        >>> import vcqr
        >>> try:
        ...     vcqr.solvers.debiasing_matrix([[1, 1], [2, 2]], [0, 1], targets=0, penalty=0.01)
        ... except vcqr.UnboundedProblemError:
        ...     print("unbounded")
        unbounded
    """


class ConvergenceWarning(UserWarning):
    """A solver stopped before it reached its tolerance.

    Example:
        >>> import warnings
        >>> import vcqr
        >>> data = vcqr.datasets.make_confounded(n=200, p=20, random_state=0)
        >>> with warnings.catch_warnings(record=True) as caught:
        ...     warnings.simplefilter("always")
        ...     fit = vcqr.solvers.quantile_regression(data.X, data.y, max_iter=1)
        >>> fit.converged, caught[0].category is vcqr.ConvergenceWarning
        (False, True)
    """


class InferenceWarning(UserWarning):
    """Some results are missing or should not be trusted; the diagnostics say which and why.

    It is also given if the model is probably not the one that was meant, as when a covariate is a
    function of the response.

    Example:
        >>> import warnings
        >>> import vcqr
        >>> data = vcqr.datasets.make_confounded(n=200, p=20, random_state=0)
        >>> with warnings.catch_warnings(record=True) as caught:
        ...     warnings.simplefilter("always")
        ...     result = vcqr.infer(data.X, data.y, data.index, at=[5])  # beyond the index
        >>> caught[0].category is vcqr.InferenceWarning
        True
    """


def callers() -> dict[int, str]:
    """The modules outside this package that led to this call, by their depth, the nearest first."""
    modules = (frame.f_globals.get("__name__", "") for frame, _ in walk_stack(sys._getframe(1)))
    return {depth: one for depth, one in enumerate(modules, 1) if one.partition(".")[0] != "vcqr"}


def warn_caller(message: str, category: type[Warning] = InferenceWarning) -> None:
    """Warn at the first line outside this package, however deep the call is."""
    warnings.warn(message, category, stacklevel=min(callers()))


def require(module: str, extra: str) -> ModuleType:
    """Import `module`, or say which of vcqr's extras provides it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise ImportError(
            f"This needs {module.partition('.')[0]}. Install vcqr with its '{extra}' extra: "
            f'in the checkout, pip install ".[{extra}]"'
        ) from error

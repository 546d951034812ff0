"""The checks of arguments that both solvers share."""

from typing import NoReturn

import numpy as np

from vcqr._input.arrays import as_count
from vcqr._input.grouped import GroupedProblem
from vcqr._types import Floats


def as_limit(max_iter: int) -> int:
    return min(as_count(max_iter, "max_iter"), 2**31 - 1)


def read_start(fit: object, field: str, shape: tuple[int, ...]) -> Floats:
    values = np.asarray(getattr(fit, field, ()), dtype=np.float64)
    if values.shape != shape or not np.isfinite(values).all():
        raise ValueError(f"warm_start must be a fit whose {field} is finite, of shape {shape}.")
    return values


def refuse_values(problem: GroupedProblem) -> NoReturn:
    """The kernels find non-finite values as they read Z, which spares a pass over it."""
    problem.check_finite()
    raise ValueError(
        "Z, y, weights or penalty is so extreme that the fit overflows or underflows. Rescale them."
    )

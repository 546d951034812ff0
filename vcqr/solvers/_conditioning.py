"""What a warning says of the columns that kept a fit from converging."""

import numpy as np
from numpy.typing import NDArray

from vcqr._input.arrays import first_few
from vcqr._input.grouped import GroupedProblem
from vcqr._kernels import solve
from vcqr._types import Floats, Positions

REMEDY = "Centre or orthogonalise the columns, and look for extreme rows and weights."


def describe_verdicts(problem: GroupedProblem, verdicts: NDArray[np.int8]) -> str:
    """A sentence on the columns that the kernels could not certify, if there are any."""
    if len(lost := problem.design.columns[verdicts == solve.LOST]):
        return (
            f" Z is ill-conditioned: {_name(lost)} had to be left out, being almost but not "
            f"exactly a combination of unpenalised columns. {REMEDY}"
        )
    if len(drowned := problem.design.columns[verdicts == solve.DROWNED]):
        return (
            f" The penalty of {_name(drowned)} is below the rounding error of the scores. Make it "
            "0, or look for extreme rows and weights."
        )
    return ""


def describe_cancellation(problem: GroupedProblem, coef: Floats, error: float) -> str:
    """A sentence on the columns whose rounding errors could add up to `error` in the objective."""
    used = np.flatnonzero(coef)
    sizes = np.array([_size(problem, j) for j in used.tolist()]) * np.abs(coef[used])
    large = used[np.finfo(float).eps * sizes * len(used) > error]
    if not len(large):
        return ""
    return f" Rounding error in the terms of {_name(large)} limits the accuracy. {REMEDY}"


def _size(problem: GroupedProblem, column: int) -> float:
    return float((problem.weights @ abs(problem.matrix[:, [column]][problem.rows]))[0])


def _name(columns: Positions) -> str:
    return f"column{'s' * (len(columns) > 1)} {first_few(map(str, np.sort(columns)), len(columns))}"

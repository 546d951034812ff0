"""Find covariates that are the response in another form, such as wage beside log(wage).

Such a control absorbs the effect of every target, and nothing else in the fit looks wrong.
"""

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from vcqr._errors import InferenceWarning, warn_caller
from vcqr._input.arrays import Matrix, read_block
from vcqr._input.data import Data
from vcqr._types import Floats, Positions

# With fewer rows or values, an unrelated column could follow the response by chance.
_FEWEST_ROWS = 20
_FEWEST_VALUES = 5
_ROWS_SCREENED = 24
_COLUMNS_NAMED = 5


def warn_of_leakage(data: Data) -> None:
    """Warn of the covariates that rise or fall with the response from each row to the next."""
    rows = np.arange(len(data.y)) if data.weights is None else np.flatnonzero(data.weights)
    y = data.y[rows]
    first_rows = rows[np.unique(y, return_index=True)[1]]
    if len(rows) < _FEWEST_ROWS or len(first_rows) < _FEWEST_VALUES:
        return
    picks = np.linspace(0, len(first_rows) - 1, min(len(first_rows), _ROWS_SCREENED))
    directions = _directions(data.X, first_rows[picks.astype(np.intp)])
    leaks = [
        repr(data.names[j])
        for j in np.flatnonzero(directions).tolist()
        if _moves_with(directions[j] * read_block(data.X, rows, [j]).ravel(), y)
    ]
    if leaks:
        listed = ", ".join(leaks[:_COLUMNS_NAMED]) + (", ..." if leaks[_COLUMNS_NAMED:] else "")
        warn_caller(
            f"X has a covariate that is a function of the response: {listed}. It absorbs the "
            "effects of the others, so leave it out. Every column of a frame that has no other "
            "role is a covariate.",
            InferenceWarning,
        )


def _directions(X: Matrix, rows: Positions) -> NDArray[np.int8]:
    """Return 1 or -1 for the columns that only rise or only fall along `rows`, mostly strictly."""
    rises, falls = np.zeros((2, X.shape[1]), dtype=np.int8)
    for previous, current in pairwise(read_block(X, [row], slice(None))[0] for row in rows):
        rises += current > previous
        falls += current < previous
    steady = (np.minimum(rises, falls) == 0) & (2 * np.maximum(rises, falls) >= len(rows))
    return np.sign(rises - falls) * steady


def _moves_with(x: Floats, y: Floats) -> bool:
    """Whether `x` never falls as `y` rises. Some ties may differ, as after rounding or capping.

    A dummy with a large effect also never falls, but it rises at a single step.
    """
    order = np.lexsort((x, y))
    x, y = x[order], y[order]
    x_rises, y_rises = x[1:] > x[:-1], y[1:] > y[:-1]
    together = np.count_nonzero(x_rises & y_rises)
    return bool((x[1:] >= x[:-1]).all() and 2 * together > np.count_nonzero(x_rises | y_rises))

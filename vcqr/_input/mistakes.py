"""Warn of covariates that look like mistakes, where nothing else in the fit would look wrong.

The response in another form, such as wage beside log(wage), absorbs the effect of every target.

One far value, such as 999 for "no answer", swamps all the others: quantile regression resists
outliers in the response, but not rows of high leverage. The check is a gap test, like Dixon's. A
value is far if its distance from the column's median is over half the greatest, and the gap is the
ratio of the greatest distance to that of any value that is not far. A long tail leaves no such gap,
and a dummy has nothing on the near side of it.
"""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.sparse import issparse

from vcqr._errors import warn_caller
from vcqr._input.arrays import count_of, first_few, read_block
from vcqr._input.data import Data
from vcqr._types import Floats, Positions

_GAP = 8
_LONE_GAP = 100  # A heavy tail can throw one value far, but not the same value twice.
_CODE_GAP, _CODE = 4, re.compile(r"-[789]|-?9+[789]")  # Customary codes need less of a gap.
_VARIANCE_SHARE = 0.8  # The far rows hold at least this much, unless they have such a code.
_FEW = 0.05  # of the rows
_FEWEST_NEAR = 20  # rows that are neither far nor at the median; fewer give no scale
_LEAST_RANGE = 7  # Codes are large numbers, so dummies and genotypes need no second look.
_ROWS_SAMPLED, _COLUMNS_TESTED = 15, 25


def warn_of_outliers(data: Data, targets: Sequence[int] = ()) -> None:
    """Warn of the covariates that fail the gap test, the targets first, with the value at fault."""
    rows, found = data.rows, []
    suspects = _suspects(data.X, rows)
    suspects = suspects[np.argsort(~np.isin(suspects, targets), kind="stable")]
    for j in suspects[:_COLUMNS_TESTED].tolist():
        x = read_block(data.X, rows, [j]).ravel()
        if (value := _far_value(x)) is not None:
            count = count_of(int(np.count_nonzero(x == value)), "row")
            found.append(f"{data.names[j]!r} is {value:.10g} in {count}")
    if found:
        warn_caller(
            "X has far values that hold much of a covariate's variance: "
            f"{first_few(found, len(found))}. They decide its coefficient, as a target or as a "
            "control. If they are codes for missing data, replace them by NaN and pass "
            'missing="drop". If not, transform the covariate.'
        )


def _far_value(x: Floats) -> float | None:
    """The farthest value of a column that fails the test."""
    distance = np.abs(x - np.quantile(x, 0.5, method="lower"))
    value = x[distance.argmax()]
    distance /= distance.max() or 1
    far = distance > 0.5
    near = distance[~far]
    count = np.count_nonzero(x == value)
    # Many far rows are a second mode, unless they share a value. Zeros come with any interaction.
    if far.mean() > _FEW and (value == 0 or 2 * count < np.count_nonzero(far)):
        return None
    is_code = count > 1 and _CODE.fullmatch(f"{value:g}")
    gap = _CODE_GAP if is_code else _GAP if count > 1 else _LONE_GAP
    swamped = (
        is_code or np.square(distance[far]).sum() > _VARIANCE_SHARE * np.square(distance).sum()
    )
    has_scale = np.count_nonzero(near) >= _FEWEST_NEAR
    return float(value) if has_scale and swamped and gap * near.max() <= 1 else None


@np.errstate(over="ignore", invalid="ignore")
def _suspects(X: Any, rows: Positions) -> Positions:
    """The columns in which a few rows leave a gap before the farthest value, the widest first."""
    ends = X.min(axis=0), X.max(axis=0)
    low, high = (np.ravel(end.toarray() if issparse(end) else end).astype(float) for end in ends)
    wide = np.flatnonzero(high - low >= _LEAST_RANGE)
    sample = read_block(X, rows[np.linspace(0, len(rows) - 1, _ROWS_SAMPLED).astype(np.intp)], wide)
    centre = np.median(sample, axis=0)
    distance = np.abs(sample - centre) / np.maximum(high[wide] - centre, centre - low[wide])
    shares = (distance * (distance <= 0.5)).max(axis=0)
    # A sample of one value says nothing of the gap, so those columns come last.
    order = np.argsort(np.where(shares, shares, 1), kind="stable")
    return wide[order[shares[order] <= 1 / _CODE_GAP]]


# With fewer rows or values, an unrelated column could follow the response by chance.
_FEWEST_ROWS = 20
_FEWEST_VALUES = 5
_ROWS_SCREENED = 24


def warn_of_leakage(data: Data) -> None:
    """Warn of the covariates that rise or fall with the response from each row to the next."""
    rows = data.rows
    y = data.y[rows]
    first_rows = rows[np.unique(y, return_index=True)[1]]
    if len(rows) < _FEWEST_ROWS or len(first_rows) < _FEWEST_VALUES:
        return
    picks = np.linspace(0, len(first_rows) - 1, min(len(first_rows), _ROWS_SCREENED))
    # 1 or -1 for the columns that only rise or only fall along a few rows, mostly strictly.
    block = read_block(data.X, first_rows[picks.astype(np.intp)], slice(None))
    rises, falls = (block[1:] > block[:-1]).sum(axis=0), (block[1:] < block[:-1]).sum(axis=0)
    directions = np.sign(rises - falls) * (rises * falls == 0) * (2 * (rises + falls) >= len(picks))
    leaks = [
        repr(data.names[j])
        for j in np.flatnonzero(directions).tolist()
        if _moves_with(directions[j] * read_block(data.X, rows, [j]).ravel(), y)
    ]
    if leaks:
        listed = first_few(leaks, len(leaks))
        warn_caller(
            f"X has a covariate that is a function of the response: {listed}. It absorbs the "
            "effects of the others, so leave it out. Every column of a frame that has no other "
            "role is a covariate."
        )


def _moves_with(x: Floats, y: Floats) -> bool:
    """Whether `x` never falls as `y` rises. Some ties may differ, as after rounding or capping.

    A dummy with a large effect also never falls, but it rises at a single step.
    """
    order = np.lexsort((x, y))
    x, y = x[order], y[order]
    x_rises, y_rises = x[1:] > x[:-1], y[1:] > y[:-1]
    together = np.count_nonzero(x_rises & y_rises)
    return bool((x[1:] >= x[:-1]).all() and 2 * together > np.count_nonzero(x_rises | y_rises))

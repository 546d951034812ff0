"""Find covariates in which one far value, such as 999 for "no answer", swamps all the others.

Quantile regression resists outliers in the response, but not rows of high leverage. These few rows
set the covariate's coefficient, so it no longer controls for anything in the rest.

The check is a gap test, like Dixon's. A value is far if its distance from the column's median is
over half the greatest, and the gap is the ratio of the greatest distance to that of any value that
is not far. A long tail leaves no such gap, and a dummy has nothing on the near side of it.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from vcqr._errors import InferenceWarning, warn_caller
from vcqr._input.arrays import Matrix, count_of, read_block
from vcqr._input.data import Data
from vcqr._types import Floats, Positions

_GAP = 8
_LONE_GAP = 100  # A heavy tail can throw one value far, but not the same value twice.
_VARIANCE_SHARE = 0.8  # The far rows hold at least this much.
_FEW = 0.05  # of the rows
_FEWEST_NEAR = 20  # rows that are neither far nor at the median; fewer give no scale
_LEAST_RANGE = 8  # Codes are large numbers, so dummies and genotypes need no second pass.
_SCREEN = 1.5 / _GAP  # lenient, since the screen has only a rough median
_ROWS_SAMPLED = 15
_COLUMNS_TESTED, _COLUMNS_NAMED = 25, 5
_SLAB, _CELLS = 1 << 13, 1 << 16


def warn_of_outliers(data: Data) -> None:
    """Warn of the covariates that fail the gap test, with the value at fault."""
    rows = np.arange(len(data.y)) if data.weights is None else np.flatnonzero(data.weights)
    found = []
    for j in _suspects(data.X, rows)[:_COLUMNS_TESTED].tolist():
        x = read_block(data.X, rows, [j]).ravel()
        if (value := _far_value(x)) is not None:
            count = count_of(int(np.count_nonzero(x == value)), "row")
            found.append(f"{data.names[j]!r} is {value:.10g} in {count}")
    if found:
        listed = "; ".join(found[:_COLUMNS_NAMED]) + "; ..." * (len(found) > _COLUMNS_NAMED)
        warn_caller(
            f"X has far values that hold nearly all of a covariate's variance: {listed}. They "
            "decide its coefficient, and it then fails as a control. If they are codes for missing "
            'data, replace them by NaN and pass missing="drop". If not, transform the covariate.',
            InferenceWarning,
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
    gap = _GAP if count > 1 else _LONE_GAP
    swamped = np.square(distance[far]).sum() > _VARIANCE_SHARE * np.square(distance).sum()
    has_scale = np.count_nonzero(near) >= _FEWEST_NEAR
    return float(value) if has_scale and swamped and gap * near.max() <= 1 else None


def _suspects(X: Matrix, rows: Positions) -> Positions:
    """The columns that have a gap about the median of a few rows, the widest gap first."""
    sample = rows[np.linspace(0, len(rows) - 1, _ROWS_SAMPLED).astype(np.intp)]
    with np.errstate(over="ignore", invalid="ignore"):
        if isinstance(X, np.ndarray):
            slabs = (X[:, start : start + _SLAB] for start in range(0, X.shape[1], _SLAB))
            shares = np.concatenate([_dense_shares(slab, rows, sample) for slab in slabs])
        else:
            shares = _sparse_shares(X, rows, sample)
    suspects = np.flatnonzero((shares > 0) & (shares <= _SCREEN))
    return suspects[shares[suspects].argsort(kind="stable")]


def _dense_shares(X: NDArray[Any], rows: Positions, sample: Positions) -> Floats:
    """The reciprocal of each column's gap. A column is read no further once it has none."""
    counted: Any = len(rows) == len(X) or np.isin(np.arange(len(X)), rows)[:, None]
    high, low = (
        end.reduce(X, 0, float, where=counted, initial=start)
        for end, start in ((np.maximum, -np.inf), (np.minimum, np.inf))
    )
    shares, left = np.zeros(X.shape[1]), np.flatnonzero(high - low >= _LEAST_RANGE)
    centre = np.zeros_like(high)
    centre[left] = np.sort(X[np.ix_(sample, left)], axis=0)[_ROWS_SAMPLED // 2]
    reach = np.maximum(high - centre, centre - low)
    while len(left) and len(rows):
        block, rows = np.split(rows, [_CELLS // len(left)])
        distance = np.abs(X[np.ix_(block, left)] - centre[left]) / reach[left]
        shares[left] = np.maximum(shares[left], (distance * (distance <= 0.5)).max(axis=0))
        left = left[shares[left] <= _SCREEN]
    return shares


def _sparse_shares(X: Any, rows: Positions, sample: Positions) -> Floats:
    """The same, from the stored cells of a CSR matrix."""
    centre, reach, shares, counts = np.zeros((4, X.shape[1]))
    full = np.flatnonzero(np.bincount(X[sample].indices) > _ROWS_SAMPLED // 2)
    centre[full] = np.median(X[sample][:, full].toarray(), axis=0)
    blocks = np.array_split(rows, 1 + X.nnz // _CELLS)
    for part in (X[block] for block in blocks):
        np.maximum.at(reach, part.indices, np.abs(part.data - centre[part.indices]))
    if reach.max() < _LEAST_RANGE:
        return shares
    for part in (X[block] for block in blocks):
        distance = np.abs(part.data - centre[part.indices]) / reach[part.indices]
        near = (distance > 0) & (distance <= 0.5)
        np.maximum.at(shares, part.indices[near], distance[near])
        np.add.at(counts, part.indices[near], 1.0)
    return shares * (reach >= _LEAST_RANGE) * ((counts >= _FEWEST_NEAR) | (centre != 0))

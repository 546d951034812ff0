"""The other dummies of a target's factor.

Each predicts the target only weakly, so neither step selects it. Left out, its rows would join the
reference level, and the target would be compared with the wrong rows. They are found from the
values alone, so that arrays are treated as frames are.
"""

import math

import numpy as np

from vcqr._input.arrays import Matrix, read_block
from vcqr._interrupt import raise_if_stopped
from vcqr._kernels.problem import ListedDesign, PairDesign
from vcqr._types import Array, Mask, Positions
from vcqr._vectors import BLOCK_CELLS

_SAMPLE = 16  # rows that tell most columns from dummies
_ROWS, _CANDIDATES = 512, 256  # the most that one search looks at


def find_siblings(X: Matrix, rows: Positions, targets: Positions) -> dict[int, list[int]]:
    """For each target that is one of a set of exclusive dummies, the others, commonest first."""
    possible = targets[_as_dummies(read_block(X, rows[:_SAMPLE], targets).T)[0]].tolist()
    if not possible:
        return {}
    p, rows = X.shape[1], np.sort(rows)
    design = ListedDesign(X, rows, np.arange(p, dtype=np.intp), p)
    found = {target: _search(X, rows, design, target) for target in possible}
    return {target: others for target, others in found.items() if others}


def _as_dummies(columns: Array) -> tuple[Mask, Mask]:
    """Which of these have at most two values, and where each is above its least."""
    on = columns > columns.min(axis=1, keepdims=True)
    return (~on | (columns == columns.max(axis=1, keepdims=True))).all(axis=1), on


def _read_dummies(design: ListedDesign, columns: Positions) -> tuple[Positions, Mask]:
    blocks = np.array_split(
        columns, min(1 + len(columns) * design.n_rows // BLOCK_CELLS, len(columns))
    )
    parts = [_as_dummies(design.read(block).T) for block in blocks]
    binary, on = (np.concatenate(part) for part in zip(*parts, strict=True))
    binary &= on.any(axis=1)
    return columns[binary], on[binary]


def _search(X: Matrix, rows: Positions, design: ListedDesign, target: int) -> list[int]:
    raise_if_stopped()
    own = _read_dummies(design, np.array([target], dtype=np.intp))[1]
    if own.sum() < 3:
        return []
    taken = own[0]
    # One pass over some of the target's rows finds the columns that may be constant in them.
    some = rows[taken][:_ROWS]
    matrix, used = (X, some) if isinstance(X, np.ndarray) else (X[some], None)
    offsets, weights = np.sqrt(np.arange(len(some)) / len(some)), np.full(len(some), 1 / len(some))
    constant = np.flatnonzero(
        PairDesign(matrix, used, offsets[None], weights).whitening[:-1, 0] == 0
    )
    nearest = constant[np.abs(constant - target).argsort(kind="stable")[:_CANDIDATES]]
    if not len(nearest):
        return []
    columns, on = _read_dummies(design, nearest)
    counts = on.sum(axis=1)
    free, siblings, overlap = ~on[:, taken].any(axis=1), [], 0.0
    while free.any():
        best = np.where(free, counts, 0).argmax()
        siblings.append(int(columns[best]))
        overlap += counts[best] * taken.mean()
        taken = taken | on[best]
        free &= ~on[:, on[best]].any(axis=1)
    # Independent dummies would have shared about `overlap` rows. Rare ones share none by chance.
    return siblings if overlap > len(siblings) * math.log(10 * X.shape[1]) else []

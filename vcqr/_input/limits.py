"""The limits at which a response is censored."""

import math
from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from vcqr._input.columns import Column
from vcqr._types import Floats

ROLES = ("censored[0]", "censored[1]")
_NO_LIMIT = 1e300  # stands for an infinite one while the rows are screened


def list_limits(censored: Any, n_rows: int) -> dict[str, Any]:
    """Each limit that is given, as a vector or a name, by the name that errors give it."""
    if censored is None:
        return {}
    if not isinstance(censored, tuple | list) or len(censored) != 2:
        raise ValueError(
            "censored must be a pair (lower, upper), such as (0, None), of numbers, vectors, "
            f"column names or None, not {censored!r:.60}."
        )
    limits = {}
    for role, limit in zip(ROLES, censored, strict=True):
        if isinstance(limit, bool | np.bool_) or (isinstance(limit, Real) and math.isnan(limit)):
            raise ValueError(f"{role} must be a limit of the response, not {limit}.")
        if limit is not None:
            limits[role] = np.full(n_rows, float(limit)) if isinstance(limit, Real) else limit
    return limits


def allow_infinite(column: Column) -> Column:
    """A row with an infinite limit has none, and is not missing."""
    return replace(column, values=column.numbers().clip(-_NO_LIMIT, _NO_LIMIT))


def read_limits(columns: Mapping[str, Column], n_rows: int) -> Floats | None:
    """(2, rows) lower and upper limits, which are infinite where there is none."""
    limits = np.array([[-np.inf], [np.inf]]).repeat(n_rows, axis=1)
    for own, role in zip(limits, ROLES, strict=True):
        if role in columns:
            values = columns[role].values
            own[:] = np.where(np.abs(values) < _NO_LIMIT, values, np.copysign(np.inf, values))
    if (limits[0] >= limits[1]).any():
        raise ValueError("censored must have the lower limit below the upper one in every row.")
    return limits if np.isfinite(limits).any() else None

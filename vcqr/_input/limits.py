"""The limits at which a response is censored, and whether the responses bear them out."""

import math
from numbers import Real
from typing import Any

import numpy as np

from vcqr._errors import warn_caller
from vcqr._types import Floats, Mask

ROLES = ("censored[0]", "censored[1]")
AT_LIMIT = 1e-6  # of a limit's size, which covers single precision
_FEWEST_REACHED = 10  # Fewer rows could have the tightest limits by chance.


def list_limits(censored: Any, n_rows: int) -> dict[str, Any]:
    """Both limits, as vectors or names, by the names that errors give them; or neither."""
    if censored is None or censored is False:
        return {}
    if not isinstance(censored, tuple | list) or len(censored) != 2:
        raise ValueError(
            "censored must be a pair (lower, upper), such as (0, None), of numbers, vectors, "
            f"column names or None; or else False, not {censored!r:.60}."
        )
    limits = {}
    for role, given, absent in zip(ROLES, censored, (-math.inf, math.inf), strict=True):
        limit = absent if given is None else given
        if isinstance(limit, bool | np.bool_) or (isinstance(limit, Real) and math.isnan(limit)):
            raise ValueError(f"{role} must be a limit of the response, not {limit}.")
        limits[role] = np.full(n_rows, float(limit)) if isinstance(limit, Real) else limit
    return limits


def reached(y: Floats, limits: Floats) -> Mask:
    """(2, rows): which responses are at or beyond their lower limit, and their upper one."""
    return (limits - y) * [[1], [-1]] >= -AT_LIMIT * np.abs(np.nan_to_num(limits))


def check_limits(y: Floats, limits: Floats) -> Floats | None:
    """Return the (2, rows) limits, or None if none is finite."""
    if (limits[0] >= limits[1]).any():
        raise ValueError("censored must have the lower limit below the upper one in every row.")
    for role, own, side, at in zip(ROLES, limits, (1, -1), reached(y, limits), strict=True):
        if (
            _FEWEST_REACHED <= at.sum() < len(y)
            and (side * own[at]).min() > (side * own[~at]).max()
        ):
            raise ValueError(
                f"{role} is tighter in every row that reached it than in any other, so it depends "
                "on the response. Give each row the limit that it had, whether or not it got there."
            )
        beyond = np.count_nonzero(at & ~np.isclose(y, own, AT_LIMIT, 0))
        if (np.isfinite(own).any() and not at.any()) or (beyond and own.min() < own.max()):
            warn_caller(
                (
                    f"{beyond:,} responses lie beyond {role}. "
                    if beyond
                    else f"No response reaches {role}. "
                )
                + "A limit is a value on the response's own scale, after any transform, and not an "
                "indicator of the censored rows."
            )
    return limits if np.isfinite(limits).any() else None

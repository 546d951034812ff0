"""The names of the controls that the fits used."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from vcqr._result.estimates import Estimates
from vcqr._result.printing.labels import some_names
from vcqr._types import Positions


def control_names(result: Estimates) -> NDArray[np.object_]:
    """A tuple of names for each estimate. Equal supports share one tuple."""
    supports = result.diagnostics.support
    used = np.unique(np.concatenate([np.empty(0, np.intp), *supports.flat]))
    names = np.array([result.covariate_names[position] for position in used], dtype=object)
    known: dict[bytes, tuple[str, ...]] = {}
    column = np.empty(supports.shape, dtype=object)
    for cell, support in np.ndenumerate(supports):
        if (key := support.tobytes()) not in known:
            known[key] = tuple(names[used.searchsorted(support)])
        column[cell] = known[key]
    return column


def describe_controls(result: Estimates) -> list[str]:
    """A line for the controls in every fit that gave an estimate, and one for those in some."""
    supports = result.diagnostics.support[np.isfinite(result.estimate)]
    if not len(supports):
        return []
    used, fits = np.unique(np.concatenate(list(supports)), return_counts=True)
    targets = set(result.targets)
    is_control = np.array([result.covariate_names[one] not in targets for one in used], dtype=bool)
    if not is_control.any():
        return ["Controls: none were used" + " but the other targets" * bool(len(used))]
    used, fits = used[is_control], fits[is_control]
    by_frequency = np.argsort(-fits, kind="stable")
    used, always = used[by_frequency], fits[by_frequency] == len(supports)
    groups = {
        "Controls in every fit" if len(supports) > 1 else "Controls": used[always],
        "Controls in some fits, most frequent first": used[~always],
    }
    return [
        f"{label}: {list_covariates(result, positions)}"
        for label, positions in groups.items()
        if len(positions)
    ]


def list_covariates(result: Estimates, positions: Positions | Sequence[int]) -> str:
    """The names at these positions, abbreviated when there are many."""
    return some_names((result.covariate_names[one] for one in positions), len(positions))

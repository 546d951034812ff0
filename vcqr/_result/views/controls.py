"""The names of the controls that the fits used."""

import numpy as np
from numpy.typing import NDArray

from vcqr._result.estimates import Estimates
from vcqr._result.views.labels import some_names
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
    """A line for the controls in every fit that gave an estimate, and one for those in some.

    A target counts as a control in every fit if it is in those of all the other targets.
    """
    answered = np.isfinite(result.estimate)
    supports = result.diagnostics.support[answered]
    if not len(supports):
        return []
    used, fits = np.unique(np.concatenate(list(supports)), return_counts=True)
    if not len(used):
        return ["Controls: none were used"]
    own_fits = dict(zip(result.targets, answered.sum(axis=(0, 1)), strict=True))
    fits += [own_fits.get(result.covariate_names[position], 0) for position in used]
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


def list_covariates(result: Estimates, positions: Positions | tuple[int, ...]) -> str:
    """The names at these positions, abbreviated when there are many."""
    return some_names((result.covariate_names[one] for one in positions), len(positions))

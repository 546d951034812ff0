"""The controls of a refit, and how many a window can hold."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, zip_longest

import numpy as np

from vcqr import _calibration as calibration
from vcqr import _flags as flags
from vcqr._flags import Flag
from vcqr._local.fit import LocalFit
from vcqr._local.window import Window
from vcqr._method.options import Options
from vcqr._method.output import Estimate, Lasso
from vcqr._method.problem import Prediction, Roles
from vcqr._types import Floats


@dataclass(eq=False)
class Support:
    """The controls of one fit, strongest first, and how they were chosen.

    Attributes:
        level_only: Further controls, which get no slopes.
        truncated: Whether some were left out for want of room.
        pilot, debias: Step 1, and Step 2 for each target; None if nothing was selected.
        predictions: The targets' predictions that hold more than these controls do.
    """

    controls: list[int]
    level_only: Sequence[int] = ()
    truncated: bool = False
    flags: list[Flag] = field(default_factory=list)
    pilot: Lasso | None = None
    debias: Mapping[int, Lasso] = field(default_factory=dict)
    predictions: Mapping[int, Prediction] = field(default_factory=dict)

    def added_controls(self) -> dict[int, Floats]:
        """The predictions' values, by target."""
        return {one: own.control for one, own in self.predictions.items()}

    def excused(self) -> "Support":
        """The same, with no complaint that it is truncated."""
        others = [one for one in self.flags if one.kind != flags.SUPPORT_TOO_LARGE.kind]
        return replace(self, truncated=False, flags=others)

    def estimate_of(self, target: int, fit: LocalFit, axes: Floats) -> Estimate:
        """All but the answer, for a target that has these axes in the fit on this support."""
        solution, others = fit.solution, {*fit.covariates, *fit.level_only} - {target}
        unpenalised = Lasso(penalty=0.0, gap=solution.gap)
        return Estimate(
            identified=not np.isnan(axes[0, 0]),
            pilot=self.pilot or unpenalised,
            debias=self.debias.get(target, unpenalised),
            support=np.array(sorted(others), dtype=np.intp),
            truncated=self.truncated,
            gap=solution.gap,
            converged=solution.converged,
            adjusted=target in fit.added,
            flags=list(self.flags),
        )


def in_turn(selections: Iterable[Sequence[int]]) -> list[int]:
    """The union: the strongest of each selection, then the second strongest, and so on."""
    merged = chain.from_iterable(zip_longest(*selections))
    return [group for group in dict.fromkeys(merged) if group is not None]


def every_control(window: Window, roles: Roles, options: Options) -> Support:
    others = tuple(one for one in range(window.n_covariates) if one not in roles.targets)
    return within_capacity(window, replace(roles, kept=others), [], options)


def within_capacity(
    window: Window,
    roles: Roles,
    selected: Sequence[int],
    options: Options,
    *,
    may_drop_slopes: bool = False,
) -> Support:
    """The kept controls and the selected ones, or the strongest of those if they do not all fit.

    Over two indices, the weakest may instead make room by going without slopes.
    """
    kept = window.varying(roles.kept)
    taken = {*roles.targets, *kept}
    controls = kept + [group for group in window.varying(selected) if group not in taken]
    room = window.capacity(options.tuning.max_support, len(roles.targets))
    if len(controls) <= room:
        return Support(controls)
    if may_drop_slopes and window.basis.n_linear > 2:
        terms = len(window.basis.terms)
        count = (terms * room - len(controls)) // (terms - 1)
        if count >= len(kept) + calibration.FEWEST_SLOPED:
            return Support(controls[:count], controls[count:])
    flag = flags.SUPPORT_TOO_LARGE(selected=len(controls), size=window.size, room=room)
    return Support(controls[: max(room, len(kept))], truncated=True, flags=[flag])

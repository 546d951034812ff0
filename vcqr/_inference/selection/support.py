"""Each covariate's role in a fit, and how many controls a window can hold."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import chain, zip_longest

from vcqr import _calibration as calibration
from vcqr import _flags as flags
from vcqr._flags import Flag
from vcqr._inference.options import Options
from vcqr._inference.windows.window import Window

_MOST_UNSELECTED = 204  # columns: a fit costs their square, so with more it is faster to select


@dataclass(frozen=True)
class Roles:
    """The targets of one fit, and the controls that are always in it. The rest are candidates."""

    targets: tuple[int, ...]
    kept: tuple[int, ...] = ()

    def only(self, targets: Iterable[int]) -> "Roles":
        """The same fit, with the other targets as kept controls."""
        targets = tuple(targets)
        return Roles(targets, (*self.kept, *(one for one in self.targets if one not in targets)))


def in_turn(selections: Iterable[Sequence[int]]) -> list[int]:
    """The union: the strongest of each selection, then the second strongest, and so on."""
    merged = chain.from_iterable(zip_longest(*selections))
    return [group for group in dict.fromkeys(merged) if group is not None]


def affords_all(n_covariates: int, columns_each: int, size: float, tau: float) -> bool:
    """Whether keeping every covariate costs so little that selection is a needless risk."""
    budget = calibration.AFFORDABLE * size * 2 * math.sqrt(tau * (1 - tau))
    return columns_each * (n_covariates + 1) <= min(budget, _MOST_UNSELECTED)


def room_for_controls(window: Window, options: Options, n_targets: int = 1) -> int:
    """How many covariates the refit may have beside the targets and the intercept."""
    room = int(options.tuning.max_support * window.size / window.columns_each)
    return max(0, room - 1 - n_targets)


def fit_to_room(
    window: Window, roles: Roles, selected: Sequence[int], options: Options
) -> tuple[list[int], list[Flag]]:
    """The kept controls and the selected ones; if those do not fit, the strongest and a flag."""
    kept, controls = _list_controls(window, roles, selected)
    room = room_for_controls(window, options, len(roles.targets))
    if len(controls) <= room:
        return controls, []
    flag = flags.SUPPORT_TOO_LARGE(selected=len(controls), size=window.size, room=room)
    return controls[: max(room, len(kept))], [flag]


def flatten_to_room(
    window: Window, roles: Roles, selected: Sequence[int], options: Options
) -> tuple[list[int], list[int]] | None:
    """Over two indices, make room by giving the weakest controls a level and no slopes.

    Returns the controls with slopes and those without, or None if too few would keep theirs.
    """
    if len(window.basis.offsets) < 2:
        return None
    kept, controls = _list_controls(window, roles, selected)
    terms = len(window.basis.terms)
    spare = terms * room_for_controls(window, options, len(roles.targets)) - len(controls)
    count = spare // (terms - 1)
    if count < len(kept) + calibration.FEWEST_SLOPED:
        return None
    return controls[:count], controls[count:]


def _list_controls(
    window: Window, roles: Roles, selected: Sequence[int]
) -> tuple[list[int], list[int]]:
    """The kept controls that vary in the window, and those followed by the selected ones."""
    kept = window.varying(roles.kept)
    taken = {*roles.targets, *kept}
    return kept, kept + [group for group in window.varying(selected) if group not in taken]

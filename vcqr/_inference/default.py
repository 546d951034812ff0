"""The default estimator, from top to bottom: choose the controls, then refit exactly.

The controls are all the covariates if the window can afford them. Otherwise they are the union of
those kept, those that all the rows point to, and those that the window itself selects.
"""

from dataclasses import replace

from vcqr import _calibration as calibration
from vcqr import _flags as flags
from vcqr._flags import Flag
from vcqr._inference.estimate import Estimate, Selection
from vcqr._inference.options import Options
from vcqr._inference.selection import local, support
from vcqr._inference.selection.pooled import Pooled
from vcqr._inference.selection.support import Roles
from vcqr._inference.variance.refit import refit
from vcqr._inference.windows.window import Window
from vcqr._types import Floats


def estimate_default(
    window: Window, tau: float, roles: Roles, pooled: Pooled | None, options: Options
) -> list[Estimate]:
    """An estimate for each target, all from one fit. With `pooled` None, nothing is selected."""
    if pooled is None:
        return _with_every_control(window, tau, roles, options)

    # A many-level factor that predicts a target enters whole, or the estimate is flagged.
    roles, doubts = _with_whole_factors(window, roles, pooled)

    # Steps 1 and 2 select within the window, for the outcome and for each target. What all the rows
    # have shown to matter is not penalised, so they look only for what is missing.
    view = window.for_selection
    free = (*roles.kept, *pooled.for_outcome[: support.room_for_controls(window, options)])
    for_outcome, score = _select_for_outcome(view, tau, free, options)
    known, _ = support.fit_to_room(window, roles, pooled.controls, options)
    for_targets = [
        _select_for_target(view, target, frozenset([*roles.targets, *known]), options)
        for target in roles.targets
    ]
    selected = support.in_turn(
        [pooled.controls, *(one.groups for one in for_targets), for_outcome.groups]
    )
    controls, crowded = support.fit_to_room(window, roles, selected, options)

    # If there is room, the joint search adds what is too weak for either step alone.
    flat: list[int] = []
    if not crowded:
        controls += _search_jointly(window, roles, controls, score, options)
    elif flattened := support.flatten_to_room(window, roles, selected, options):
        (controls, flat), crowded = flattened, []

    # Step 3 is exact, so the one-step, score and reparameterized estimators all equal it.
    estimates = refit(window, tau, roles.targets, controls, options, flat)
    for position, target in enumerate(roles.targets):
        estimate = estimates[position]
        if target in pooled.combinations:
            estimate = estimates[position] = Estimate(flags=[flags.NOT_IDENTIFIED])
        elif flags.NOT_IDENTIFIED not in estimate.flags:
            estimate.flags[:0] = doubts + crowded + _dense_confounding(window, pooled, target)
        estimate.pilot, estimate.debias = for_outcome, for_targets[position]
    return estimates


def _with_every_control(
    window: Window, tau: float, roles: Roles, options: Options
) -> list[Estimate]:
    others = [one for one in range(window.n_covariates) if one not in roles.targets]
    controls, crowded = support.fit_to_room(window, replace(roles, kept=tuple(others)), [], options)
    estimates = refit(window, tau, roles.targets, controls, options)
    for estimate in estimates:
        estimate.flags[:0] = crowded
        estimate.pilot = estimate.debias = Selection(penalty=0.0, gap=estimate.gap)
    return estimates


def _select_for_outcome(
    view: Window, tau: float, free: tuple[int, ...], options: Options
) -> tuple[Selection, Floats]:
    """It does not know the targets, so they share it."""
    key = (tau, free)
    if key not in view.memory:
        view.memory[key] = local.select_for_outcome(view, tau, free, options)
    return view.memory[key]


def _select_for_target(
    view: Window, target: int, free: frozenset[int], options: Options
) -> Selection:
    """It does not know the quantile, so those with the same known controls share it."""
    key = (target, free)
    if key not in view.memory:
        view.memory[key] = local.select_for_target(view, target, list(free), options)
    return view.memory[key]


def _search_jointly(
    window: Window, roles: Roles, controls: list[int], score: Floats, options: Options
) -> list[int]:
    known = [*controls, *roles.targets]
    found = [
        local.search_window(
            window.for_selection, target, [one for one in known if one != target], score, options
        )
        for target in roles.targets
    ]
    room = support.room_for_controls(window, options, len(roles.targets))
    new = [one for one in support.in_turn(found) if one not in known]
    return new[: max(0, room - len(controls))]


def _with_whole_factors(window: Window, roles: Roles, pooled: Pooled) -> tuple[Roles, list[Flag]]:
    """A dummy for each level biases a quantile fit unless the level has many rows."""
    doubts = []
    for name, dummies in pooled.factors.items():
        kept = tuple(dict.fromkeys([*roles.kept, *window.varying(dummies)]))
        if calibration.ROWS_PER_COLUMN * window.columns_each * len(kept) <= window.size:
            roles = replace(roles, kept=kept)
        else:
            doubts.append(flags.FACTOR_TOO_LARGE(name=name, levels=len(dummies) + 1))
    return roles, doubts


def _dense_confounding(window: Window, pooled: Pooled, target: int) -> list[Flag]:
    leftover = pooled.leftover.get(target)
    if leftover is None or leftover.bias * window.size**0.5 <= calibration.HARMFUL_BIAS:
        return []
    return [flags.DENSE(statistic=leftover.statistic)]

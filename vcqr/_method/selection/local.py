"""Selection within a window: the paper's Steps 1 and 2.

It finds the confounders that all the rows together hide, as when an effect keeps changing sign.
"""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from vcqr import _calibration as calibration
from vcqr import _flags as flags
from vcqr._flags import Flag
from vcqr._kernels import selection, solve
from vcqr._local.penalty import by_strength, debias_rule, normal_density, pilot_penalty
from vcqr._local.window import Window
from vcqr._memo import memoized
from vcqr._method.options import Options
from vcqr._method.output import Lasso
from vcqr._method.problem import Pooled, Roles
from vcqr._method.selection.design_effect import outcome_design_effects, target_design_effects
from vcqr._method.selection.support import Support, in_turn, within_capacity


def select_in_window(window: Window, tau: float, roles: Roles, options: Options) -> Support:
    """The union of the kept controls, those that all the rows point to, and the window's own.

    What is already chosen is not penalised, so the lassos look only for what is missing.
    """
    pooled, view, max_support = roles.pooled, window.demeaned, options.tuning.max_support
    assert pooled is not None
    roles, too_large = _with_whole_factors(window, roles, pooled)
    free = (*roles.kept, *pooled.for_outcome[: window.capacity(max_support)])
    pilot = select_for_outcome(view, tau, free, options)
    known = within_capacity(window, roles, pooled.controls, options).controls
    debias = {
        target: select_for_target(view, target, frozenset([*roles.targets, *known]), options)
        for target in roles.targets
    }
    selected = in_turn([pooled.controls, *(one.groups for one in debias.values()), pilot.groups])
    support = within_capacity(window, roles, selected, options, may_drop_slopes=True)
    return replace(support, flags=too_large + support.flags, pilot=pilot, debias=debias)


def _with_whole_factors(window: Window, roles: Roles, pooled: Pooled) -> tuple[Roles, list[Flag]]:
    """A dummy for each level biases a quantile fit unless the level has many rows."""
    too_large = []
    for name, dummies in pooled.factors.items():
        kept = tuple(dict.fromkeys([*roles.kept, *window.varying(dummies)]))
        if calibration.ROWS_PER_COLUMN * window.columns_each * len(kept) <= window.size:
            roles = replace(roles, kept=kept)
        else:
            too_large.append(flags.FACTOR_TOO_LARGE(name=name, levels=len(dummies) + 1))
    return roles, too_large


def _rounds(window: Window, options: Options) -> dict[str, float]:
    tuning = options.tuning
    return {
        "threshold": tuning.release,
        "count": tuning.rounds,
        "max_free": window.capacity(tuning.max_support) + 2,
        "tolerance": tuning.tol,
        "max_iter": tuning.max_iter,
    }


@memoized
def select_for_outcome(window: Window, tau: float, free: Sequence[int], options: Options) -> Lasso:
    """Step 1, with every covariate penalised but the `free` ones."""
    level = pilot_penalty(window, tau, options.penalties.pilot)
    penalty = level * np.sqrt(outcome_design_effects(window, tau))
    penalty[[-1, *window.groups(free)]] = 0
    strength = np.empty(len(penalty))
    converged, gap = selection.outcome(
        window.design,
        window.y,
        window.weights,
        tau=tau,
        normal_density=normal_density(tau),
        rounds=_rounds(window, options),
        penalty=penalty,
        strength=strength,
        dual=np.zeros(len(window.y)),
    )
    return Lasso(window.owners(by_strength(strength)), level, gap, converged)


@memoized
def select_for_target(
    window: Window, target: int, free: Collection[int], options: Options
) -> Lasso:
    """Step 2, with a constant density in H. The target must be among the `free` covariates."""
    penalty = np.sqrt(target_design_effects(window, target))
    penalty[[-1, *window.groups(list(free))]] = 0
    strength = np.empty(len(penalty))
    status, level = selection.target(
        window.design,
        window.weights,
        target,
        rule=debias_rule(window, options.penalties.debias, window.size),
        rounds=_rounds(window, options),
        penalty=penalty,
        strength=strength,
    )
    if status == solve.UNBOUNDED:  # The free columns reproduce the target; the refit will say so.
        return Lasso()
    return Lasso(window.owners(by_strength(strength)), level, converged=status == solve.CONVERGED)

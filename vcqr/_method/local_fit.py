"""The paper's Step 3 as an exact, unpenalised fit in one window, with the checks of that fit.

The score is zero at this fit, so the paper's three corrections all leave it as it is.
"""

from collections.abc import Sequence

import numpy as np

from vcqr import _flags as flags
from vcqr._kernels.columns import standardize
from vcqr._local.fit import fit_columns, local_columns
from vcqr._local.window import Window
from vcqr._method import checks
from vcqr._method.influence import Linearization
from vcqr._method.options import Options
from vcqr._method.output import Estimate
from vcqr._method.stage_one.nuisance import Nuisance


def fit_window(
    window: Window, nuisance: Nuisance, selected: Sequence[int], options: Options
) -> Estimate:
    """On the target, its prediction, the kept controls and as many selected ones as have room."""
    target, kept = nuisance.target, nuisance.kept
    controls = list(dict.fromkeys(one for one in [*kept, *selected] if one != target))
    estimate, room = Estimate(), window.capacity(options.tuning.max_support)
    values = window.read([*controls, target])
    varies = np.flatnonzero(np.ptp(values[:-1], axis=1))
    if len(varies) > room:
        flag = flags.SUPPORT_TOO_LARGE(selected=len(varies), size=window.size, room=room)
        estimate.flags.append(flag)
        varies = varies[: max(room, varies.searchsorted(len(kept)))]
    support = {*nuisance.controls[len(kept) :], *(controls[k] for k in varies)}
    estimate.support = np.array(sorted(support), dtype=np.intp)

    predictions = [] if nuisance.prediction is None else [nuisance.prediction[window.order]]
    levels = np.vstack([*predictions, values[varies], values[-1]])
    factor = standardize(levels, window.weights)
    response = nuisance.response.at(window.order) if nuisance.response else window.response
    columns = local_columns(window, levels)
    kept_columns = columns.copy() if options.method == "decorrelated_score" else None
    fit = fit_columns(window, nuisance.tau, columns, response, options.tuning)
    estimate.gap, estimate.converged = fit.solution.gap, fit.solution.converged

    # The target's level and slopes are the first of its columns, which come last.
    own = np.arange(window.basis.n_linear) + len(columns) - len(window.basis.terms)
    combinations = 1.0 * (own[:, None] == np.arange(len(columns)))
    axes = fit.axes(combinations)
    if np.isnan(axes[0, 0]):
        estimate.identified = False
        return estimate
    linear = Linearization.of(fit, options.tuning.density_width, nuisance.curve)
    units = response.scale * factor / np.append(1, window.widths)[: len(own)]
    linear.answer(estimate, combinations, axes, units, own)
    if kept_columns is not None and estimate.influence is not None:
        kept_columns[own[0]] /= factor
        estimate.influence = linear.for_score_tests(estimate.influence, kept_columns, own[0])

    estimate.flags += checks.fit_flags(fit, estimate, axes[0], levels)
    if nuisance.omitted is not None and estimate.influence is not None:
        estimate.flags += checks.nonlinear_confounding(fit, axes[0], nuisance.omitted[window.order])
    return estimate

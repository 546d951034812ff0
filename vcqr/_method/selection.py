"""The paper's Steps 1 and 2 in the windows, on what stage one left of the outcome and the target.

They find the confounders that all the rows together hide, as when an effect keeps changing sign.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from vcqr._kernels import selection
from vcqr._kernels.problem import PairDesign
from vcqr._local.penalty import by_strength, debias_rule, normal_density, pilot_penalty
from vcqr._local.window import Window, compile_windows
from vcqr._method.options import Options
from vcqr._method.output import Lasso
from vcqr._method.stage_one.nuisance import Nuisance

Steps = tuple[Lasso, Lasso]

_CELLS = 1 << 23  # of the scores and their vectors, for the windows that share a pass


def select_in_windows(
    windows: Sequence[Window], nuisances: Sequence[Nuisance], options: Options
) -> Iterator[list[Steps]]:
    """For each window, Steps 1 and 2 for each of these targets and quantiles."""
    sample, penalties, tuning = windows[0].sample, options.penalties, options.tuning
    errors = np.array([own for one in nuisances for own in (one.noise, one.residual)])
    design = PairDesign(sample.X, None, np.empty((0, len(sample.y))))
    barred = np.zeros((len(nuisances), 2, sample.X.shape[1]), dtype=bool)
    steps = np.zeros((len(windows), len(nuisances), 2), selection.STEP)
    for k, one in enumerate(nuisances):
        barred[k][:, [one.target, *one.kept]] = True
        steps["tau"][:, k, 0], steps["density"][:, k, 0] = one.tau, normal_density(one.tau)
        steps["penalty"][:, k] = [
            (
                pilot_penalty(window, one.tau, penalties.pilot),
                debias_rule(window, penalties.debias, window.size),
            )
            for window in windows
        ]
    steps["penalty"] *= ~barred.all(axis=2)
    rounds = {"threshold": tuning.release, "count": tuning.rounds, "max_free": 0}
    rounds |= {"tolerance": tuning.tol, "max_iter": tuning.max_iter}
    most_rows = max(window.summary.n_rows for window in windows)
    count = 1 + _CELLS // (barred.size + 3 * len(errors) * most_rows)
    for first in range(0, len(windows), count):
        some, own = windows[first : first + count], steps[first : first + count]
        strengths = selection.choose(
            compile_windows(some),
            design,
            sample.geometry.rows,
            errors,
            barred.reshape(len(errors), -1),
            own.reshape(len(some), -1),
            rooms=np.array([window.capacity(tuning.max_support) for window in some], np.intp),
            rounds=rounds,
        )
        for by_step, found in zip(strengths, own.reshape(len(some), -1).tolist(), strict=True):
            lassos = [
                Lasso(by_strength(strength) if any_passed else (), penalty, gap, bool(converged))
                for strength, (penalty, _, _, gap, converged, any_passed) in zip(
                    by_step, found, strict=True
                )
            ]
            yield list(zip(lassos[::2], lassos[1::2], strict=True))

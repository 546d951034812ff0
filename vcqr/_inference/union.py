"""The default estimator: select for the outcome and for the target, then refit on the union.

The outcome's selection does not know the target, and the target's does not know the quantile. So
each is shared by many estimates, and no estimate depends on what else was asked for.
"""

import math
from functools import lru_cache
from itertools import chain, zip_longest
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from vcqr._inference.checks import NOT_IDENTIFIED, UNINFORMATIVE, point_mass
from vcqr._inference.records import Estimate, Options, Selection
from vcqr._inference.smoothing import Floats, Rows
from vcqr._inference.window import Window
from vcqr._kernels import confounders, refit, selection, solve
from vcqr._result.influence import ScoreProblem

# One confounder added by chance costs about 2 log(p) / m of the precision. So the joint search
# may add one per this many effective rows, less what clustering takes, within these bounds.
_ROWS_PER_CHANCE = 400
_CHANCES = (0.25, 4.0)

# For the same reason, Step 2's penalty rises by up to a tenth in windows smaller than this.
_SMALL_WINDOW = 160
_MANY_COVARIATES = 5000  # Beyond this it rises too, or chance selections would grow with p.

# A lasso misses much once s 2 log(p) / m passes this, and the search is then repeated.
_CROWDED = 0.5
_SEARCHES = 4

# A control chosen for the target by chance costs only precision, and a missed one costs coverage.
# So with clusters Step 2's penalty grows as this power of the inflation, not its root. Its choices
# may then use up a share of the window, each counting for its inflation in rows.
_CLUSTER_POWER = 1 / 3
_CLUSTER_SHARE = 1 / 8


class Selected(NamedTuple):
    """A selection, with the cluster inflation of its scores; for the outcome, its psi too."""

    selection: Selection
    inflation: Floats
    score: Floats | None = None


@lru_cache
def normal_density(tau: float) -> float:
    """The standard normal's density at its quantile tau."""
    return math.exp(-(float(ndtri(tau)) ** 2) / 2) / math.sqrt(2 * math.pi)


def by_strength(strength: Floats) -> list[int]:
    """The covariates of positive strength, strongest first. The last entry is the intercept's."""
    return sorted((strength[:-1] > 0).nonzero()[0].tolist(), key=strength.item, reverse=True)


def room_for_controls(window: Window, options: Options) -> int:
    """How many covariates the refit may have beside the target and the intercept."""
    return max(0, int(options.tuning.max_support * window.size / options.terms) - 2)


def _rounds(window: Window, options: Options) -> dict[str, float]:
    tuning = options.tuning
    return {
        "threshold": tuning.release,
        "count": tuning.rounds,
        "max_free": room_for_controls(window, options) + 2,
        "tolerance": tuning.tol,
        "max_iter": tuning.max_iter,
    }


def select_for_outcome(window: Window, tau: float, options: Options) -> Selected:
    """Step 1, with every covariate penalised."""
    level = window.pilot_penalty(tau, options.pilot_penalty)
    inflation = window.outcome_inflation(tau)
    penalty, strength = level * np.sqrt(inflation), np.empty(len(inflation))
    penalty[-1] = 0
    score = np.zeros(len(window.y))
    converged, gap = selection.outcome(
        window.design, window.y, window.weights, tau, normal_density(tau),
        _rounds(window, options), penalty, strength, score,
    )  # fmt: skip
    return Selected(Selection(by_strength(strength), level, gap, converged), inflation, score)


def select_for_target(
    window: Window, target: int, siblings: list[int], options: Options
) -> Selected:
    """Step 2, with a constant density in H. The target's siblings head the selection."""
    inflation = window.target_inflation(target)
    penalty, strength = inflation**_CLUSTER_POWER, np.zeros(len(inflation))
    penalty[-1] = penalty[target] = 0
    stricter = min(max(_SMALL_WINDOW / window.size, 1) ** 0.25, 1.1)
    stricter *= 1 + 0.02 * math.log(max(window.n_covariates / _MANY_COVARIATES, 1))
    status, level = selection.target(
        window.design, window.weights, target,
        window.debias_rule(stricter * options.debias_penalty, window.size),
        _rounds(window, options), penalty, strength,
    )  # fmt: skip
    if status == solve.UNBOUNDED:  # The target is a function of the index; the refit will say so.
        return Selected(Selection(), inflation)
    strength[target] = 0
    present = [group for group in siblings if window.design.whitening[group, 0] > 0]
    groups = by_strength(strength)
    if window.clusters is not None:
        del groups[inflation[groups].cumsum().searchsorted(_CLUSTER_SHARE * window.size) :]
    chosen = Selection(present + groups, level, converged=status == solve.CONVERGED)
    return Selected(chosen, inflation)


def estimate_union(
    window: Window, tau: float, target: int, outcome: Selected, own: Selected, options: Options
) -> Estimate:
    """Search for missed confounders and refit; repeat where the first search was weak."""
    start = Estimate(outcome.selection, own.selection)
    support, count = merge_supports(window, target, start, options)
    score, inflation, estimate = outcome.score, (own.inflation, outcome.inflation), None
    assert score is not None
    for _ in range(_SEARCHES):
        found = _search(window, target, score, inflation, support, count, options)
        if estimate is not None and found == count:
            break
        added, count = found - count, found
        estimate = Estimate(start.pilot, start.debias, reasons=start.reasons.copy())
        refit_support(window, tau, target, support[:count], estimate, options)
        if estimate.score is None or estimate.directions is None:
            break
        score = estimate.score
        if window.clusters is not None:  # The errors' correlation is now better known.
            left = estimate.directions[0] / window.weights
            inflation = window.inflation(left / np.abs(left).max()), window.inflation(score)
        elif not (added and _is_crowded(window, start, added)):
            break
    assert estimate is not None
    return estimate


def _is_crowded(window: Window, start: Estimate, added: int) -> bool:
    selected = max(len(start.pilot.groups) + added, len(start.debias.groups))
    return selected * 2 * math.log(window.n_covariates) >= _CROWDED * window.size


def _search(
    window: Window,
    target: int,
    score: Floats,
    inflation: tuple[Floats, Floats],
    support: Rows,
    count: int,
    options: Options,
) -> int:
    """Extend support[:count] by the joint search, and return the new count."""
    size, factors = window.size, None
    if window.clusters is not None:
        size, factors = size / inflation[1].mean(), np.stack(inflation)
    chances = min(max(size / _ROWS_PER_CHANCE, _CHANCES[0]), _CHANCES[1])
    chances *= options.tuning.extra_confounders
    if not chances:
        return count
    threshold = max(0.0, 2 * math.log(window.n_covariates / chances))
    return confounders.complete(
        window.design, window.weights, score, factors, target, threshold, support, count
    )


def merge_supports(
    window: Window, target: int, estimate: Estimate, options: Options
) -> tuple[Rows, int]:
    """Return a buffer that starts with the intercept and both selections, and how much is used.

    If they do not fit the window, the strongest of each are kept and the estimate says so.
    """
    in_turn = chain.from_iterable(zip_longest(estimate.debias.groups, estimate.pilot.groups))
    controls = [group for group in dict.fromkeys(in_turn) if group not in (None, target)]
    room = room_for_controls(window, options)
    if len(controls) > room:
        estimate.reasons.append(
            f"support too large: {len(controls)} controls were selected, but "
            f"{window.size:.0f} effective rows allow only the strongest {room}; widen the bandwidth"
        )
        del controls[room:]
    support = np.empty(1 + min(room, len(controls) + 32), dtype=np.intp)
    support[: 1 + len(controls)] = [window.n_covariates, *controls]
    return support, 1 + len(controls)


def refit_support(
    window: Window, tau: float, target: int, support: Rows, estimate: Estimate, options: Options
) -> Estimate:
    """Complete `estimate` by an unpenalised fit; `support` starts with the intercept."""
    tuning, m = options.tuning, len(window.y)
    settings = {
        "terms": options.terms,
        "tau": tau,
        "band_width": tuning.density_width,
        "tolerance": tuning.tol,
        "max_iter": tuning.max_iter,
    }
    directions, dual, residual, share = np.empty((2, m)), np.empty(m), np.empty(m), np.empty(m)
    report = refit.fit(
        window.design, window.y, window.weights, window.clusters, support, target, settings,
        directions, dual, residual, share,
    )  # fmt: skip
    estimate.support = support[1:].copy()
    estimate.support.sort()
    if not report["identified"]:
        estimate.reasons.append(NOT_IDENTIFIED)
        return estimate
    estimate.gap, estimate.converged = report["gap"], report["converged"]
    band = report["band"]
    on_fit = band["n_interpolated"]
    if reason := point_mass(window, on_fit, report["rank"], share):
        estimate.reasons.append(reason)
    if not report["informative"] or band["interpolated"] > 0.6:
        if not reason:
            estimate.reasons.append(UNINFORMATIVE)
        return estimate

    level_unit, slope_unit = window.y_scale, window.y_scale / window.bandwidth
    directions[0] *= level_unit
    directions[1] *= slope_unit
    estimate.value = (report["level"] * level_unit, report["slope"] * slope_unit)
    estimate.noise = (report["level_noise"], report["slope_noise"])
    estimate.directions = directions
    estimate.score = dual * math.sqrt(tau * (1 - tau) / report["score_variance"])
    if options.method == "decorrelated_score":
        owners = np.append(support, target).repeat(options.terms)
        estimate.problem = ScoreProblem(
            refit.columns(window.design, support, target, options.terms),
            residual * level_unit,
            window.weights,
            math.sqrt(report["score_variance"] / (tau * (1 - tau) * (1 - band["interpolated"]))),
            (window.y * level_unit, np.concatenate([[-1], owners])),
        )
    return estimate

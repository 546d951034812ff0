"""The paper's Step 3 as an exact, unpenalised fit in each window of a curve, with its error.

The score is zero at this fit, so the paper's three corrections all leave it as it is. Its error is
about sum_i G_i psi_i, where psi is the check loss's derivative. The kernel finds G.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain, pairwise

import numpy as np

from vcqr import _calibration as calibration
from vcqr import _flags as flags
from vcqr._covariance.influence import Influence, PackedInfluence, ScoreProblem, degrees_of_freedom
from vcqr._kernels.columns import standardize
from vcqr._kernels.curve import Curve, columns_of
from vcqr._local.fit import ZERO, goal, smoothing
from vcqr._local.window import Window, compile_windows
from vcqr._method import checks
from vcqr._method.options import Options
from vcqr._method.output import Estimate
from vcqr._method.problem import Problem
from vcqr._method.stage_one.nuisance import Nuisance
from vcqr._types import Floats, Positions


def fit_curve(
    problem: Problem,
    windows: Sequence[Window],
    nuisance: Nuisance,
    selected: Sequence[Sequence[int]],
    options: Options,
) -> list[Estimate]:
    """On the target, its prediction, the kept controls and as many selected ones as have room."""
    target, kept, sample = nuisance.target, nuisance.kept, problem.sample
    covariates = list(dict.fromkeys([target, *chain(kept, *selected)]))
    predictions = [] if nuisance.prediction is None else [nuisance.prediction]
    variables = np.vstack([sample.read(sample.geometry.rows, covariates), *predictions])
    position = {covariate: k for k, covariate in enumerate(covariates) if k}
    leading = [len(covariates)] * len(predictions) + [position[one] for one in kept]
    members = np.full((len(windows), len(leading) + max(map(len, selected)) + 1), -1, np.intp)
    for row, chosen in zip(members, selected, strict=True):
        own = list(dict.fromkeys(leading + [position[one] for one in chosen if one != target]))
        row[: len(own)], row[-1] = own, 0
    estimates = fit_windows(problem, windows, nuisance, variables, members, len(leading), options)
    adjusted = nuisance.controls[len(kept) :]
    for estimate, own in zip(estimates, members.tolist(), strict=True):
        support = {*adjusted, *(covariates[k] for k in own if 0 < k < len(covariates))}
        estimate.support = np.array(sorted(support), dtype=np.intp)
    return estimates


def fit_windows(
    problem: Problem,
    windows: Sequence[Window],
    nuisance: Nuisance,
    variables: Floats,
    members: Positions,
    n_kept: int,
    options: Options,
    combination: Floats | None = None,
) -> list[Estimate]:
    """The other arguments are those of the kernel's `Curve`."""
    sample, tau, tuning = problem.sample, nuisance.tau, options.tuning
    predicted = nuisance.prediction is not None
    rooms = np.array([window.capacity(tuning.max_support) for window in windows], np.intp)
    starts = np.cumsum([0, *(window.summary.n_rows for window in windows)], dtype=np.intp)
    groupings = checks.groupings(sample)
    curve = Curve(
        compile_windows(windows),
        sample.y[sample.geometry.rows] if nuisance.response is None else nuisance.response,
        variables,
        members,
        rooms=rooms + predicted,
        starts=starts,
        settings={
            "goal": goal(tau, tuning),
            "smoothing": smoothing(tau, tuning),
            "degree": windows[0].degree,
            "n_kept": n_kept,
            "zero": ZERO,
            "most_interpolated": calibration.MOST_INTERPOLATED,
            "least_left": calibration.LEAST_LEFT_BY_FIT,
            "reach": calibration.STUCK * math.sqrt(tau * (1 - tau)),
        },
        omitted=nuisance.omitted,
        ties=checks.ties_of(sample),
        groupings=groupings.codes,
        ordered=groupings.runs > 0,
        combination=combination,
    )
    fits, terms, parts = curve.fits, curve.terms, [slice(*ends) for ends in pairwise(starts)]
    steps, n_terms = terms["step"].copy(), terms.shape[1]
    estimates = [Estimate() for _ in windows]
    for k in np.flatnonzero(steps[:, 0] > 0).tolist():
        window, codes = windows[k], curve.codes[n_terms * starts[k] : n_terms * starts[k + 1]]
        estimates[k].influence = packed = PackedInfluence(
            tau,
            curve.dual[parts[k]],
            among=window.suited or sample.ordered_covariance,
            runs=np.array([0, len(window.rows)]) if window.suited else window.summary.runs,
            codes=codes.reshape(n_terms, -1),
            steps=steps[k],
            spread=fits["spread"][k],
        )
        # The kernel's sums are over rows or blocks.
        if sample.covariance.expected or any(
            way.blocks is not window.covariance for way in window.ways
        ):
            for term, direction in zip(terms[k], packed.directions, strict=True):
                term["error"], noise = window.covariance.error(direction, packed.score, tau)
                term["scatter"] = 4 * noise

    values, errors, df, factors = _read_terms(curve, windows, nuisance)
    rises = checks.variance_rises(curve.pairs, terms["error"][:, :1] ** 2, len(problem.targets))
    steps *= factors
    for k, (window, estimate, fit) in enumerate(zip(windows, estimates, fits, strict=True)):
        influence, residual = estimate.influence, curve.residual[parts[k]]
        if influence and window.ways and not window.suited:
            suited = window.covariance.suited_to(influence.directions[0] * influence.score)
            if suited is not window.covariance:
                alone = [replace(window, suited=suited)], nuisance, variables, members[k : k + 1]
                [estimates[k]] = fit_windows(problem, *alone, n_kept, options, combination)
                continue
        if fit["n_varying"] > rooms[k] + predicted:
            count = int(fit["n_varying"]) - predicted
            flag = flags.SUPPORT_TOO_LARGE(selected=count, size=window.size, room=int(rooms[k]))
            estimate.flags.append(flag)
        estimate.gap, estimate.converged = fit["gap"], bool(fit["converged"])
        estimate.identified = bool(fit["identified"])
        if influence:
            estimate.value, estimate.std_error, estimate.df = values[k], errors[k], df[k]

        if influence and combination is not None:
            estimate.value[0] += fit["centre"]
        elif influence and options.method == "decorrelated_score":
            levels = variables[members[k][members[k] >= 0]].take(window.places, axis=1)
            inflation = nuisance.inflation(window)
            estimate.influence = _with_columns(window, influence, levels, fit, residual, inflation)
        if estimate.identified:
            estimate.flags += checks.fit_flags(window, fit, residual, estimate)
        target = nuisance.target if combination is None else None
        estimate.flags += checks.dependence(problem, window, estimate, target, rises[k]) or (
            nuisance.flags
        )
    return estimates


def _read_terms(curve: Curve, windows: Sequence[Window], nuisance: Nuisance) -> tuple[Floats, ...]:
    """In the user's units: the estimates, their errors and degrees of freedom, and the factors that
    take the kernel's directions there.

    A few rows that the fit nearly passes through seem to have a high density, and small scores. So
    with few scores, the variance is raised towards that of a constant density, and of an exact
    model. Only the rows beyond the quantile, and as many on its other side, give scores that vary.
    """
    fits, terms, tau = curve.fits, curve.terms, nuisance.tau
    covariance = windows[0].sample.covariance
    error = np.where(terms["error"], terms["error"], np.nan)
    counts = np.minimum(
        [terms["units"], terms["finer_units"]], 2 * min(tau, 1 - tau) * terms["rows"]
    )
    ratios = [terms["plain"]]
    if covariance.independent_rows or covariance.n_clusters:
        ratios.append(tau * (1 - tau) * (terms["length"] / error) ** 2)
    doubt = np.maximum(1 - counts.max(axis=0) / calibration.ENOUGH_SCORES, 0) ** 2
    factors = np.sqrt(1 + np.fmax(np.array(ratios) - 1, 0) * doubt).prod(axis=0)
    factors *= (fits["spread"] * list(map(nuisance.inflation, windows)))[:, None]

    widths = np.array([np.append(1.0, window.widths) for window in windows])
    units = (fits["scale"] * fits["factor"])[:, None] / widths[:, : terms.shape[1]]
    most = np.array([[window.ways[0].most_df if window.ways else np.inf] for window in windows])
    df = degrees_of_freedom(terms["noise"] + terms["scatter"] / 4, most, counts.min(axis=0))
    errors = np.where(np.isnan(df), np.nan, error * factors * units)
    return terms["value"] * units, errors, df, factors * units


def _with_columns(
    window: Window,
    influence: Influence,
    levels: Floats,
    fit: np.void,
    residual: Floats,
    inflation: float,
) -> Influence:
    """For score tests, with the fit's columns. The target's level comes last, to be held fixed."""
    for level in levels:
        standardize(level, window.weights)
    columns = columns_of(compile_windows([window]), levels, window.degree)
    level = columns[-window.n_terms] / fit["factor"]
    columns = np.vstack([np.delete(columns, -window.n_terms, axis=0), level])
    scale = fit["spread"] * inflation / math.sqrt(1 - fit["on_fit"])
    if window.covariance.n_clusters:  # Leaving out a whole one may show more spread than a row.
        scale *= np.fmax(fit["cluster_spread"], 1)
    problem = ScoreProblem(columns.T, residual * fit["scale"], window.weights, scale, None)
    return Influence(
        influence.tau, window.covariance, influence.directions, influence.score, problem
    )

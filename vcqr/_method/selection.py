"""The paper's Steps 1 and 2 in a window, on what stage one has left of the outcome and the target.

They find the confounders that all the rows together hide, as when an effect keeps changing sign. A
lasso selects nothing unless some score passes its penalty, so one pass over the covariates serves
every target and quantile, and the solvers see only the controls that pass.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from vcqr._kernels import passes, selection, solve
from vcqr._kernels.problem import PairDesign
from vcqr._local.penalty import by_strength, debias_rule, normal_density, pilot_penalty
from vcqr._local.span import Span
from vcqr._local.window import Window
from vcqr._method.options import Options
from vcqr._method.output import Lasso
from vcqr._method.stage_one.nuisance import Nuisance
from vcqr._types import Floats, Positions
from vcqr._vectors import squares, unit_length


def select_in_window(
    window: Window, nuisances: Sequence[Nuisance], options: Options
) -> Iterator[tuple[Lasso, Lasso]]:
    """Steps 1 and 2, for each of these targets and quantiles."""
    basis, penalties = window.basis, options.penalties
    terms = Span.of(basis.terms[: basis.n_linear] * window.root).basis / window.root
    trends = Span.of(window.within(terms))
    values = np.array([(one.noise, one.residual) for one in nuisances]).take(window.order, axis=2)
    vectors = values.copy()
    for own, nuisance in zip(vectors, nuisances, strict=True):
        own[0] = nuisance.tau - (own[0] < 0)
    vectors = trends.residuals(window.within(vectors.reshape(-1, len(window.rows))))
    products = (unit_length(vectors) * window.root)[:, None] * terms
    scores = passes.scores(window.design, products.reshape(-1, len(window.rows)))
    lengths = np.sqrt(np.square(scores).reshape(len(nuisances), 2, len(terms), -1).sum(axis=2))
    rule = debias_rule(window, penalties.debias, window.size)

    for k, nuisance in enumerate(nuisances):
        if len(nuisance.kept) == window.n_covariates - 1:
            yield Lasso(penalty=0.0, gap=0.0), Lasso(penalty=0.0)
            continue
        tau, (noise, residual) = nuisance.tau, values[k]
        level = pilot_penalty(window, tau, penalties.pilot)
        lengths[k][:, [nuisance.target, *nuisance.kept]] = 0
        margins = lengths[k, 0] * math.sqrt(tau * (1 - tau)) / max(level, 1e-9)
        pilot = Lasso(penalty=level, gap=0.0)
        if found := _candidates(window, margins, vectors[2 * k], options):
            pilot = _for_outcome(window, *found, noise, tau, pilot, options)
        debias = Lasso(penalty=rule)
        if found := _candidates(window, lengths[k, 1] / rule, vectors[2 * k + 1], options):
            debias = _for_target(window, *found, residual, debias, options)
        yield pilot, debias


def _candidates(
    window: Window, margins: Floats, errors: Floats, options: Options
) -> tuple[Positions, Floats] | None:
    """The controls whose scores pass their own penalties, and the factors on those penalties.

    The factors are self-normalising, as in Belloni, Chernozhukov and Hansen (2014): each is the
    score's standard error, for unequal spread and dependent rows, over the nominal one.
    """
    if not len(passing := np.flatnonzero(margins > 1)):
        return None
    passing = passing[
        np.argsort(-margins[passing])[: window.capacity(options.tuning.max_support) + 1]
    ]
    scores = window.levels(passing) * unit_length(errors) * window.root
    variances = np.maximum(squares(scores), squares(window.covariance.sums(scores)))
    loadings = np.sqrt(np.maximum(window.size * variances, 1))
    return (passing, loadings) if (margins[passing] > loadings).any() else None


def _for_outcome(
    window: Window,
    controls: Positions,
    loadings: Floats,
    noise: Floats,
    tau: float,
    step: Lasso,
    options: Options,
) -> Lasso:
    """Step 1: the group lasso for the quantile of the outcome's residual."""
    strength = np.empty(len(controls) + 1)
    converged, gap = selection.outcome(
        _design(window, window.levels(controls)),
        noise,
        window.weights,
        tau=tau,
        normal_density=normal_density(tau),
        rounds=_rounds(window, options),
        penalty=np.append(max(step.penalty, 1e-9) * loadings, 0),
        strength=strength,
        dual=np.zeros(len(noise)),
    )
    return Lasso(controls[by_strength(strength)].tolist(), step.penalty, gap, converged)


def _for_target(
    window: Window,
    controls: Positions,
    loadings: Floats,
    residual: Floats,
    step: Lasso,
    options: Options,
) -> Lasso:
    """Step 2: the V-problem for the target's residual, with a constant density in H."""
    strength = np.empty(len(controls) + 2)
    status, _ = selection.target(
        _design(window, np.vstack([window.levels(controls), residual])),
        window.weights,
        len(controls),
        rule=step.penalty,
        rounds=_rounds(window, options),
        penalty=np.append(loadings, [0, 0]),
        strength=strength,
    )
    if status == solve.UNBOUNDED:  # They reproduce the target, and the fit will say so.
        return step._replace(groups=controls.tolist())
    groups = controls[by_strength(strength)].tolist()
    return step._replace(groups=groups, converged=status == solve.CONVERGED)


def _design(window: Window, levels: Floats) -> PairDesign:
    levels = window.within(levels) / window.root
    return PairDesign(levels.T, None, window.basis.offsets, window.weights)


def _rounds(window: Window, options: Options) -> dict[str, float]:
    tuning = options.tuning
    return {
        "threshold": tuning.release,
        "count": tuning.rounds,
        "max_free": window.capacity(tuning.max_support) + 2,
        "tolerance": tuning.tol,
        "max_iter": tuning.max_iter,
    }

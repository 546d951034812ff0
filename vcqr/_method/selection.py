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
    basis, penalties, tuning = window.basis, options.penalties, options.tuning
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
    room = window.capacity(tuning.max_support)
    rounds = {"threshold": tuning.release, "count": tuning.rounds, "max_free": room + 2}
    rounds |= {"tolerance": tuning.tol, "max_iter": tuning.max_iter}

    for k, nuisance in enumerate(nuisances):
        if len(nuisance.kept) == window.n_covariates - 1:
            yield Lasso(penalty=0.0, gap=0.0), Lasso(penalty=0.0)
            continue
        tau, (noise, residual) = nuisance.tau, values[k]
        level = pilot_penalty(window, tau, penalties.pilot)
        lengths[k][:, [nuisance.target, *nuisance.kept]] = 0
        margins = lengths[k] / [[max(level, 1e-9) / math.sqrt(tau * (1 - tau))], [rule]]
        pilot, debias = Lasso(penalty=level, gap=0.0), Lasso(penalty=rule)

        # Step 1 is the group lasso for the quantile of the outcome's residual.
        controls, loadings = _candidates(window, margins[0], vectors[2 * k], room)
        if len(controls):
            strength = np.empty(len(controls) + 1)
            converged, gap = selection.outcome(
                _design(window, controls),
                noise,
                window.weights,
                tau=tau,
                normal_density=normal_density(tau),
                rounds=rounds,
                penalty=np.append(max(level, 1e-9) * loadings, 0),
                strength=strength,
                dual=np.zeros(len(noise)),
            )
            pilot = Lasso(controls[by_strength(strength)].tolist(), level, gap, converged)

        # Step 2 is the V-problem for the target's residual, with a constant density in H.
        controls, loadings = _candidates(window, margins[1], vectors[2 * k + 1], room)
        if len(controls):
            strength = np.empty(len(controls) + 2)
            status, _ = selection.target(
                _design(window, controls, residual),
                window.weights,
                len(controls),
                rule=rule,
                rounds=rounds,
                penalty=np.append(loadings, [0, 0]),
                strength=strength,
            )
            if (
                status != solve.UNBOUNDED
            ):  # Otherwise they reproduce the target, as the fit will say.
                controls = controls[by_strength(strength)]
            debias = Lasso(
                controls.tolist(), rule, converged=status in (solve.CONVERGED, solve.UNBOUNDED)
            )
        yield pilot, debias


def _candidates(
    window: Window, margins: Floats, errors: Floats, room: int
) -> tuple[Positions, Floats]:
    """The controls whose scores pass their own penalties, and the factors on those penalties.

    The factors are self-normalising, as in Belloni, Chernozhukov and Hansen (2014): each is the
    score's standard error, for unequal spread and dependent rows, over the nominal one.
    """
    if not len(passing := np.flatnonzero(margins > 1)):
        return passing, margins[:0]
    passing = passing[np.argsort(-margins[passing])[: room + 1]]
    scores = window.levels(passing) * unit_length(errors) * window.root
    variances = np.maximum(squares(scores), squares(window.covariance.sums(scores)))
    loadings = np.sqrt(np.maximum(window.size * variances, 1))
    return passing[margins[passing] > loadings], loadings[margins[passing] > loadings]


def _design(window: Window, controls: Positions, *others: Floats) -> PairDesign:
    levels = window.within(np.vstack([window.levels(controls), *others])) / window.root
    return PairDesign(levels.T, None, window.basis.offsets, window.weights)

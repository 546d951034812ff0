"""What stage one hands to the windows, for one target at one quantile.

With v for the target less its projection on the controls, and e for the outcome's residual, the
windows fit y* = b(U) v + e, where b is the target's global curve. So the controls are gone from the
response, and the target's prediction stands in for all of them.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from vcqr import _flags as flags
from vcqr._flags import Flag
from vcqr._local.cp import Bandwidths
from vcqr._local.pseudo import binned
from vcqr._local.window import Window
from vcqr._method.bandwidth import follow_curve
from vcqr._method.checks.grouping import overall_dependence
from vcqr._method.output import Finding, Recipe
from vcqr._method.problem import Problem
from vcqr._method.stage_one.dictionary import covariates_of
from vcqr._method.stage_one.first_stage import FirstStage
from vcqr._method.stage_one.outcome import (
    Outcome,
    fit_outcome,
    least_squares_terms,
    shared_outcome,
)
from vcqr._types import Floats
from vcqr._vectors import effective_size


@dataclass(frozen=True, eq=False)
class Nuisance:
    """Vectors are over the rows of the geometry.

    Attributes:
        residual, noise: v and e; None if the target is not identified.
        informative: Kish's count of the squares of v, as a share of the rows.
        response: y*; None if the windows fit the response as it is.
        prediction: The target less v, if the windows need it.
        omitted: What adjust="linear" leaves out of that.
        kept: The controls that every window holds, and `controls`, all that are adjusted for.
        curve: The bandwidths from the data.
        dense: The flag for many small effects that remain, and their bias in standard errors per
            root of a window's rows.
        flags: For dependence between the rows, which they show best all together.
    """

    target: int
    tau: float
    degree: int
    residual: Floats | None = None
    noise: Floats | None = None
    informative: float = 1.0
    response: Floats | None = None
    prediction: Floats | None = None
    omitted: Floats | None = None
    kept: Sequence[int] = ()
    controls: Sequence[int] = ()
    curve: Bandwidths | None = None
    findings: tuple[Finding, ...] = ()
    dense: tuple[Flag, float] | None = None
    flags: Sequence[Flag] = ()
    converged: bool = True

    def recipe(self, window: Window) -> Recipe:
        dummies = window.fixed_effects.has_few_levels if window.fixed_effects else ()
        two_stages = self.response is not None
        return Recipe(self.findings, two_stages, bool(self.curve), self.degree, tuple(dummies))

    def inflation(self, window: Window) -> float:
        """The factor on the standard errors for the choice of the bandwidth."""
        return self.curve.inflation_at(window.sample.geometry, window.point) if self.curve else 1.0


def fit_controls(problem: Problem, stage: FirstStage, tau: float) -> Nuisance:
    if not stage.residual.any():
        return Nuisance(stage.target, tau, problem.options.degree)
    window, outcome = stage.model.dictionary.window, _outcome(stage, tau)
    # Only a narrow window tells a step from a trend, and ties on the fit hide the noise's density.
    if is_rough := stage.is_step or outcome.sparsity is None:
        problem = problem.by_rule_of_thumb()

    model, between = stage.model.including(outcome.model.terms), stage.between
    dense, remaining = stage.dense, None
    if dense and dense.may_be_sum:
        remaining = flags.SUM_OF_CONTROLS(statistic=dense.statistic), math.inf
    elif dense and (found := dense.confounding(model, outcome.score)):
        if problem.options.adjusts and dense.is_estimable:
            stage = stage.with_dense_effects()
        else:
            flag = flags.DENSE if dense.is_estimable else flags.TOO_DENSE
            remaining = flag(statistic=found[0]), found[1]
    residual = model.span.residual(stage.residual) / window.root
    signal, curve = outcome.curve * residual, None
    if problem.follows_curve and outcome.sparsity is not None:
        means = binned(outcome.fit, outcome.sparsity, residual, signal)
        curve = follow_curve(problem, window, means)

    # With no index or no control to take out, the windows fit the model as it is. So they do with
    # ties on the fit, which y* would hide.
    kept = problem.kept_for(stage.target)
    controls = list(dict.fromkeys([*kept, *covariates_of(model.terms)]))
    plain = is_rough or not problem.geometry.dimensions
    plain |= not (problem.follows_curve or controls[len(kept) :])
    response = window.arranged(signal + outcome.curve * between + outcome.noise)
    influences = window.weights * residual * outcome.fit.solution.dual
    needs_prediction = stage.is_flexible or not plain
    return Nuisance(
        stage.target,
        tau,
        problem.options.degree,
        dense=remaining,
        residual=window.arranged(residual),
        informative=effective_size(window.weights * residual**2 + 1e-150) / window.size,
        noise=window.arranged(outcome.noise),
        response=None if plain else window.response.scale * response,
        prediction=window.arranged(stage.level - residual - between) if needs_prediction else None,
        omitted=None if stage.omitted is None else window.arranged(stage.omitted / window.root),
        kept=controls if plain else kept,
        controls=controls,
        curve=curve,
        flags=overall_dependence(window, influences, len(problem.targets)),
        findings=stage.findings,
        converged=plain or outcome.fit.solution.converged,
    )


def _outcome(stage: FirstStage, tau: float) -> Outcome:
    """A target needs a fit of its own only if it predicts the response or has a flexible model."""
    dictionary, target = stage.model.dictionary, stage.target
    terms, _ = least_squares_terms(dictionary)
    if not stage.is_flexible and target not in covariates_of(terms):
        outcome = shared_outcome(dictionary, tau)
        if target not in outcome.model.covariates:
            return outcome
    others = tuple(term for term in terms if target not in term.covariates)
    residual = stage.residual / dictionary.window.root + stage.between
    return fit_outcome(dictionary, others, tau, [target], (stage.level - residual, residual))

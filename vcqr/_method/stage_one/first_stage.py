"""The first stage: E[D | X, U] for one target D, by least squares on all the rows.

A confounder biases an estimate only as far as it predicts the target. So it is the target's model
that must be flexible, and the estimate then rests on its residual.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from vcqr import _calibration as calibration
from vcqr._method.output import Finding
from vcqr._method.problem import Problem
from vcqr._method.stage_one.dense import DenseEffects
from vcqr._method.stage_one.dictionary import Term, covariates_of, dictionary_of
from vcqr._method.stage_one.functions import is_function, share_a_variable
from vcqr._method.stage_one.learner import cross_fit
from vcqr._method.stage_one.linear import LinearScreen
from vcqr._method.stage_one.nonlinear import NonlinearScreen
from vcqr._method.stage_one.outcome import least_squares_model
from vcqr._method.stage_one.search import Model, search
from vcqr._types import Floats
from vcqr._vectors import squares, unit_length

_FUNCTION, _DENSE = Finding("function"), Finding("dense")
_MOST_UNSELECTED = 100  # A fit costs the square of its columns, so with more it pays to select.


@dataclass(frozen=True, eq=False)
class FirstStage:
    """Vectors are in the units of `Window.levels`.

    Attributes:
        level: The target.
        residual: What the model and any ridge regression leave of it, as `Window.within` gives it.
            It is zero if the target is not identified.
        findings: What the linear terms miss.
        omitted: With adjust="linear", the part of the prediction that is left out, if any.
        dense: The test for many small effects, unless they were fitted.
        is_step: Whether the target is an exact function of the index.
    """

    target: int
    model: Model
    level: Floats
    residual: Floats
    findings: tuple[Finding, ...] = ()
    omitted: Floats | None = None
    dense: DenseEffects | None = None
    is_step: bool = False

    @property
    def is_flexible(self) -> bool:
        """Whether the prediction holds more than linear terms."""
        return bool(self.findings) and _FUNCTION not in self.findings

    def with_model(self, model: Model, *findings: Finding) -> "FirstStage":
        window = model.dictionary.window
        [residual] = model.span.residuals(window.within(self.level[None]))
        return replace(self, model=model, residual=residual, findings=findings)

    def with_dense_effects(self) -> "FirstStage":
        assert self.dense is not None
        residual = self.dense.residual(self.residual)
        residual *= squares(residual) > calibration.UNEXPLAINED * squares(self.residual)
        return replace(self, residual=residual, findings=(*self.findings, _DENSE), dense=None)


def predict_target(problem: Problem, target: int) -> FirstStage:
    """Every other covariate is a control, whether or not it is a target too."""
    dictionary, options = dictionary_of(problem), problem.options
    window, model = dictionary.window, Model.empty(dictionary)
    [level], p = window.levels([target]), window.n_covariates
    stage = FirstStage(target, model, level, 0 * level)
    if window.size < calibration.FEWEST_ROWS:
        return stage

    # Linear terms. If the controls are few, selection would be a needless risk.
    are_few = p <= min(calibration.AFFORDABLE * window.size, _MOST_UNSELECTED)
    known = range(p) if are_few else problem.kept_for(target)[: model.room]
    within, linear = window.within(level[None]), LinearScreen([target])
    whole = squares(model.span.residuals(within)[0])
    model = model.including(tuple(Term((one,)) for one in known if one != target))
    stage = plain = stage.with_model(search(model, within, linear))
    if squares(stage.residual) <= calibration.UNEXPLAINED * whole + 1e-20:
        return replace(stage, residual=0 * level)
    if 2 * whole < squares(within[0]) and _follows_index(stage):
        return replace(stage, findings=(_FUNCTION,), is_step=True)

    # Curves, products and cycles, or the user's regressor.
    barred = {target, *problem.related.get(target, ())}
    if options.learner is not None:
        learned = cross_fit(options.learner, window.sample, target, list(barred))[window.rows]
        model = stage.model.beside((learned - learned.mean()) * dictionary.quadratics)
        return stage.with_model(model, Finding("learner"))
    if problem.is_screen and _shows_nothing(stage):
        return stage
    stage = _with_nonlinear_terms(stage, barred)

    # Many small effects.
    if not are_few and _FUNCTION not in stage.findings:
        stage = replace(stage, dense=DenseEffects.test(stage.model, stage.residual, target))
    test, curves = stage.dense, stage.is_flexible
    if test is not None and test.is_estimable and test.statistic > calibration.DENSE_Z:
        stage = stage.with_dense_effects()
    if options.adjusts or not (stage.is_flexible and stage.residual.any()):
        return stage
    return replace(plain, omitted=plain.residual - stage.residual if curves else None, dense=test)


def _shows_nothing(stage: FirstStage) -> bool:
    """Whether the residual is unrelated both to the response and to the controls taken together.

    The further searches could then neither undo a finding nor show that the target is not
    identified, so a screen spares itself their cost.
    """
    dictionary, residual = stage.model.dictionary, unit_length(stage.residual)
    outcome, p = least_squares_model(dictionary), dictionary.window.n_covariates
    [response] = unit_length(outcome.span.residuals(dictionary.response[None]))
    rows = stage.model.rows_left
    if stage.target in outcome.covariates or rows * (residual * response).sum() ** 2 > 4:
        return False
    total = rows * squares(dictionary.correlations(residual[None], dictionary.parts[0]).ravel())
    return bool(total < p + calibration.DENSE_Z * np.sqrt(2 * p))


def _with_nonlinear_terms(stage: FirstStage, barred: Collection[int]) -> FirstStage:
    """A strict test decides whether linear terms are enough. If not, terms enter leniently.

    That undersmooths, so the residual is orthogonal to all of them and needs no cross-fitting.
    """
    dictionary, residual = stage.model.dictionary, stage.residual[None]
    screen = NonlinearScreen.of(stage.model, stage.residual, _predictors(stage), barred)
    model = search(stage.model, residual, screen)
    if not (found := model.terms[len(stage.model.terms) :]):
        return stage

    # An exact function has an effect only in the model as written. And a control that is made from
    # the same variable as the target, as another piece of a spline is, is no confounder.
    if not all(term.covariates for term in found) and _follows_index(stage):
        return replace(stage, findings=(_FUNCTION,), is_step=True)
    [own] = dictionary.ranks((stage.target,))
    exact = squares(model.span.residuals(residual)[0]) < 1e-10 * squares(stage.residual)
    for control in covariates_of(found):
        [other] = dictionary.ranks((control,))
        exact |= is_function(own, other)
        if not exact and share_a_variable(own, other):
            return _with_nonlinear_terms(stage, {*barred, control})
    if exact:
        return replace(stage, findings=(_FUNCTION,))

    model = search(model, residual, replace(screen, false_selections=calibration.LENIENT_LEVEL))
    model = search(model, residual, LinearScreen([stage.target]))
    kinds = ("cycle", "curve", "product")
    findings = (Finding(kinds[len(term.covariates)], term.covariates) for term in found)
    return stage.with_model(model, *dict.fromkeys(findings))


def _predictors(stage: FirstStage) -> list[int]:
    """The controls whose linear effect stands out, strongest first."""
    dictionary, covariates = stage.model.dictionary, stage.model.covariates
    fitted = dictionary.window.within(stage.level[None]) - stage.residual
    scores = dictionary.correlations(dictionary.intercept.residuals(fitted), dictionary.quadratics)
    sizes = squares(scores[0].T[covariates]) * stage.model.rows_left / squares(stage.residual)
    ranked = np.argsort(-sizes, kind="stable")[: np.sum(sizes > calibration.FAINT_CURVE)]
    return [covariates[k] for k in ranked]


def _follows_index(stage: FirstStage) -> bool:
    return any(is_function(stage.level, axis) for axis in stage.model.dictionary.ranks(()))

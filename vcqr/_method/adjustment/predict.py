"""Decide whether a target needs a prediction beyond its selected lines, and make it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from vcqr import _calibration as calibration
from vcqr._local.span import Span
from vcqr._method.adjustment import screening
from vcqr._method.adjustment.dense import DenseEffects
from vcqr._method.adjustment.dictionary import Dictionary, Term
from vcqr._method.adjustment.learner import cross_fit
from vcqr._method.adjustment.series import Series
from vcqr._method.problem import Finding, Prediction, Roles
from vcqr._method.selection.candidates import Candidates
from vcqr._method.selection.forward import select_forward
from vcqr._method.selection.pooled import PooledModel
from vcqr._method.selection.support import in_turn
from vcqr._types import Floats, Positions
from vcqr._vectors import squares

_SPARSE_CELLS = 5e7  # Of a sparse matrix, this many cells or ten times its entries are screened.
_SCREENED_IN_A_SCREEN = 64


def predict_targets(model: PooledModel, roles: Roles) -> Roles:
    """Each is predicted from the controls alone, so that no target's effect is shared with another."""
    predictions = {target: predict(model, roles, target) for target in roles.targets}
    return replace(roles, predictions=predictions)


def with_dense_effects(model: PooledModel, roles: Roles) -> Roles:
    """As in double selection, small effects are fitted too if it is the outcome that shows them."""
    assert roles.pooled is not None
    predictions = dict(roles.predictions)
    for target in roles.pooled.confounding if model.problem.options.adjusts else ():
        if predictions[target].is_estimable and not predictions[target].is_dense:
            predictions[target] = replace(predict(model, roles, target, dense=True), is_dense=True)
    return replace(roles, predictions=predictions)


def predict(model: PooledModel, roles: Roles, target: int, *, dense: bool = False) -> Prediction:
    """With `dense`, the small effects are fitted whether or not they are significant."""
    view, options = model.candidates.window, model.problem.options
    if options.learner is not None:
        others = [one for one in roles.kept if target in model.products.factors(one)]
        values = cross_fit(options.learner, view.sample, target, [*roles.targets, *others])
        return Prediction(values, (Finding("learner"),))

    # The lines that plainly matter.
    own = [one for one in roles.kept if one not in model.problem.kept]
    start, excluded = model.with_controls(model.start, own), view.groups(roles.targets)
    level = view.levels([target]) * view.root
    lines = select_forward(
        model.candidates,
        start,
        model.candidates.read(np.zeros(1, np.intp), np.array([target])),
        false_selections=calibration.FEW_FALSE_SELECTIONS,
        most=model.room(start),
        excluded=excluded,
        exhaustive=True,
    )
    if lines.correlations is None:
        return Prediction()
    span, [residual] = lines.span, lines.span.residuals(level)
    linear = squares(residual)

    # Curves, products and cycles.
    predictors = view.owners([*lines.covariates, *roles.kept])
    series = _series(model, roles, target, span, residual, predictors, lines.correlations[0, 0])
    series.grow()
    findings = [_finding(term) for term in series.significant]
    if findings and _is_function(model, series, target, squares(series.residual) / linear):
        return Prediction(findings=(Finding("function"),))

    # Many small effects.
    used = np.ones(view.n_covariates, dtype=bool)
    used[excluded] = False
    effects = DenseEffects.test(Candidates(view, model.strengths), span, residual, used)
    span, residual, marginal = series.span, series.residual, effects.marginal
    if (effects.significant or dense) and effects.is_estimable(span):
        left = effects.residual(span, residual)
        if squares(left) < calibration.UNEXPLAINED * linear:
            return Prediction(reproduced=True)
        residual, findings = left, [*findings, Finding("dense")]

    values = None
    if findings:
        values = np.zeros(len(view.sample.y))
        values[view.rows] = (level[0] - residual) / view.root
    estimable = effects.is_estimable(span)
    return Prediction(
        values, tuple(dict.fromkeys(findings)), marginal, effects.significant, estimable
    )


def _series(
    model: PooledModel,
    roles: Roles,
    target: int,
    span: Span,
    residual: Floats,
    predictors: Sequence[int],
    correlations: Floats,
) -> Series:
    """On the target's predictors, and the other controls that a screen finds likeliest."""
    window, dictionary = model.window, Dictionary(model.window, model.polynomials)
    screened = np.setdiff1d(_screened(model, correlations), roles.targets)
    strength = screening.nonlinear_strength(dictionary, residual / window.root, screened)
    likeliest = screened[np.argsort(-strength, kind="stable")[: calibration.PAIRED_CONTROLS]]
    # A product that has the target as a factor would give the target back.
    predictors = predictors[: calibration.PAIRED_CONTROLS]
    holders = [one for one in predictors if target in model.products.factors(one)]
    predictors = [one for one in predictors if one not in holders]
    likeliest = likeliest[~np.isin(likeliest, holders)]
    covariates = window.varying(in_turn([predictors, likeliest.tolist()]))
    remove = window.fixed_effects and window.fixed_effects.remover(window.basis.intercept_terms[1:])
    covariates = covariates[: calibration.PAIRED_CONTROLS]
    return Series(dictionary, remove, span, residual, predictors, covariates, len(screened))


def _screened(model: PooledModel, correlations: Floats) -> Positions:
    """The covariates in which a nonlinear effect is sought: all, unless that would take too long."""
    X, p = model.window.sample.X, model.window.n_covariates
    if len(model.problem.fits) > calibration.MOST_JOINT_TARGETS:
        return np.argsort(-np.abs(correlations[:p]), kind="stable")[:_SCREENED_IN_A_SCREEN]
    if isinstance(X, np.ndarray):
        return np.arange(p)
    count = int(max(_SPARSE_CELLS, 10 * X.nnz) / X.shape[0])
    return np.argsort(-np.bincount(X.indices, minlength=p), kind="stable")[:count]


def _finding(term: Term) -> Finding:
    if term.covariates:
        return Finding("product" if term.covariates[1:] else "curve", term.covariates)
    return Finding("cycle")


def _is_function(model: PooledModel, series: Series, target: int, share_left: float) -> bool:
    """Whether the controls or the index determine the target, as they do a product or a step in time.

    Its effect then has a meaning only in the model as written.
    """
    if share_left < calibration.DETERMINED or model.products.factors(target):
        return True
    dictionary = series.dictionary
    [own] = dictionary.ranks((target,))
    variables = {(one,) for term in series.significant for one in term.covariates} | {()}
    return any(_follows(own, axis) for one in variables for axis in dictionary.ranks(one))


def _follows(values: Floats, argument: Floats) -> bool:
    """Whether the values are a function of the argument that seldom jumps. Both are ranks."""
    order = np.argsort(argument, kind="stable")
    steps, tied = np.abs(np.diff(values[order])), np.diff(argument[order]) == 0
    if steps[tied].any() or tied.all():
        return False
    return bool(steps[~tied].mean() < calibration.SMOOTH * np.abs(values - values.mean()).mean())

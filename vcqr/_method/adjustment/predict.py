"""Decide whether a target needs a prediction beyond its selected lines, and make it."""

from dataclasses import replace

import numpy as np
from scipy.special import chdtrc

from vcqr import _calibration as calibration
from vcqr._local.span import Span
from vcqr._method.adjustment import screening
from vcqr._method.adjustment.dense import DenseEffects
from vcqr._method.adjustment.dictionary import Dictionary, Term
from vcqr._method.adjustment.learner import cross_fit
from vcqr._method.adjustment.series import Series
from vcqr._method.problem import Finding, Prediction, Roles
from vcqr._method.selection.forward import Selected, select_forward
from vcqr._method.selection.pooled import PooledModel
from vcqr._method.selection.support import in_turn
from vcqr._types import Floats, Positions
from vcqr._vectors import squares

_SPARSE_CELLS = 5e7  # Of a sparse matrix, this many cells or ten times its entries are screened.
_MOST_TURNING = 20_000  # Among more covariates, the effects on a target are only parabolas.
_DENSE = Finding("dense")


def predict_targets(model: PooledModel, roles: Roles, *, skip: bool = False) -> Roles:
    """Each is predicted from the controls alone, so as to take no share of another's effect."""
    predictions = {
        target: Prediction() if skip else predict(model, roles, target) for target in roles.targets
    }
    return replace(roles, predictions=predictions)


def with_dense_effects(model: PooledModel, roles: Roles) -> Roles:
    """As in double selection, many small effects are fitted too if the joint search shows them."""
    pooled, predictions = roles.pooled, dict(roles.predictions)
    assert pooled is not None
    for target, own in roles.predictions.items():
        if target in pooled.confounding and own.is_estimable and _DENSE not in own.findings:
            predictions[target] = predict(model, roles, target, dense=True)
    return replace(roles, predictions=predictions)


def predict(model: PooledModel, roles: Roles, target: int, *, dense: bool = False) -> Prediction:
    """With `dense`, the small effects are fitted whether or not they are significant."""
    view = model.candidates.window

    if view.size < calibration.FEWEST_ROWS:
        return Prediction()

    # The lines that plainly matter.
    own = [one for one in roles.kept if one not in model.problem.kept]
    start = model.with_controls(model.start, own)
    lines = _lines(model, start, target, view.groups(roles.targets))
    level = view.levels([target]) * view.root
    [residual] = lines.span.residuals(level)
    linear, whole = squares(residual), squares(start.residuals(level))
    if not (whole > 1e-12 and linear > calibration.UNEXPLAINED * whole):
        return Prediction()  # The refit, or the joint search, finds that it is not identified.

    def fitted(residual: Floats) -> Floats:
        values = np.zeros(len(view.sample.y))
        values[view.rows] = (level[0] - residual) / view.root
        return values

    # A product that has the target as a factor would give the target back.
    predictors = view.owners([*lines.covariates, *roles.kept])[: calibration.PAIRED_CONTROLS]
    barred = [*roles.targets, *(one for one in predictors if target in model.products.factors(one))]
    if (learner := model.problem.options.learner) is not None:
        learned = cross_fit(learner, view.sample, target, barred)
        return Prediction(fitted(residual), (Finding("learner"),), learned)

    # Curves, products and cycles.
    series = grown_series(model, lines, residual, predictors, barred)
    findings = [_finding(term) for term in series.significant]
    if findings and _is_function(model, series, target, float(squares(series.residual) / linear)):
        return Prediction(
            None if _follows_index(series, target) else fitted(residual), (Finding("function"),)
        )

    # Many small effects.
    span, residual = series.span, series.residual
    effects = DenseEffects.test(view, span, residual, view.groups(roles.targets))
    estimable = effects.is_estimable(span)
    if estimable and (dense or effects.statistic > calibration.DENSE_Z):
        residual = effects.residual(span, residual)
        if squares(residual) < calibration.UNEXPLAINED * linear:
            return Prediction(reproduced=True)
        findings.append(_DENSE)

    if not findings and _drifts(model, lines, level[0]):
        findings.append(Finding("drift"))
    return Prediction(
        fitted(residual),
        tuple(dict.fromkeys(findings)),
        marginal=effects.marginal,
        dense_statistic=effects.statistic,
        is_estimable=estimable,
    )


def _lines(model: PooledModel, start: Span, target: int, excluded: list[int]) -> Selected:
    """Forward selection for the target alone, among effects that may turn several times."""
    candidates, view = model.candidates, model.candidates.window
    if view.n_covariates <= _MOST_TURNING:
        degree = calibration.LINE_DEGREE[len(view.basis.offsets)]
        candidates = replace(candidates, terms=view.polynomials(degree))
    lines = select_forward(
        candidates,
        start,
        candidates.read(np.zeros(1, np.intp), np.array([target])),
        false_selections=calibration.FEW_FALSE_SELECTIONS,
        most=model.room(start),
        excluded=excluded,
    )
    # An effect that turns more than a parabola gets every term, as each alone may be too weak.
    parabola = len(model.candidates.terms)
    turning = sorted({one for group, term, _ in lines.columns if term >= parabola for one in group})
    if not 0 < len(turning) * len(candidates.terms) <= calibration.SERIES_COLUMNS[0] * view.size:
        return lines
    turns = (view.levels(turning)[:, None] * candidates.weighted_terms).reshape(-1, len(view.y))
    return lines._replace(span=lines.span.extended(turns))


def grown_series(
    model: PooledModel, lines: Selected, residual: Floats, predictors: list[int], barred: list[int]
) -> Series:
    """On the variable's linear predictors, and the other controls that a screen finds likeliest."""
    window, dictionary, most = model.window, Dictionary(model.window), calibration.PAIRED_CONTROLS
    screened = np.setdiff1d(_screened(model), barred)
    strength = screening.nonlinear_strength(window, residual / window.root, screened)
    likeliest = screened[np.argsort(-strength, kind="stable")[:most]].tolist()
    predictors = [one for one in predictors if one not in barred]
    covariates = window.varying(in_turn([predictors, likeliest]))
    if len(screened) > most:  # A factor that shows in no way by itself is found by its partner.
        first = covariates[: calibration.PARTNERED_CONTROLS]
        partners = screening.likely_partners(window, residual / window.root, first)
        covariates = in_turn(
            [covariates[: most - len(partners)] + [one for one in partners if one not in barred]]
        )
    effects = window.fixed_effects
    remove = None if effects is None else effects.remover(window.basis.intercept_terms[1:])
    series = Series(dictionary, remove, lines.span, residual, predictors, covariates, len(screened))
    series.grow()
    return series


def _screened(model: PooledModel) -> Positions:
    """The covariates in which a nonlinear effect is sought: of a sparse matrix, the fullest."""
    X, p = model.window.sample.X, model.window.n_covariates
    if isinstance(X, np.ndarray):
        return np.arange(p)
    count = int(max(_SPARSE_CELLS, 10 * X.nnz) / X.shape[0])
    return np.argsort(-np.bincount(X.indices, minlength=p), kind="stable")[:count]


def _drifts(model: PooledModel, lines: Selected, level: Floats) -> bool:
    """Whether the target's mean, or a control's effect on it, changes along the index."""
    view, trends = model.candidates.window, model.start.basis[1 : model.n_trends]
    if any(term for _, term, _ in lines.columns):
        return True
    statistic = view.size * squares(np.einsum("ki,i->k", trends, level)) / squares(level)
    return bool(len(trends) and chdtrc(len(trends), statistic) < calibration.DRIFT_LEVEL)


def _finding(term: Term) -> Finding:
    if term.covariates:
        return Finding("product" if term.covariates[1:] else "curve", term.covariates)
    return Finding("cycle")


def _is_function(model: PooledModel, series: Series, target: int, share_left: float) -> bool:
    """Whether the controls or the index determine the target, as with a product or a step in time.

    Its effect then has a meaning only in the model as written.
    """
    if share_left < calibration.DETERMINED or model.products.factors(target):
        return True
    ranks, drivers = (
        series.dictionary.ranks,
        (one for term in series.significant for one in term.covariates),
    )
    follows_control = any(_follows(ranks((target,))[0], ranks((one,))[0]) for one in drivers)
    return follows_control or _follows_index(series, target)


def _follows_index(series: Series, target: int) -> bool:
    ranks = series.dictionary.ranks
    return any(_follows(ranks((target,))[0], axis) for axis in ranks(()))


def _follows(values: Floats, argument: Floats) -> bool:
    """Whether the values are a function of the argument that seldom jumps. Both are ranks."""
    order = np.argsort(argument, kind="stable")
    steps, tied = np.abs(np.diff(values[order])), np.diff(argument[order]) == 0
    if steps[tied].any() or tied.all():
        return False
    return bool(steps[~tied].mean() < calibration.SMOOTH * np.abs(values - values.mean()).mean())

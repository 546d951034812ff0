"""The first stage: E[D | X, U] for one target D, by least squares on all the rows.

A confounder biases an estimate only as far as it predicts the target. So it is the target's model
that must be flexible, and the estimate then rests on its residual.
"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.special import chdtri

from vcqr import _calibration as calibration
from vcqr._geometry.weighted import midranks
from vcqr._kernels.columns import waves
from vcqr._memo import cached
from vcqr._method.output import Finding
from vcqr._method.problem import Problem
from vcqr._method.stage_one.dense import DenseEffects
from vcqr._method.stage_one.dictionary import Term, covariates_of, dictionary_of
from vcqr._method.stage_one.learner import cross_fit
from vcqr._method.stage_one.linear import linear_screen, z_scores
from vcqr._method.stage_one.nonlinear import NonlinearScreen, nonlinear_strength
from vcqr._method.stage_one.outcome import least_squares_terms
from vcqr._method.stage_one.search import SHORTLIST, Model, empty_model, search
from vcqr._types import Floats, Mask
from vcqr._vectors import Span, squares, unit_length

_FUNCTION, _DENSE = Finding("function"), Finding("dense")
# These bound the work: rows times squared columns, for controls that are not selected, and cells.
_MOST_UNSELECTED, _SERIES_CELLS = 3e7, 3e6


@dataclass(frozen=True, eq=False)
class FirstStage:
    """Vectors are in the units of `Window.levels`.

    Attributes:
        level: The target.
        residual: What the model and any ridge regression leave of it, as `Window.within` gives it.
            It is zero if the target is not identified.
        least: The sum of its squares below which that is so.
        findings: What the linear terms miss.
        omitted: With adjust="linear", the part of the prediction that is left out, if any.
        dense: The test for many small effects, unless they were fitted.
        is_step: Whether the target is an exact function of the index.
    """

    target: int
    model: Model
    level: Floats
    residual: Floats
    least: float = 0.0
    findings: tuple[Finding, ...] = ()
    omitted: Floats | None = None
    dense: DenseEffects | None = None
    is_step: bool = False

    @property
    def is_flexible(self) -> bool:
        """Whether the prediction holds more than linear terms."""
        return bool(self.findings) and _FUNCTION not in self.findings

    @property
    def fitted(self) -> Floats:
        """In the target's own units, for each row of the data; NaN in those that were not used."""
        window = self.model.dictionary.window
        scale = window.design.whitening[self.target, 0] or 1
        fitted = np.full(len(window.sample.y), np.nan)
        fitted[window.rows] = window.read([self.target]) - self.residual / window.root / scale
        return fitted

    @cached
    def between(self) -> Floats | float:
        """With fixed effects, the target's means by unit, net of those of the controls.

        A unit's shift is constant within a window, so these tell how the effect changes there.
        """
        dictionary = self.model.dictionary
        window, effects = dictionary.window, dictionary.window.fixed_effects
        if effects is None or _DENSE in self.findings:
            return 0.0
        terms = self.model.terms + least_squares_terms(dictionary)[0]
        controls = window.levels([one for one in covariates_of(terms) if one != self.target])
        columns = np.vstack(
            [window.series, controls, dictionary.columns(self.model.terms), self.level]
        )
        means = (columns - effects.within(columns)) * window.root
        return Span.of(means[:-1]).residual(means[-1]) / window.root

    def with_model(self, model: Model, *findings: Finding) -> "FirstStage":
        window = model.dictionary.window
        [residual] = model.span.residuals(window.within(self.level[None]))
        return replace(self, model=model, residual=residual, findings=findings)

    def with_dense_effects(self) -> "FirstStage":
        assert self.dense is not None
        residual = min(
            (self.dense.residual(self.residual, one) for one in self.dense.strengths), key=squares
        )
        residual *= squares(residual) > self.least
        return replace(self, residual=residual, findings=(*self.findings, _DENSE), dense=None)


def predict_targets(problem: Problem, targets: Sequence[int]) -> Iterator[FirstStage]:
    """Every other covariate is a control, whether or not it is a target too."""
    model, quiet = empty_model(dictionary_of(problem)), [False] * len(targets)
    window = model.dictionary.window
    if problem.is_screen and window.size >= calibration.FEWEST_ROWS:
        model = model.including(tuple(Term((one,)) for one in problem.kept[: model.room]))
        residuals = model.span.residuals(window.within(window.levels(targets)))
        quiet = _show_nothing(model, targets, residuals).tolist()
    return map(partial(_predict_target, problem), targets, quiet)


def _predict_target(problem: Problem, target: int, is_quiet: bool) -> FirstStage:
    dictionary, options = dictionary_of(problem), problem.options
    window, model = dictionary.window, empty_model(dictionary)
    [level], p = window.levels([target]), window.n_covariates
    stage = FirstStage(target, model, level, 0 * level)
    if window.size < calibration.FEWEST_ROWS:
        return stage

    # Linear terms. If the controls are few, selection would be a needless risk.
    blocks = window.covariance.blocks
    units = blocks.effective_units(window.weights) if blocks else window.size
    are_few = 2 * p <= calibration.AFFORDABLE * units and len(level) * p**2 <= _MOST_UNSELECTED
    known = range(p) if are_few else problem.kept_for(target)[: model.room]
    [within] = window.within(level[None])
    whole = squares(model.span.residual(within))
    model = model.including(tuple(Term((one,)) for one in known if one != target))
    if not is_quiet:
        model = search(model, within, partial(linear_screen, barred=[target]))
    least = calibration.UNEXPLAINED * float(whole) + 1e-20
    stage = plain = FirstStage(target, model, level, model.span.residual(within), least)
    if squares(stage.residual) <= least:
        return replace(stage, residual=0 * level)
    if 2 * whole < squares(within) and _follows_index(stage):
        return replace(stage, findings=(_FUNCTION,), is_step=True)

    # Curves, products and cycles, or the user's regressor.
    barred = {target, *problem.related.get(target, ())}
    if options.learner is not None:
        learned = cross_fit(options.learner, window.sample, target, list(barred))[window.rows]
        model = stage.model.beside((learned - learned.mean()) * dictionary.quadratics)
        stage = stage.with_model(model, Finding("learner"))
    elif is_quiet or (
        problem.is_screen
        and (
            nonlinear_strength(dictionary, stage.residual, model.covariates)
            < calibration.FAINT_CURVE
        ).all()
        and _show_nothing(model, [target], stage.residual[None])
    ):
        return stage
    else:
        stage = _with_nonlinear_terms(stage, barred)

    # Many small effects.
    if not are_few and _FUNCTION not in stage.findings:
        stage = replace(
            stage, dense=DenseEffects.test(stage.model, stage.residual, target, problem.factors)
        )
    test, curves = stage.dense, stage.is_flexible
    if test and test.is_estimable and test.statistic > calibration.DENSE_Z:
        stage = stage.with_dense_effects()
    if options.adjusts or not (stage.is_flexible and stage.residual.any()):
        return stage
    return replace(plain, omitted=plain.residual - stage.residual if curves else None, dense=test)


def _show_nothing(model: Model, targets: Sequence[int], residuals: Floats) -> Mask:
    """Whether each is unrelated to the response, to every control, and to all of them together.

    More searching could then neither undo a finding nor show that the target is not identified, so
    a screen spares itself the cost.
    """
    dictionary, units = model.dictionary, unit_length(residuals)
    terms, response = least_squares_terms(dictionary)
    z = z_scores(model, units, dictionary.parts[0])[:, 0]
    z[np.arange(len(z)), targets] = 0
    count = z.shape[1] - 1 - len(model.covariates)
    return (
        ~np.isin(targets, model.covariates + covariates_of(terms))
        & (model.rows_left * (units * response).sum(axis=1) ** 2 < calibration.FAINT_CURVE)
        & (np.square(z).max(axis=1) < chdtri(1, calibration.NONLINEAR_LEVEL / z.shape[1]))
        & (squares(z) <= count + calibration.DENSE_Z * np.sqrt(2 * max(count, 1)))
    )


def _with_nonlinear_terms(stage: FirstStage, barred: Collection[int]) -> FirstStage:
    """A strict test decides whether linear terms are enough. If not, terms enter leniently.

    That undersmooths, so the residual is orthogonal to all of them and needs no cross-fitting.
    """
    dictionary, residual = stage.model.dictionary, stage.residual
    screen = NonlinearScreen.of(stage.model, residual, barred)
    room = len(stage.model.span.basis) + max(int(_SERIES_CELLS / residual.size), 2 * SHORTLIST)
    model = search(replace(stage.model, room=min(room, stage.model.room)), residual, screen)
    if not (found := model.terms[len(stage.model.terms) :]):
        return stage

    # An exact function has an effect only in the model as written. And a control that is made from
    # the same variable as the target, as another piece of a spline is, is no confounder.
    if not all(term.covariates for term in found) and _follows_index(stage):
        return replace(stage, findings=(_FUNCTION,), is_step=True)
    [own] = dictionary.ranks((stage.target,))
    exact = squares(model.span.residual(residual)) < 1e-10 * squares(residual)
    for control in covariates_of(found):
        [other] = dictionary.ranks((control,))
        exact |= is_function(own, other)
        if not exact and share_a_variable(own, other):
            return _with_nonlinear_terms(stage, {*barred, control})
    if exact:
        return replace(stage, findings=(_FUNCTION,))

    model = search(model, residual, replace(screen, false_selections=calibration.LENIENT_LEVEL))
    # A curve in the fitted values, as in Ramsey's test, follows a kink across several controls.
    fitted = stage.level - model.span.residual(residual) / dictionary.window.root
    ranks = midranks(fitted, dictionary.window.weights)
    model = model.beside(waves(ranks, 0, calibration.BLOCK_TERMS))
    linear = partial(linear_screen, barred=[stage.target])
    model = search(replace(model, room=stage.model.room), residual, linear)
    kinds = ("cycle", "curve", "product")
    findings = (Finding(kinds[len(term.covariates)], term.covariates) for term in found)
    return stage.with_model(model, *dict.fromkeys(findings))


def _follows_index(stage: FirstStage) -> bool:
    return any(is_function(stage.level, axis) for axis in stage.model.dictionary.ranks(()))


def is_function(values: Floats, argument: Floats) -> bool:
    """Whether the values are an exact function of it. They must agree wherever it is tied.

    And in its order they may turn only between runs in one direction, whereas the least noise makes
    them zigzag. One jump is allowed, as where a cycle starts again.
    """
    order = np.argsort(argument, kind="stable")
    steps, tied = np.sign(np.diff(values[order])), np.diff(argument[order]) == 0
    if steps[tied].any() or tied.all():
        return False
    steps = np.pad(steps[~tied], 1, "edge")
    turns = np.flatnonzero(steps[1:] * steps[:-1] < 0)
    zigzags = (steps[turns - 1] != steps[turns]) | (steps[turns + 1] != steps[turns + 2])
    return bool(zigzags.sum() <= 2)


def share_a_variable(first: Floats, second: Floats) -> bool:
    """Whether one is a function of the other wherever that is off its minimum, as hinges are."""
    return any(
        is_function(values[argument > argument.min()], argument[argument > argument.min()])
        for values, argument in ((first, second), (second, first))
    )

"""Selection on all the rows.

A window holds a small share of the rows, yet a confounder usually matters all along the index, and
all the rows show it far more plainly. Here the coefficients are parabolas in the rank of the index,
and the intercept is a polynomial of high degree, so that covariates which merely drift along the
index are not taken for confounders. Only the choice of controls comes from this model.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtri

from vcqr import _calibration as calibration
from vcqr._kernels import refit
from vcqr._local.span import Span
from vcqr._local.window import Window, open_everywhere
from vcqr._method.neighbours import serial_statistic
from vcqr._method.problem import Pooled, Problem, Roles
from vcqr._method.selection.candidates import Candidates
from vcqr._method.selection.collinear import find_contrasts
from vcqr._method.selection.confounding import dense_confounding
from vcqr._method.selection.forward import (
    Search,
    Selected,
    run_alone,
    run_together,
    search,
    select_forward,
)
from vcqr._method.selection.products import Products
from vcqr._method.selection.support import in_turn
from vcqr._tuning import Tuning
from vcqr._types import Floats
from vcqr._vectors import squares, unit_length

_BATCH, _BATCH_CELLS = 16, 1 << 17  # searches at once, and their rows or candidates in all

# The model for one quantile of the outcome, which all targets share, and its score.
Outcome = tuple[Selected, Floats]
# From a target, its column and its residual: whether it may need a prediction.
Suspicion = Callable[[int, Floats, Floats], bool]


@dataclass(frozen=True, eq=False)
class PooledModel:
    """All the rows, ready for selection. `start` spans the intercept and the kept controls."""

    problem: Problem
    window: Window
    products: Products
    candidates: Candidates
    start: Span
    n_trends: int  # how many of its vectors are the intercept's

    @classmethod
    def of(cls, problem: Problem) -> "PooledModel":
        window = open_everywhere(problem.sample)
        view, products = window.demeaned, Products(problem.sample, window.rows)
        terms = view.polynomials(calibration.POOLED_COEFFICIENT_DEGREE)
        candidates = Candidates(view, terms, find_contrasts(view), products)
        intercept = Span(view.polynomials(calibration.POOLED_INTERCEPT_DEGREE) * view.root)
        model = cls(problem, window, products, candidates, intercept, len(intercept.basis))
        return replace(model, start=model.with_controls(intercept, problem.kept))

    def with_controls(self, span: Span, covariates: Sequence[int]) -> Span:
        """The span with these covariates times each term."""
        view = self.candidates.window
        if not covariates:
            return span
        levels = view.levels(view.groups(covariates)) * view.root
        return span.extended((levels[:, None] * self.candidates.terms).reshape(-1, len(view.y)))

    @property
    def tuning(self) -> Tuning:
        return self.problem.options.as_default.tuning

    def select_for_outcome(self, tau: float) -> Outcome:
        """Search with the check loss's score, refit, and search again until nothing is added."""
        window, tuning, model = self.candidates.window, self.tuning, Selected([], [], self.start)
        expected = calibration.FEW_FALSE_SELECTIONS / calibration.OUTCOME_REFITS
        score = tau - (window.y < np.quantile(window.y, tau))
        for refits in range(calibration.OUTCOME_REFITS):
            more = select_forward(
                self.candidates,
                model.span,
                (score * window.root)[None],
                false_selections=expected * tuning.extra_confounders,
                most=self.room(model.span),
            )
            if refits and not more.covariates:
                break
            model = Selected(
                model.covariates + more.covariates, model.columns + more.columns, more.span
            )
            score = refit.fit(
                model.span.basis / window.root,
                window.y,
                window.weights,
                tau=tau,
                tolerance=tuning.tol,
                max_iter=tuning.max_iter,
            ).dual
        return model, unit_length(score * window.root)

    def batches(self, fits: Sequence[Roles]) -> list[Sequence[Roles]]:
        """For `select_jointly`. The targets of a screen share their passes."""
        length = max(len(self.window.y), self.window.n_covariates)
        size = max(1, min(_BATCH, _BATCH_CELLS // length)) if self.problem.is_screen else 1
        return [fits[first : first + size] for first in range(0, len(fits), size)]

    def select_jointly(
        self, outcome: Outcome, batch: Sequence[Roles], is_suspect: Suspicion | None = None
    ) -> list[Roles]:
        """The joint search for each target, and the tests that rest on what it leaves."""
        searches = (self._search(outcome, roles, one) for roles in batch for one in roles.targets)
        if self.problem.is_screen:
            found = iter(run_together(list(searches), self._sharing_the_score(outcome)))
        else:
            found = (run_alone(one, self.candidates) for one in searches)
        return [self._with_selections(outcome, roles, found, is_suspect) for roles in batch]

    def _sharing_the_score(self, outcome: Outcome) -> Callable[[list[Floats]], list[Floats]]:
        """Correlations only fill the shortlists, so the score's may be those before any search."""
        (model, score), correlations = outcome, self.candidates.correlations
        of_score = correlations(unit_length(model.span.residuals(score[None])))

        def correlate(asked: list[Floats]) -> list[Floats]:
            of_targets = correlations(np.array([vectors[0] for vectors in asked]))
            return [np.concatenate([own[None], of_score]) for own in of_targets]

        return correlate

    def _with_selections(
        self,
        outcome: Outcome,
        roles: Roles,
        searched: Iterator[Selected],
        is_suspect: Suspicion | None,
    ) -> Roles:
        candidates, window = self.candidates, self.candidates.window
        for_outcome = outcome[0].covariates
        selections, left, serial, reproduced, suspects = [], {}, {}, [], []
        factors: dict[str, Sequence[int]] = {}
        for target, found in zip(roles.targets, searched, strict=False):
            level = window.levels([target]) * window.root
            left_over = squares(found.span.residuals(level))[0] / calibration.UNEXPLAINED
            if left_over < 1 and left_over < squares(self.start.residuals(level))[0]:
                reproduced.append(target)
                continue
            selections.append(found.covariates)
            if found.residuals is None or found.correlations is None:
                continue
            if test := dense_confounding(candidates, found, roles.predictions[target]):
                left[target] = test
            serial[target] = serial_statistic(window, *found.residuals)
            if is_suspect and (
                self._may_be_sum(found) or is_suspect(target, level[0], found.residuals[0])
            ):
                suspects.append(target)
            factors |= self._predictive_factors(found, for_outcome, target)
        controls = window.owners(in_turn([*selections, for_outcome]))
        pooled = Pooled(
            controls, window.owners(for_outcome), factors, reproduced, left, serial, suspects
        )
        return replace(roles, pooled=pooled)

    def _may_be_sum(self, found: Selected) -> bool:
        """None of eighty columns predicts their sum well, but together their correlations do."""
        assert found.residuals is not None
        assert found.correlations is not None
        window, p = self.candidates.window, self.candidates.window.n_covariates
        if p > calibration.DENSE_COLUMNS * window.size:  # No prediction could confirm it.
            return False
        sums = self.candidates.combine(found.correlations[0, :1, :p].copy()) * window.root
        share = (unit_length(found.span.residuals(sums)) * found.residuals[0]).sum() ** 2
        return bool(share > p / (p + window.size) + calibration.SUM_SHARE)

    def span_without(self, outcome: Outcome, roles: Roles, target: int) -> Span:
        """The outcome's model, the kept controls and the other targets, but not this one."""
        model, span = outcome[0], outcome[0].span
        if target in model.covariates:
            columns = [column for members, _, column in model.columns if target not in members]
            span = self.start.extended(np.array(columns))
        others = (one for one in (*roles.targets, *roles.kept) if one not in self.problem.kept)
        return self.with_controls(span, [one for one in others if one != target])

    def _search(self, outcome: Outcome, roles: Roles, target: int) -> Search:
        (model, score), window = outcome, self.candidates.window
        span, own = self.span_without(outcome, roles, target), window.groups([target])
        if own[1:]:
            span = span.extended(window.levels(own[1:]) * window.root)
        [level] = self.candidates.read(np.zeros(1, np.intp), np.array([target]))
        return search(
            self.candidates,
            span,
            np.array([level, score]),
            false_selections=calibration.FALSE_SELECTIONS * self.tuning.extra_confounders,
            per_selection=calibration.FALSE_PER_SELECTION,
            n_selected=len(set(model.covariates)),
            most=self.room(span),
            excluded=own,
            exhaustive=True,
            hasty=self.problem.is_screen,
        )

    def room(self, span: Span) -> int:
        """How many columns a search may add to it."""
        columns = int(self.tuning.max_support * self.candidates.window.size)
        return min(columns - len(span.basis), calibration.MOST_POOLED_CONTROLS)

    def _predictive_factors(
        self, found: Selected, for_outcome: list[int], target: int
    ) -> dict[str, Sequence[int]]:
        """No single level of such a factor need stand out, so its dummies are tested together."""
        assert found.correlations is not None
        window = self.candidates.window
        statistics = window.size * np.square(found.correlations[0, 0])
        statistics[found.covariates + for_outcome] = 2 * math.log(window.n_covariates)
        return {
            name: dummies
            for name, dummies in self.problem.factors.items()
            if target not in dummies
            and statistics[list(dummies)].sum() > chdtri(len(dummies), calibration.FALSE_ALARMS)
        }

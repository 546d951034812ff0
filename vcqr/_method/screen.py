"""Estimates for a screen of many targets, each by one Newton step from a fit that they share.

The shared fit has the outcome's controls alone. A target's columns are taken net of those and of
its own controls, so the step is the paper's one-step estimator with an exact projection. Any target
for which a step may not do, or which might earn a flag, is left for the exact refit.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import chdtri

from vcqr import _calibration as calibration
from vcqr._covariance.influence import Influence
from vcqr._kernels import dense
from vcqr._local.fit import fit_locally
from vcqr._local.span import Span
from vcqr._local.window import Window
from vcqr._method import checks
from vcqr._method.influence import Linearization
from vcqr._method.output import Estimate, Lasso
from vcqr._method.problem import Pooled, Problem, Roles
from vcqr._method.selection.candidates import Candidates
from vcqr._method.selection.local import select_in_window
from vcqr._types import Floats, Mask, Positions
from vcqr._vectors import is_chance, squares, unit_length

_BLOCK_CELLS = 1 << 15  # targets times rows, so that a block's arrays stay in the cache
_BLOCK_SCORES = 1 << 21  # targets times covariates
_DEPENDENT = 1e-9  # A column with less than this length outside the shared fit is part of it.


def screen(
    problem: Problem, window: Window, tau: float, fits: Sequence[Roles]
) -> dict[int, Estimate]:
    """The estimates that need no refit, by target."""
    plain = [roles for roles in fits if _is_plain(roles)] if _suits(problem, window) else []
    if not plain:
        return {}
    assert plain[0].pooled is not None
    shared = SharedFit.of(problem, window, tau, plain[0].pooled.for_outcome)
    if shared is None:
        return {}
    plain = [roles for roles in plain if roles.targets[0] not in shared.linear.fit.covariates]
    size = max(min(_BLOCK_CELLS // len(window.y), _BLOCK_SCORES // window.n_covariates), 1)
    blocks = (plain[first : first + size] for first in range(0, len(plain), size))
    return {target: estimate for block in blocks for target, estimate in shared.steps(block)}


def _suits(problem: Problem, window: Window) -> bool:
    options, covariance = problem.options, window.covariance
    by_rows = covariance.independent_rows and not covariance.expected
    needs_more = window.fixed_effects or problem.sample.limits is not None or problem.follows_curve
    return options.is_default and options.method == "one_step" and by_rows and not needs_more


def _is_plain(roles: Roles) -> bool:
    """Whether all the rows showed nothing about its one target but some linear predictors."""
    [target], pooled = roles.targets, roles.pooled
    if pooled is None or pooled.factors or pooled.reproduced or pooled.confounding:
        return False
    prediction = roles.predictions[target]
    is_serial = pooled.serial.get(target, 0) > calibration.SCREEN_Z
    return not (is_serial or prediction.findings or prediction.reproduced)


@dataclass(frozen=True, eq=False)
class SharedFit:
    """The exact fit on the outcome's controls. Vectors are times the roots of the weights."""

    problem: Problem
    linear: Linearization
    pilot: Lasso

    @classmethod
    def of(
        cls, problem: Problem, window: Window, tau: float, for_outcome: Sequence[int]
    ) -> "SharedFit | None":
        """None if it has any fault, since then every target needs its own checks."""
        roles = Roles((), tuple(problem.kept), Pooled(for_outcome, for_outcome))
        tuning = problem.options.tuning
        support = select_in_window(window, tau, roles, problem.options)
        assert support.pilot is not None
        if support.truncated or support.level_only or not support.pilot.converged:
            return None
        fit = fit_locally(window, tau, sorted(support.controls), tuning)
        linear = Linearization.of(fit, tuning.density_width)
        if not (fit.solution.converged and linear.adjusted_with) or checks.point_mass_in(linear):
            return None
        of_mean = Influence(tau, window.covariance, window.weights[None], fit.solution.dual)
        if checks.correlated_errors(problem, window, of_mean):
            return None
        return cls(problem, linear, support.pilot)

    @property
    def window(self) -> Window:
        return self.linear.fit.window

    @cached_property
    def _score(self) -> Floats:
        return self.linear.fit.solution.dual * self.window.root

    def steps(self, fits: Sequence[Roles]) -> Iterator[tuple[int, Estimate]]:
        """Each target that passes every test, with its estimate."""
        window, fit = self.window, self.linear.fit
        room = window.capacity(self.problem.options.tuning.max_support)
        supports = {roles.targets[0]: self._support(roles) for roles in fits}
        columns = self._net_columns(supports)
        duals, curvature, passed = _dual_basis(columns, len(window.basis.terms))
        duals, targets = duals[:, : window.basis.n_linear], np.array(list(supports))
        passed &= [len(support) <= room for support in supports.values()]
        passed &= ~checks.unidentified_alone(window, tuple(supports))
        passed &= self._show_nothing(duals, curvature) & self._are_unpredicted(targets, duals[:, 0])
        if not (chosen := targets[passed].tolist()):
            return
        for target, answer in zip(chosen, self.linear.one_step(chosen, duals[passed]), strict=True):
            support = np.array(supports[target], np.intp)
            estimate = Estimate(pilot=self.pilot, support=support, gap=fit.solution.gap)
            estimate.answer(*answer, fit.leverage)
            if estimate.n_units >= calibration.SCREEN_ROWS and math.isfinite(sum(estimate.df)):
                yield target, estimate

    def _support(self, roles: Roles) -> list[int]:
        assert roles.pooled is not None
        shared = self.linear.fit.covariates
        own = self.window.varying([*{*roles.kept, *roles.pooled.controls}.difference(shared)])
        return sorted({*own, *shared}.difference(roles.targets))

    @cached_property
    def _terms(self) -> Floats:
        """The local polynomial's, and for lines, the parabola's that they lack."""
        basis = self.window.basis
        parabola = [basis.squared_distance] * (basis.degree == 1 and len(basis.offsets) > 0)
        return np.array([*basis.terms, *parabola]) * self.window.root

    def _net_columns(self, supports: Mapping[int, Sequence[int]]) -> Floats:
        """Each target times each term, less the projection on its controls' columns."""
        window, fit, n_terms = self.window, self.linear.fit, len(self.window.basis.terms)
        covariates = list({*supports}.union(*supports.values()).difference(fit.covariates))
        places = {covariate: place for place, covariate in enumerate(covariates)}
        raw = window.levels(covariates)[:, None] * self._terms
        net = dense.residuals(fit.solution.basis, raw.reshape(-1, len(window.y))).reshape(raw.shape)
        net[squares(net) < _DEPENDENT**2] = 0
        columns = net[[places[target] for target in supports]]
        for own, support in zip(columns, supports.values(), strict=True):
            if controls := [places[one] for one in support if one in places]:
                own[:] = Span.of(net[controls, :n_terms].reshape(-1, len(window.y))).residuals(own)
        return columns

    @cached_property
    def _curves(self) -> Floats:
        """What the shared fit leaves of its controls' parabolas."""
        window, fit = self.window, self.linear.fit
        parabolas = window.levels(fit.covariates)[:, None] * self._terms[len(window.basis.terms) :]
        return unit_length(
            dense.residuals(fit.solution.basis, parabolas.reshape(-1, len(window.y)))
        )

    def _show_nothing(self, duals: Floats, curvature: Floats) -> Mask:
        """Whether score tests find no effect, no curve that biases it, and no dependent rows."""
        loadings = np.einsum("ji,ki->jk", duals[:, 0], self._curves)
        of_controls = np.einsum("jk,ki->ji", loadings, self._curves)[:, None]
        terms = np.concatenate([duals, curvature, of_controls], axis=1) * self._score
        stored = terms[:, 0].take(np.argsort(self.window.rows), axis=1)
        z = calibration.SCREEN_Z
        return is_chance(terms, z).all(axis=1) & is_chance(stored[:, 1:] * stored[:, :-1], z)

    @cached_property
    def _candidates(self) -> Candidates:
        return Candidates(self.window, self.window.polynomials(1))

    def _are_unpredicted(self, targets: Positions, residuals: Floats) -> Mask:
        """Whether no other covariate predicts what is left of each, as Step 2 would ask."""
        window, terms = self.window, self._candidates.terms
        correlations = self._candidates.correlations(unit_length(residuals))
        statistics = window.size * np.einsum("jkp,jkp->jp", correlations, correlations)
        statistics[np.arange(len(targets)), targets] = 0
        level = calibration.SCREEN_LEVEL / window.n_covariates
        return statistics.max(axis=1) < chdtri(len(terms), level)


def _dual_basis(columns: Floats, count: int) -> tuple[Floats, Floats, Mask]:
    """For each target's first `count` columns; its others net of those; and whether it has one."""
    own, others = columns[:, :count], columns[:, count:]
    gram = np.einsum("jki,jli->jkl", own, own)
    regular = np.linalg.eigvalsh(gram)[:, 0] > calibration.SCREEN_UNEXPLAINED
    gram[~regular] = np.eye(count)
    duals = np.einsum("jkl,jli->jki", np.linalg.inv(gram), own)
    shares = np.einsum("jci,jki->jck", others, own)
    return duals, others - np.einsum("jck,jki->jci", shares, duals), regular

"""The Bahadur representation of a local fit: each row's weight in the error of a coefficient.

The error of any linear combination of the coefficients is about sum_i G_i psi_i, where psi is the
check loss's derivative at the fit. G needs the density of the noise at the quantile.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from vcqr import _calibration as calibration
from vcqr._covariance.influence import Influence, ScoreProblem, design_counts, shrinkage
from vcqr._kernels import density
from vcqr._kernels.jacobian import Jacobian
from vcqr._local.fit import LocalFit
from vcqr._local.interpolation import ZERO
from vcqr._local.penalty import normal_density
from vcqr._types import Floats
from vcqr._vectors import squares

# The values, their influence, and the variance that the density adds to each log standard error.
Answer = tuple[list[float], Influence, list[float]]


@dataclass(frozen=True, eq=False)
class Linearization:
    """A fit with its leave-one-out residuals, r_i + h_i (psi_i - tau + 1/2) / f.

    The plain residuals have a gap around zero, since each row draws the fit towards itself by its
    leverage h over the density f.

    Attributes:
        ranked: Estimates the mean density under any weights; 0 if the residuals cannot tell.
        adjusted_with: The f in the formula; 0 if the residuals are the plain ones, as with ties.
    """

    fit: LocalFit
    residual: Floats
    ranked: density.Residuals
    adjusted_with: float = 0.0

    @classmethod
    def of(cls, fit: LocalFit, width: float) -> "Linearization":
        window, solution = fit.window, fit.solution
        width *= (normal_density(0.5) / normal_density(fit.tau)) ** (1 / 3)  # Tails have few rows.
        settings = {"far": calibration.FAR_RESIDUAL, "extrapolation": calibration.EXTRAPOLATION}
        rank = partial(
            density.Residuals,
            counted=fit.free_to_err,
            order=solution.residual.argsort(),
            settings=settings | {"width": width, "tie": ZERO},
        )
        ranked = rank(solution.residual, left_out=fit.on_fit)
        first, _ = ranked.band(window.weights)
        if fit.excess_on_fit or not first:
            return cls(fit, solution.residual, ranked)
        if window.fixed_effects is None:
            move = window.covariance.leave_out(
                solution.basis, window.root, solution.dual, fit.leverage
            )
        else:  # What the fit takes of a unit's shift is truly gone from the comparisons within it.
            move = fit.leverage * solution.dual
        move -= fit.leverage * (fit.tau - 0.5)
        none = np.zeros(len(move), bool)
        moved = rank(solution.residual + move / first, left_out=none)
        second = moved.steady(window.weights[None]).item(0) or first
        residual = solution.residual + move / second
        return cls(fit, residual, rank(residual, left_out=none), second)

    @cached_property
    def band(self) -> tuple[float, Floats]:
        """The mean density, and each row's share in it."""
        return self.ranked.band(self.fit.window.weights)

    @cached_property
    def _jacobian(self) -> Jacobian | None:
        fit, (mean, shares) = self.fit, self.band
        if not mean or fit.window.weights[fit.on_fit].sum() > calibration.MOST_INTERPOLATED:
            return None
        return Jacobian(
            fit.solution.basis,
            self.ranked,
            leverage=fit.leverage,
            densities=shares / fit.window.weights,
            centred_score=fit.solution.dual - (fit.tau - 0.5),
            pulled_at=self.adjusted_with,
        )

    @cached_property
    def _spread(self) -> float:
        """Of the scores, over sqrt(tau (1 - tau)). The interpolated rows' are the smaller."""
        fit = self.fit
        return math.sqrt(
            (fit.window.weights * fit.solution.dual**2).sum() / (fit.tau * (1 - fit.tau))
        )

    @cached_property
    def _score(self) -> Floats:
        return self.fit.solution.dual / self._spread

    def influence(
        self, combinations: Floats, axes: Floats, units: Sequence[float], involved: Sequence[int]
    ) -> Answer | None:
        """For (k, columns) combinations of the coefficients with these `axes`, each times its unit.

        The density most often varies with the index or with the `involved` covariates, so those are
        looked at first. Returns None if the first combination has no standard error.
        """
        fit, window, jacobian = self.fit, self.fit.window, self._jacobian
        if jacobian is None:
            return None
        solution = fit.solution
        likely = solution.factor[[k for one in (None, *involved) for k in fit.linear_columns(one)]]
        directions = np.empty((len(axes), len(window.y)))
        values, noise = (combinations * solution.coef).sum(axis=1).tolist(), []
        covariance = window.covariance
        for k, (axis, own) in enumerate(zip(axes, directions, strict=True)):
            found = None if math.isnan(axis[0]) else jacobian.direction(axis, likely, own)
            if found is None and k == 0:
                return None
            if found is None:
                own[:] = values[k] = found = math.nan
            else:
                plain = float(squares(axis) / squares(own * self.band[0]))
                own *= window.root
                if k == 0:
                    covariance = covariance.suited_to(own * solution.dual)
                count = max(
                    design_counts(way, own, fit.tau, fit.leverage)[1] for way in covariance.ways
                )
                covariance.jackknife(own[None], solution.basis, window.weights)
                # A few rows that the fit nearly passes through seem to have a high density, and
                # small scores.
                own *= shrinkage(np.array([plain, self._shortfall(own, count)]), count).prod()
                own *= units[k] * self._spread
                values[k] *= units[k]
            noise.append(found)
        return values, Influence(fit.tau, covariance, directions, self._score), noise

    def one_step(self, targets: Sequence[int], duals: Floats) -> Iterator[Answer]:
        """For targets that are not in the fit: a Newton step from zero, for each on its own.

        `duals` is (targets, level and slopes, rows). Each has the product 1 with its coefficient's
        column, and 0 with every other in the target's model, all times the roots of the weights.
        The rows must be independent. Where the residuals show no density, the answer is NaN.
        """
        fit, window, tau = self.fit, self.fit.window, self.fit.tau
        left = np.maximum(1 - fit.leverage, calibration.LEAST_LEFT_BY_FIT)
        shares = np.square(duals) / left
        found = self.ranked.steady(shares.reshape(-1, len(left)))
        densities, noise = found.reshape(2, *duals.shape[:2])
        slopes = np.where(densities > 0, densities, np.nan) * shares.sum(axis=2) / squares(duals)
        directions = duals * window.root / slopes[..., None]
        units = np.array([self._units(target) for target in targets])
        values = np.einsum("jki,i->jk", directions, fit.solution.dual) * units

        directions /= np.sqrt(left)
        each = directions.reshape(-1, len(left))
        counts = [design_counts(window.covariance, one, tau, fit.leverage)[1] for one in each]
        plain = squares(duals) / shares.sum(axis=2) * np.square(slopes / self.band[0])
        shortfall = tau * (1 - tau) * squares(directions) / squares(directions * self._score)
        factors = shrinkage(np.array([plain, shortfall]), np.reshape(counts, plain.shape))
        directions *= (factors.prod(axis=0) * units * self._spread)[..., None]
        for value, own, scatter in zip(values.tolist(), directions, noise.tolist(), strict=True):
            yield value, Influence(tau, window.covariance, own, self._score), scatter

    def _units(self, target: int) -> list[float]:
        """The user's, for its level and slopes."""
        unit = self.fit.window.y_scale * self.fit.window.scale_of(target)
        return [unit / width for width in self._widths]

    @cached_property
    def _widths(self) -> list[float]:
        window = self.fit.window
        return [1.0, *np.ravel(window.widths).tolist()][: window.basis.n_linear]

    def _shortfall(self, direction: Floats, count: float) -> float:
        """The variance that independent rows would give on average, over the sandwich's."""
        fit, covariance = self.fit, self.fit.window.covariance
        by_units = covariance.independent_rows or covariance.n_clusters
        if count >= calibration.ENOUGH_SCORES or not by_units:
            return 1.0
        error, _ = covariance.error(direction, self._score, fit.tau)
        return fit.tau * (1 - fit.tau) * float(squares(direction / error)) if error > 0 else 1.0

    def effect(
        self, target: int, coefficients: Floats, axes: Floats, *, for_score_tests: bool
    ) -> Answer | None:
        """`influence` for a target's level and slopes, in the user's units."""
        answer = self.influence(coefficients, axes, self._units(target), [target])
        if answer is None or not for_score_tests:
            return answer
        return answer[0], replace(answer[1], problem=self._score_problem(target)), answer[2]

    def _score_problem(self, target: int) -> ScoreProblem:
        fit, window = self.fit, self.fit.window
        (columns, owners), level = fit.columns, fit.linear_columns(target)[0]
        level_last = [*range(level), *range(level + 1, len(owners)), level]
        columns = columns[level_last]
        columns[-1] /= window.scale_of(target)
        off_fit = 1 - float(window.weights[fit.on_fit].sum())
        return ScoreProblem(
            columns=columns.T,
            residual=fit.solution.residual * window.y_scale,
            weights=window.weights,
            scale=self._spread / math.sqrt(off_fit) * self._hidden_by_clusters(),
            full=(window.y * window.y_scale, owners[level_last]),
        )

    def _hidden_by_clusters(self) -> float:
        """The spread of the leave-one-cluster-out residuals over that of the leave-one-row-out."""
        fit = self.fit
        if not (self.adjusted_with and fit.window.covariance.n_clusters):
            return 1.0
        own = fit.leverage * (fit.solution.dual - fit.tau + 0.5) / self.adjusted_with
        by_row = np.median(np.abs(fit.solution.residual + own))
        return max(1.0, float(np.median(np.abs(self.residual)) / by_row))

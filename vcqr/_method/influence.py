"""The Bahadur representation of a local fit: each row's weight in the error of a coefficient.

The error of any linear combination of the coefficients is about sum_i G_i psi_i, where psi is the
check loss's derivative at the fit. G needs the density of the noise at the quantile.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from vcqr import _calibration as calibration
from vcqr._covariance.influence import Influence, ScoreProblem, design_counts, shrinkage
from vcqr._kernels.density import Residuals
from vcqr._kernels.jacobian import Jacobian
from vcqr._local.cp import Bandwidths
from vcqr._local.fit import Fit
from vcqr._method.output import Estimate
from vcqr._types import Floats, Positions
from vcqr._vectors import squares


@dataclass(frozen=True, eq=False)
class Linearization:
    """A fit with a sample of its noise.

    Attributes:
        spread: That of the scores, over sqrt(tau (1 - tau)). Interpolated rows lower it.
        inflation: The factor on the standard errors for the choice of the bandwidth.
    """

    fit: Fit
    noise: Residuals
    spread: float
    inflation: float

    @classmethod
    def of(cls, fit: Fit, width: float, curve: Bandwidths | None) -> "Linearization":
        variance = squares(fit.window.root * fit.solution.dual) / (fit.tau * (1 - fit.tau))
        inflation = curve.inflation_at(fit.window.sample.geometry, fit.window.point) if curve else 1
        return cls(fit, fit.noise(width), math.sqrt(variance) or 1.0, inflation)

    def answer(
        self,
        estimate: Estimate,
        combinations: Floats,
        axes: Floats,
        units: Floats,
        involved: Positions,
    ) -> None:
        """Fill in these (k, columns) combinations of the coefficients, each times its unit.

        The density most often varies with the index or with the `involved` columns, so those are
        looked at first. The estimate stays empty if the first combination has no standard error.
        """
        fit, window, solution = self.fit, self.fit.window, self.fit.solution
        jacobian = Jacobian(
            solution.basis, self.noise, window.weights, solution.dual - fit.tau + 0.5
        )
        if not jacobian.density or window.weights[fit.on_fit].sum() > calibration.MOST_INTERPOLATED:
            return
        likely = solution.factor[[*range(window.basis.n_linear), *involved]]
        directions, score = np.empty((len(axes), len(window.rows))), solution.dual / self.spread
        values, noise = (combinations * solution.coef).sum(axis=1) * units, []
        covariance = window.covariance
        for k, (axis, own) in enumerate(zip(axes, directions, strict=True)):
            found = None if math.isnan(axis[0]) else jacobian.direction(axis, likely, own)
            if found is None and k == 0:
                return
            if found is None:
                own[:] = values[k] = found = math.nan
            else:
                # A few rows that the fit nearly passes through seem to have a high density, and
                # small scores. So the variance is compared with that of plainer models.
                ratios = [float(squares(axis) / squares(own)) / jacobian.density**2, 1.0]
                own *= window.root
                if k == 0:
                    covariance = covariance.suited_to(own * score)
                count = max(
                    design_counts(way, own, fit.tau, fit.leverage)[1] for way in covariance.ways
                )
                covariance.jackknife(own[None], solution.basis, window.weights)
                by_units = covariance.independent_rows or covariance.n_clusters
                if count < calibration.ENOUGH_SCORES and by_units:
                    error = covariance.error(own, score, fit.tau)[0] or math.inf
                    ratios[1] = fit.tau * (1 - fit.tau) * float(squares(own / error))
                own *= (
                    shrinkage(np.array(ratios), count).prod()
                    * units[k]
                    * self.spread
                    * self.inflation
                )
            noise.append(found)
        influence = Influence(fit.tau, covariance, directions, score)
        estimate.answer(values.tolist(), influence, noise, fit.leverage)

    def for_score_tests(self, influence: Influence, columns: Floats, level: int) -> Influence:
        """With the fit's columns, of which the one at `level` is to be held fixed."""
        fit, window, residual = self.fit, self.fit.window, self.fit.solution.residual
        scale = self.spread * self.inflation / math.sqrt(1 - window.weights[fit.on_fit].sum())
        if self.noise.pulled_at and window.covariance.n_clusters:
            # Leaving out a whole cluster may show more spread than leaving out a row.
            pull = fit.leverage * (fit.solution.dual - fit.tau + 0.5) / self.noise.pulled_at
            by_cluster, by_row = np.median(np.abs([self.noise.values, residual + pull]), axis=1)
            scale *= max(1.0, float(by_cluster / by_row))
        columns = np.vstack([np.delete(columns, level, axis=0), columns[level]])
        problem = ScoreProblem(
            columns.T, residual * fit.response.scale, window.weights, scale, None
        )
        return replace(influence, problem=problem)

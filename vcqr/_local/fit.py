"""The exact, unpenalised fit of some columns in one window."""

from dataclasses import dataclass

import numpy as np

from vcqr import _calibration as calibration
from vcqr._kernels import dense, density, refit
from vcqr._local.penalty import normal_density
from vcqr._local.window import Response, Window
from vcqr._memo import cached
from vcqr._tuning import Tuning
from vcqr._types import Floats, Mask, Positions
from vcqr._vectors import squares

# A column with less than this share of its length outside the others is one of them.
_DISTINCT = 1e-6
_ZERO = 1e-10  # Residuals this close, in units of the response's spread, are equal.


def interpolated_rows(residual: Floats, dual: Floats, tau: float, spread: float = 1.0) -> Mask:
    """From a fit's residuals and multipliers, for a response of about this spread."""
    return density.interpolated(residual, dual, tau=tau, zero=_ZERO * spread)


@dataclass(frozen=True, eq=False)
class Fit:
    """A quantile regression on the rows of a window, in the units of `response.values`.

    The solution's basis spans the columns, times the roots of the weights.
    """

    window: Window
    tau: float
    response: Response
    solution: refit.Solution

    @cached
    def on_fit(self) -> Mask:
        """The rows that the fit passes through."""
        return interpolated_rows(self.solution.residual, self.solution.dual, self.tau)

    @cached
    def leverage(self) -> Floats:
        return np.einsum("ki,ki->i", self.solution.basis, self.solution.basis)

    @cached
    def excess_on_fit(self) -> int:
        """Without ties, a fit passes through as many rows as it has coefficients, or fewer."""
        return max(0, int(np.count_nonzero(self.on_fit)) - len(self.solution.pivots))

    def pull(self, basis: Floats, leverage: Floats) -> Floats:
        """The density times how far each row, or its cluster, draws these columns' fit to it."""
        window, dual = self.window, self.solution.dual
        # What the fit takes of a unit's shift is truly gone from the comparisons within it.
        move = leverage * dual
        if window.fixed_effects is None:
            move = window.covariance.leave_out(basis, window.root, dual, leverage)
        return move - leverage * (self.tau - 0.5)

    def noise(self, width: float, scales: Floats | float = 1.0) -> density.Residuals:
        """The leave-one-out residuals over these scales, with this width for the density's band."""
        pull = self.pull(self.solution.basis, self.leverage)
        matters = squares(pull) > calibration.SMALL_PULL * len(self.solution.basis)
        width *= (normal_density(0.5) / normal_density(self.tau)) ** (1 / 3)  # Tails have few rows.
        settings = {"far": calibration.FAR_RESIDUAL, "extrapolation": calibration.EXTRAPOLATION}
        return density.Residuals(
            self.solution.residual / scales,
            pull if matters and not self.excess_on_fit else None,
            self.window.weights,
            on_fit=self.on_fit,
            leverage=self.leverage,
            settings=settings | {"width": width, "tie": _ZERO},
        )

    def axes(self, combinations: Floats) -> Floats:
        """`combination_axes` for this fit."""
        return combination_axes(self.solution.factor, self.solution.pivots, combinations)


def fit_columns(
    window: Window, tau: float, columns: Floats, response: Response, tuning: Tuning
) -> Fit:
    """The (columns, rows) matrix is overwritten."""
    solution = refit.fit(
        columns,
        response.values,
        window.weights,
        tau=tau,
        tolerance=tuning.tol,
        max_iter=tuning.max_iter,
    )
    return Fit(window, tau, response, solution)


def local_columns(window: Window, levels: Floats) -> Floats:
    """The (columns, rows) of a local fit.

    The intercept's come first, then any for fixed effects. Each of the (variables, rows) `levels`
    comes last, in order, times the terms of the local polynomial.
    """
    terms, intercept = window.basis.terms, window.basis.intercept_terms
    columns = np.empty((len(intercept) + len(levels) * len(terms), len(window.rows)))
    columns[: len(intercept)] = intercept
    np.multiply(levels[:, None], terms, out=columns[len(intercept) :].reshape(-1, *terms.shape))
    return with_fixed_effects(window, columns, len(intercept))


def with_fixed_effects(window: Window, columns: Floats, place: int = 0) -> Floats:
    """With any dummies, and every column's means by unit, inserted at this place."""
    if (effects := window.fixed_effects) is None:
        return columns
    added = effects.dummies
    if effects.absorbed:
        added = np.concatenate([added, effects.means(np.concatenate([added, columns]))])
    return np.concatenate([columns[:place], added, columns[place:]])


def combination_axes(factor: Floats, pivots: Positions, combinations: Floats) -> Floats:
    """For columns = factor @ basis and each (k, columns) combination c, an a with factor @ a = c.

    Then c @ coefficients is a @ (the fitted values in the basis). Returns (k, rank), with NaN for a
    combination that is not estimable.
    """
    start = int(combinations.any(axis=0).argmax())
    first, count = int(pivots.searchsorted(start)), len(factor) - start
    combinations = np.ascontiguousarray(combinations[:, start:])
    inverse = refit.last_axes(factor, count, _DISTINCT) if len(pivots) - first == count else None
    if inverse is not None:
        return dense.combine(combinations, inverse)
    lengths = np.sqrt(np.maximum(squares(factor[start:]), 1e-300))
    left, sizes, right = np.linalg.svd(factor[start:, first:] / lengths[:, None], False)
    solid, combinations = sizes > _DISTINCT, combinations / lengths
    inside = combinations @ left[:, solid]
    axes = np.zeros((len(combinations), len(pivots)))
    axes[:, first:] = (inside / sizes[solid]) @ right[solid]
    axes[squares(inside) < (1 - _DISTINCT) * squares(combinations)] = np.nan
    return axes

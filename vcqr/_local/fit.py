"""The exact, unpenalised fit of some covariates in one window."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vcqr._kernels import dense, refit
from vcqr._local.interpolation import interpolated_rows
from vcqr._local.window import Window
from vcqr._tuning import Tuning
from vcqr._types import Floats, Mask, Positions
from vcqr._vectors import squares

# A column with less than this share of its length outside the others is one of them.
_DISTINCT = 1e-6
_NONE: Mapping[int, Floats] = {}


@dataclass(frozen=True, eq=False)
class LocalFit:
    """A fit in the window's units, on the columns that `local_columns` lays out.

    Attributes:
        covariates: Those that have every term of the local polynomial.
        level_only: Those that have no slopes.
        added: Further controls that are not in X, each over all the rows of the data.
        solution: Its basis spans the columns, times the roots of the weights.
        on_fit: The rows that the fit passes through.
    """

    window: Window
    tau: float
    covariates: Sequence[int]
    level_only: Sequence[int]
    added: Mapping[int, Floats]
    solution: refit.Solution
    on_fit: Mask

    @cached_property
    def leverage(self) -> Floats:
        return np.einsum("ki,ki->i", self.solution.basis, self.solution.basis)

    @cached_property
    def free_to_err(self) -> Mask:
        """A row that has a dummy to itself is fitted whatever its noise, and says nothing of it."""
        return self.leverage < 1 - _DISTINCT

    @cached_property
    def excess_on_fit(self) -> int:
        """Without ties, a fit passes through as many rows as it has coefficients, or fewer."""
        return max(0, int(np.count_nonzero(self.on_fit)) - len(self.solution.pivots))

    @cached_property
    def columns(self) -> tuple[Floats, Positions]:
        return local_columns(self.window, self.covariates, self.level_only, self.added)

    def linear_columns(self, covariate: int | None) -> range:
        """The columns of this covariate's level and slopes; with None, the intercept's."""
        basis, first = self.window.basis, 0
        if covariate is not None:
            from_end = len(self.covariates) - self.covariates.index(covariate)
            first = len(self.solution.coef) - from_end * len(basis.terms)
        return range(first, first + basis.n_linear)

    def coefficients(self, covariates: Sequence[int | None]) -> Floats:
        """The combinations that pick out these levels and slopes: (covariates, terms, columns)."""
        columns = np.array([self.linear_columns(covariate) for covariate in covariates])
        return 1.0 * (columns[..., None] == np.arange(len(self.solution.coef)))

    def axes(self, combinations: Floats) -> Floats:
        """`combination_axes` for this fit, along the last axis."""
        rows = combinations.reshape(-1, combinations.shape[-1])
        axes = combination_axes(self.solution.factor, self.solution.pivots, rows)
        return axes.reshape(*combinations.shape[:-1], -1)


def fit_locally(
    window: Window,
    tau: float,
    covariates: Sequence[int],
    tuning: Tuning,
    level_only: Sequence[int] = (),
    added: Mapping[int, Floats] = _NONE,
) -> LocalFit:
    columns, _ = local_columns(window, covariates, level_only, added)
    solution = refit.fit(
        columns, window.y, window.weights, tau=tau, tolerance=tuning.tol, max_iter=tuning.max_iter
    )
    on_fit = interpolated_rows(solution.residual, solution.dual, tau)
    return LocalFit(window, tau, covariates, level_only, added, solution, on_fit)


def local_columns(
    window: Window,
    covariates: Sequence[int],
    level_only: Sequence[int] = (),
    added: Mapping[int, Floats] = _NONE,
) -> tuple[Floats, Positions]:
    """The (columns, rows) of a fit, and the covariate that each belongs to, or a negative number.

    The intercept's come first, then any for fixed effects, then those of `level_only`. The `added`
    controls' and the covariates' come last, in order: each is its centred and scaled values times
    the terms of the local basis.
    """
    basis, effects = window.basis, window.fixed_effects
    intercept = basis.intercept_terms
    if effects is not None:
        intercept = np.concatenate([intercept, effects.dummies])
    sloped = [*(-2 - key for key in added), *covariates]
    counts = [len(intercept)] + [1] * len(level_only) + [len(basis.terms)] * len(sloped)
    owners, first = np.repeat([-1, *level_only, *sloped], counts), len(intercept) + len(level_only)
    columns = np.empty((len(owners), len(window.y)))
    columns[: len(intercept)] = intercept
    if level_only:
        columns[len(intercept) : first] = window.levels(level_only)
    products = columns[first:].reshape(len(sloped), *basis.terms.shape)
    for own, values in zip(products, added.values(), strict=False):
        np.multiply(window.standardize(values), basis.terms, out=own)
    for block, levels in window.levels_in_blocks(covariates):
        np.multiply(levels[:, None], basis.terms, out=products[len(added) :][block])
    if effects is None or not effects.needs_means:
        return columns, owners
    parts = (slice(len(intercept)), slice(len(intercept), None))
    return (
        np.concatenate([columns[parts[0]], effects.means(columns), columns[parts[1]]]),
        np.concatenate([owners[parts[0]], owners, owners[parts[1]]]),
    )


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

"""The columns that a search chooses from, and their correlations with any vector."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vcqr._kernels import dense, passes
from vcqr._local.window import Window
from vcqr._method.selection.collinear import Contrasts
from vcqr._method.selection.design_effect import design_effects
from vcqr._method.selection.products import Products
from vcqr._types import Floats, Positions
from vcqr._vectors import unit_length

SPENT = 1e-9  # of a vector's variance: with less left, the model explains it
_COARSE = 0.03  # standard deviations: rounding to steps below this moves a z-statistic by 0.01


@dataclass(frozen=True, eq=False)
class Candidates:
    """Each covariate of a window and each contrast, times each of some functions of the index.

    `terms` is (functions, rows). The first is 1, and all have a mean square of 1.
    """

    window: Window
    terms: Floats
    contrasts: Contrasts | None = None
    products: Products | None = None

    @cached_property
    def weighted_terms(self) -> Floats:
        return self.terms * self.window.root

    @cached_property
    def _delicate(self) -> Positions | None:
        """The covariates for which the window's sketch is too coarse; None if it is of no use."""
        design = self.window.design
        if design.steps is None:
            return None
        steps = design.steps[:-1] * design.whitening[:-1, 0]
        if self.contrasts is not None and self.contrasts.members:
            steps *= np.maximum(abs(self.contrasts.coefficients).max(axis=0).toarray().ravel(), 1)
        delicate = np.flatnonzero(steps > _COARSE)
        return delicate if 8 * len(delicate) < len(steps) else None

    @cached_property
    def _heads(self) -> Positions:
        """Each candidate's first covariate."""
        contrasts = [] if self.contrasts is None else self.contrasts.members
        heads = np.array([members[0] for members in contrasts], dtype=np.intp)
        return np.concatenate([np.arange(self.window.n_covariates), heads])

    @cached_property
    def _contrasts_with(self) -> dict[int, list[int]]:
        found: dict[int, list[int]] = {}
        for candidate in range(self.window.n_covariates, len(self._heads)):
            for member in self.members(candidate):
                found.setdefault(member, []).append(candidate)
        return found

    def members(self, candidate: int) -> list[int]:
        """The covariates that it is made of."""
        extra = candidate - self.window.n_covariates
        return [candidate] if self.contrasts is None or extra < 0 else self.contrasts.members[extra]

    def factors(self, candidate: int) -> list[int]:
        """The covariates of which one of its members is a product."""
        if self.products is None:
            return []
        members = self.window.owners(self.members(candidate))
        found = (factor for member in members for factor in self.products.factors(member))
        return list(dict.fromkeys(found))

    def involving(self, covariates: Sequence[int]) -> list[int]:
        """These covariates, and the contrasts that have one of them."""
        contrasts = (one for member in covariates for one in self._contrasts_with.get(member, ()))
        return [*covariates, *contrasts]

    def correlations(self, vectors: Floats) -> Floats:
        """With (vectors, rows) unit vectors, from one pass: (vectors, terms, candidates)."""
        scores = self._scores(vectors)
        if self.contrasts is not None and self.contrasts.members:
            scores = np.concatenate([scores, (self.contrasts.coefficients @ scores.T).T], axis=1)
        return np.ascontiguousarray(scores).reshape(len(vectors), len(self.terms), -1)

    def _scores(self, vectors: Floats) -> Floats:
        window, delicate = self.window, self._delicate
        if delicate is None:
            return passes.scores(window.design, self._times_terms(vectors))
        scores = passes.rough_scores(window.design, vectors, self.weighted_terms)
        for block, levels in window.levels_in_blocks(delicate):
            scores[:, delicate[block]] = dense.products(self._times_terms(vectors), levels)
        return scores

    def _times_terms(self, vectors: Floats) -> Floats:
        return (vectors[:, None] * self.weighted_terms).reshape(-1, vectors.shape[1])

    def combine(self, coefficients: Floats) -> Floats:
        """Sums of the covariates with (sums, covariates) coefficients, to about four digits."""
        window, delicate = self.window, self._delicate
        if delicate is None:
            return passes.fitted(window.design, coefficients)
        sturdy = coefficients.copy()
        sturdy[:, delicate] = 0
        sums = passes.rough_fitted(window.design, sturdy)
        for block, levels in window.levels_in_blocks(delicate):
            sums += dense.combine(coefficients.take(delicate[block], axis=1), levels)
        return sums

    def effective_sizes(self, vectors: Floats) -> Floats:
        """The size over the design effect, for each of `correlations`: (vectors, candidates)."""
        window = self.window
        if (effects := design_effects(window)) is None:
            return np.full((len(vectors), len(self._heads)), window.size)
        factors = np.array([effects(vector / window.root) for vector in vectors])
        return window.size / factors.take(self._heads, axis=1)

    def read(self, terms: Positions, candidates: Positions) -> Floats:
        """These columns, of unit length."""
        window = self.window
        columns = passes.unit_columns(
            window.design, self._heads[candidates], self.weighted_terms, terms
        )
        for i in np.flatnonzero(candidates >= window.n_covariates).tolist():
            parts = window.levels(self.members(candidates.item(i))[::-1]) * window.root
            basis, _, pivots = dense.orthonormal(parts, SPENT)
            distinct = len(pivots) and pivots[-1] == len(parts) - 1
            columns[i] = unit_length(basis[-1] * self.terms[terms[i]]) if distinct else 0
        return columns

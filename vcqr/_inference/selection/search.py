"""Forward selection on partial correlations, with one vector or with two at once.

Leaving out a covariate biases the estimate by the product of its partial correlations with the
target and with the outcome's score. Either may be too weak to select on while the product matters,
so the joint search tests the two together.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from vcqr import _calibration as calibration
from vcqr._inference.selection.collinear import Contrasts
from vcqr._inference.selection.products import Products
from vcqr._inference.selection.span import Span
from vcqr._inference.windows.window import Window
from vcqr._kernels import dense, passes
from vcqr._types import Floats, Positions
from vcqr._vectors import squares, unit_length

_SHORTLIST = 32  # candidates whose partial correlations are worked out after each pass
_SPENT = 1e-9  # of a vector's variance: with less left, the model explains it


@dataclass(frozen=True, eq=False)
class Candidates:
    """Each covariate of a window and each contrast, times each of some functions of the index.

    `terms` is (functions, rows). The first is 1, and all have a mean square of 1. The `excluded`
    covariates, and the contrasts that have one, count as uncorrelated with everything.
    """

    window: Window
    terms: Floats
    contrasts: Contrasts | None = None
    products: Products | None = None
    excluded: Sequence[int] = ()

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
        return [factor for factor in dict.fromkeys(found) if factor not in self.excluded]

    def correlations(self, vectors: Floats) -> Floats:
        """With unit vectors, from one pass: (vectors, terms, candidates)."""
        spread = (vectors * self.window.root)[:, None] * self.terms
        scores = passes.scores(self.window.design, spread.reshape(-1, spread.shape[-1]))
        scores[:, list(self.excluded)] = np.nan
        if self.contrasts is not None and self.contrasts.members:
            scores = np.concatenate([scores, (self.contrasts.coefficients @ scores.T).T], axis=1)
        scores[np.isnan(scores)] = 0
        return scores.reshape(len(vectors), len(self.terms), -1)

    def inflation(self, vectors: Floats) -> Floats:
        """What dependence does to the variances of `correlations`: (vectors, 1, candidates)."""
        window = self.window
        factors = np.array([window.inflation(vector / window.root)[:-1] for vector in vectors])
        if self.contrasts is not None:
            heads = [members[0] for members in self.contrasts.members]
            factors = np.concatenate([factors, factors[:, heads]], axis=1)
        return factors[:, None]

    def read(self, terms: Positions, candidates: Positions) -> Floats:
        """These columns, of unit length."""
        window, groups = self.window, [self.members(one) for one in candidates.tolist()]
        columns = window.levels([members[0] for members in groups]) * window.root
        for size in {len(members) for members in groups} - {1}:
            alike = [i for i, members in enumerate(groups) if len(members) == size]
            parts = window.levels([one for i in alike for one in groups[i][::-1]]) * window.root
            for i, part in zip(alike, parts.reshape(len(alike), size, -1), strict=True):
                basis, _, pivots = dense.orthonormal(part, _SPENT)
                columns[i] = basis[-1] if len(pivots) and pivots[-1] == size - 1 else 0
        return unit_length(columns * self.terms[terms])


class Found(NamedTuple):
    """The outcome of a search.

    Attributes:
        covariates: In the order found.
        columns: The columns found, each with the covariates that it is made of.
        span: With those columns.
        left: What the span leaves of the vectors, orthonormal; None if it explains one.
        correlations: Of `left` with every candidate.
    """

    covariates: list[int]
    columns: list[tuple[list[int], Floats]]
    span: Span
    left: Floats | None = None
    correlations: Floats | None = None


class Leniency(NamedTuple):
    """How many candidates a search may admit by chance.

    That is `chances`, plus `per_discovery` for each covariate found, counting `known` from before.
    The more there are, the likelier is the next to be real, as in Benjamini and Hochberg's test.
    """

    chances: float
    per_discovery: float = 0.0
    known: int = 0


def search(
    candidates: Candidates,
    span: Span,
    vectors: Floats,
    leniency: Leniency,
    *,
    most: int,
    thorough: bool = False,
) -> Found:
    """Add the candidates that predict the vectors, up to `most` columns.

    A `thorough` search ends with a pass that adds nothing, and returns its correlations.
    """
    if not leniency.chances:
        most = 0
    size, found = candidates.window.size, dict[int, None]()
    handicap = calibration.VARYING_HANDICAP * (np.arange(len(candidates.terms)) > 0)[:, None]
    vectors, added = unit_length(vectors), list[tuple[list[int], Floats]]()
    while True:
        left = span.residuals(vectors)
        lengths, left = squares(left), dense.orthonormal(left, math.sqrt(_SPENT))[0]
        if lengths.min() < _SPENT or len(left) < len(vectors):
            return Found(list(found), added, span)
        correlations, inflation = candidates.correlations(left), candidates.inflation(left)
        rough = size * (np.square(correlations) / inflation).sum(axis=0) - handicap
        counts = leniency.known + len(found) + np.arange(_SHORTLIST)
        further = leniency.chances + leniency.per_discovery * counts
        thresholds = chdtri(len(vectors), np.minimum(further / rough.shape[1], 0.5))
        # A candidate that is correlated with the model looks weaker than it is.
        terms, listed = np.unravel_index(_largest(rough.ravel(), thresholds[0] / 2), rough.shape)
        columns = candidates.read(terms, listed)
        chosen = _forward(
            dense.covariance(np.concatenate([left, span.residuals(columns)])),
            weights=size * (1 - len(span.basis) / len(left[0])) / inflation[:, 0, listed],
            handicaps=handicap[terms, 0],
            thresholds=thresholds[: max(0, most - len(added))],
        )
        if not chosen:
            return Found(list(found), added, span, left, correlations)
        count, postponed = len(added), False
        for position in chosen:
            candidate = int(listed[position])
            new = [(candidates.members(candidate), columns[position].copy())]
            # A product may only stand in for its factors, so those enter first and it tries again.
            if factors := [one for one in candidates.factors(candidate) if one not in found]:
                read = candidates.read(terms[[position] * len(factors)], np.array(factors))
                new, postponed = (
                    [([one], column) for one, column in zip(factors, read, strict=True)],
                    True,
                )
            added += new
            found |= dict.fromkeys(one for members, _ in new for one in members)
        span = span.extended(np.array([column for _, column in added[count:]]))
        if not (thorough or postponed) and 4 * len(chosen) < len(listed) < _SHORTLIST:
            return Found(list(found), added, span)


def _largest(values: Floats, floor: float) -> Positions:
    above = np.flatnonzero(values > floor)
    return above[np.argsort(-values[above], kind="stable")[:_SHORTLIST]]


def _forward(gram: Floats, *, weights: Floats, handicaps: Floats, thresholds: Floats) -> list[int]:
    """Choose columns one at a time, by the likelihood ratio for their effects on the vectors.

    `gram` has the products of the orthonormal vectors and then of the columns. `weights`,
    (vectors, columns), is the number of rows behind each correlation.
    """
    count, chosen = len(weights), list[int]()
    for threshold in thresholds[: len(handicaps)]:
        statistic, partial = -handicaps, gram
        for k in range(count):  # Each vector is taken net of those before it.
            variances = partial.diagonal()
            if variances[k] < _SPENT:
                return chosen
            share = np.square(partial[k, count:]) / variances[k] / (variances[count:] + _SPENT)
            statistic = statistic - weights[k] * np.log1p(-np.minimum(share, 0.999))
            if k + 1 < count:
                partial = partial - np.outer(partial[k], partial[k] / variances[k])
        best = int(statistic.argmax())
        if not statistic[best] > threshold:
            break
        chosen.append(best)
        pivot = gram[count + best]
        gram = gram - np.outer(pivot, pivot / pivot[count + best])
    return chosen

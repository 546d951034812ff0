"""Forward selection on partial correlations, with one vector or with two at once.

Leaving out a covariate biases the estimate by the product of its partial correlations with the
target and with the outcome's score. Either may be too weak to select on while the product matters,
so the joint search tests the two together.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from vcqr import _calibration as calibration
from vcqr._kernels import dense, forward
from vcqr._local.span import Span
from vcqr._method.selection.candidates import SPENT, Candidates
from vcqr._types import Floats

_SHORTLIST = 32  # candidates whose partial correlations are worked out after each pass


class Selected(NamedTuple):
    """The outcome of a forward selection.

    Attributes:
        covariates: In the order of selection.
        columns: The columns selected, each after the covariates that it is made of and its term.
        span: With those columns.
        residuals: What the span leaves of the vectors, orthonormal; None if it explains one.
        correlations: Of those with every candidate.
    """

    covariates: list[int]
    columns: list[tuple[list[int], int, Floats]]
    span: Span
    residuals: Floats | None = None
    correlations: Floats | None = None


def select_forward(
    candidates: Candidates,
    span: Span,
    vectors: Floats,
    *,
    false_selections: float,
    per_selection: float = 0.0,
    n_selected: int = 0,
    most: int,
    excluded: Sequence[int] = (),
    exhaustive: bool = False,
) -> Selected:
    """Select up to `most` columns that predict the vectors beyond the span.

    After k selections among M candidates, counting `n_selected` from before, the threshold is the
    upper (false_selections + per_selection k) / M quantile of chi-squared, as in Benjamini and
    Hochberg's procedure. An `exhaustive` search ends with a pass that adds nothing, and so returns
    the correlations.
    """
    if not false_selections:
        most = 0
    found, added = dict[int, None](), list[tuple[list[int], int, Floats]]()
    penalties, barred = _term_penalties(len(candidates.terms)), candidates.involving(excluded)
    while True:
        residuals = dense.complement(span.basis, vectors, math.sqrt(SPENT))
        if len(residuals) < len(vectors):
            return Selected(list(found), added, span)
        correlations = candidates.correlations(residuals)
        for candidate in barred:
            correlations[:, :, candidate] = 0
        sizes = candidates.effective_sizes(residuals)
        thresholds = _thresholds(
            len(vectors), false_selections, per_selection, n_selected + len(found), sizes.shape[1]
        )
        # A candidate that is correlated with the model looks weaker than it is.
        terms, listed = forward.shortlist(
            correlations, sizes, penalties, floor=thresholds[0] / 2, most=_SHORTLIST
        )
        columns = candidates.read(terms, listed)
        chosen = forward.choose(
            span.basis,
            residuals,
            columns,
            weights=sizes.take(listed, axis=1) * (1 - len(span.basis) / len(residuals[0])),
            handicaps=penalties[terms],
            thresholds=thresholds[: max(0, most - len(added))],
            spent=SPENT,
        )
        if not chosen:
            return Selected(list(found), added, span, residuals, correlations)
        count, postponed = len(added), False
        for position in chosen:
            candidate, term = listed.item(position), terms.item(position)
            new = {candidate: columns[position].copy()}
            # A product may only stand in for its factors, so those enter first and it tries again.
            factors = candidates.factors(candidate)
            if factors := [one for one in factors if one not in found and one not in excluded]:
                read = candidates.read(np.full(len(factors), term), np.array(factors))
                new, postponed = dict(zip(factors, read, strict=True)), True
            for candidate, column in new.items():
                added.append((candidates.members(candidate), term, column))
                found |= dict.fromkeys(candidates.members(candidate))
        span = span.extended(np.array([column for *_, column in added[count:]]))
        if not (exhaustive or postponed) and 4 * len(chosen) < len(listed) < _SHORTLIST:
            return Selected(list(found), added, span)


@lru_cache
def _term_penalties(n_terms: int) -> Floats:
    """In chi-squared. More than two varying terms share the prior probability of two."""
    varying = calibration.VARYING_TERM_PENALTY + 2 * math.log(max((n_terms - 1) / 2, 1))
    return np.array([0.0] + [varying] * (n_terms - 1))


@lru_cache(maxsize=256)
def _thresholds(df: int, first: float, each: float, n_selected: int, n_candidates: int) -> Floats:
    """What the next candidate must reach, and each one after it."""
    expected = first + each * (n_selected + np.arange(_SHORTLIST))
    return chdtri(df, np.minimum(expected / n_candidates, 0.5))

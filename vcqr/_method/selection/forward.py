"""Forward selection on partial correlations, with one vector or with two at once.

Leaving out a covariate biases the estimate by the product of its partial correlations with the
target and with the outcome's score. Either may be too weak to select on while the product matters,
so the joint search tests the two together.
"""

import math
from collections.abc import Callable, Generator, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtri

from vcqr import _calibration as calibration
from vcqr._kernels import dense, forward
from vcqr._local.span import Span
from vcqr._method.selection.candidates import SPENT, Candidates
from vcqr._types import Floats

_SHORTLIST = 32  # candidates whose partial correlations are worked out after each pass
_HASTY_SLACK = 1.5  # times the threshold: a hasty search may miss a candidate below this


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


# It yields vectors, is sent their correlations with the candidates, and returns what it selected.
Search = Generator[Floats, Floats, Selected]


def select_forward(candidates: Candidates, span: Span, vectors: Floats, **rules: Any) -> Selected:
    """Run one `search`."""
    return run_alone(search(candidates, span, vectors, **rules), candidates)


def run_alone(own: Search, candidates: Candidates) -> Selected:
    return run_together([own], lambda asked: [candidates.correlations(*asked)])[0]


def run_together(
    searches: Sequence[Search], correlate: Callable[[list[Floats]], Sequence[Floats]]
) -> list[Selected]:
    """Keep the searches in step, so that one pass over the covariates can serve them all."""
    answers: dict[int, Any] = dict.fromkeys(range(len(searches)))
    finished: dict[int, Selected] = {}
    while answers:
        asked = {}
        for position, answer in answers.items():
            try:
                asked[position] = searches[position].send(answer)
            except StopIteration as end:
                finished[position] = end.value
        answers = dict(zip(asked, correlate(list(asked.values())), strict=True)) if asked else {}
    return [finished[position] for position in range(len(searches))]


def search(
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
    hasty: bool = False,
) -> Search:
    """Select up to `most` columns that predict the vectors beyond the span.

    After k selections among M candidates, counting `n_selected` from before, the threshold is the
    upper (false_selections + per_selection k) / M quantile of chi-squared, as in Benjamini and
    Hochberg's procedure. An `exhaustive` search ends with a pass that adds nothing, and so returns
    the correlations. A `hasty` one, of two vectors, spares that pass if it could find nothing
    strong, and returns the last one's for the candidates that were not listed.
    """
    if not false_selections:
        most = 0
    found, added = dict[int, None](), list[tuple[list[int], int, Floats]]()
    penalties, barred = _term_penalties(len(candidates.terms)), candidates.involving(excluded)
    while True:
        residuals = dense.complement(span.basis, vectors, math.sqrt(SPENT))
        if len(residuals) < len(vectors):
            return Selected(list(found), added, span)
        correlations = yield residuals
        for candidate in barred:
            correlations[:, :, candidate] = 0
        sizes = candidates.effective_sizes(residuals)
        thresholds = _thresholds(
            len(vectors), false_selections, per_selection, n_selected + len(found), sizes.shape[1]
        )
        length = _SHORTLIST // 2 if hasty and not added else _SHORTLIST
        # A candidate that is correlated with the model looks weaker than it is.
        terms, listed = forward.shortlist(
            correlations, sizes, penalties, floor=thresholds[0] / 2, most=length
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
        if postponed:
            continue
        if not exhaustive and 4 * len(chosen) < len(listed) < _SHORTLIST:
            return Selected(list(found), added, span)
        if (
            hasty
            and 3 * len(chosen) <= length
            and len(left := dense.complement(span.basis, vectors, math.sqrt(SPENT))) > 1
        ):
            # The statistic of one that is not listed grows about as the variance falls.
            weakest = (sizes[:, listed[-1]] * correlations[:, terms[-1], listed[-1]] ** 2).sum()
            weakest = weakest - penalties[terms[-1]] if len(listed) == length else thresholds[0] / 2
            if weakest < _HASTY_SLACK * thresholds[0] * (left[0] * residuals[0]).sum() ** 2:
                correlations[:, terms, listed] = 0
                return Selected(list(found), added, span, left, correlations)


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

"""A series regression of the target, by forward selection of terms.

A strict test decides whether lines are enough. If they are not, terms enter leniently and are
fitted by least squares, so that the residual is orthogonal to all of them (undersmoothing).
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice

import numpy as np
from scipy.special import chdtrc

from vcqr import _calibration as calibration
from vcqr._kernels import dense
from vcqr._local.span import Span
from vcqr._method.adjustment import screening
from vcqr._method.adjustment.dictionary import Dictionary, Term
from vcqr._types import Floats
from vcqr._vectors import squares, unit_length

_DISTINCT = 1e-6  # A column with less than this share of its length outside the model adds nothing.
_ROUNDS, _PRODUCTS, _BANDS = 8, 4, 2  # the last two per round
_MOST_CELLS, _MOST_COLUMNS = 2e7, (80, 400)  # The terms' columns fill those cells, within bounds.
_FAMILIES = 4  # curves in the target's predictors, in the other controls, along the index; products


@dataclass(eq=False)
class Series:
    """A growing least-squares fit. Vectors over the rows are times the roots of the weights.

    Attributes:
        remove: Takes any fixed effects out of columns, in place.
        predictors: The controls that have a linear effect on the target, strongest first.
        covariates: Those whose terms are tried, likeliest first.
        n_screened: How many those were chosen from.
        significant: The terms that passed the strict test.
    """

    dictionary: Dictionary
    remove: Callable[[Floats], None] | None
    span: Span
    residual: Floats
    predictors: Sequence[int]
    covariates: Sequence[int]
    n_screened: int
    significant: list[Term] = field(default_factory=list)
    _bases: dict[Term, slice] = field(default_factory=dict)  # each entered term's part of the span

    def grow(self) -> None:
        """Add nothing unless some term is significant."""
        window, start, strict = self.dictionary.window, self._rank, calibration.NONLINEAR_LEVEL
        affordable = np.clip(_MOST_CELLS / len(window.y), *_MOST_COLUMNS)
        spare, room = np.minimum(
            np.multiply(calibration.SERIES_COLUMNS, window.size), [affordable / 2, affordable]
        )
        plain = {Term((one,), (0,)) for one in self.predictors}
        for _ in range(_ROUNDS):
            before, lenient = self._rank, bool(self.significant)
            for term in dict.fromkeys(self._proposals()):
                if self._rank - start >= room:
                    return
                # A curve that matters little for the target may matter much for the outcome.
                level = math.inf if term in plain else calibration.LENIENT_LEVEL
                level = level if lenient and self._rank - start < spare else strict
                self._try(term, level, varying=lenient or not self.significant)
            if self._rank == before:
                return

    @property
    def _rank(self) -> int:
        return len(self.span.basis)

    def _proposals(self) -> Iterator[Term]:
        dictionary, residual = self.dictionary, self.residual / self.dictionary.window.root
        yield from screening.likely_bands(dictionary, residual, (), _BANDS)
        for covariate in islice(
            filter(dictionary.has_shape, self.covariates), calibration.CURVED_CONTROLS
        ):
            yield Term((covariate,), (0,))
        yield from screening.likely_products(dictionary, residual, self.covariates, _PRODUCTS)
        for term in self.significant:
            if len(term.covariates) == 2:
                yield term._replace(band=(1,))
            elif term.covariates:
                yield term._replace(band=(1,))
                yield from screening.likely_bands(dictionary, residual, term.covariates, 1)

    def _try(self, term: Term, level: float, *, varying: bool) -> None:
        """Add the term if it passes. If `varying`, try it times the index's polynomials."""
        columns, polynomials = self.dictionary.columns(term), self.dictionary.polynomials
        if term not in self._bases:
            basis = self._orthonormal(columns)
            self._add_if_passes(term, basis, level)
        else:
            basis = self.span.basis[self._bases[term]]
        if not (varying and term.covariates and len(basis)) or term.varying:
            return
        rough = squares(dense.products(unit_length(self.residual) * polynomials, basis))
        level = min(level, calibration.LENIENT_LEVEL)
        for degree in range(1, len(polynomials)):
            own = term._replace(varying=degree)
            if self._adjusted(own, rough[degree] * self.dictionary.window.size, len(basis)) < 1:
                self._add_if_passes(own, self._orthonormal(columns * polynomials[degree]), level)

    def _orthonormal(self, columns: Floats) -> Floats:
        if self.remove is not None:
            self.remove(columns := columns.copy())
        return dense.complement(self.span.basis, columns * self.dictionary.window.root, _DISTINCT)

    def _add_if_passes(self, term: Term, basis: Floats, level: float) -> None:
        if not len(basis):
            return
        [sums] = dense.products(self.residual[None], basis)
        size = self.dictionary.window.size * (1 - self._rank / len(self.residual))
        statistic = float(size * squares(sums) / squares(self.residual))
        if self._adjusted(term, statistic, len(basis)) >= level:
            return
        after = self.residual - dense.combine(sums[None], basis)[0]
        p_value = self._adjusted(term, self._robust(statistic, basis, sums, after), len(basis))
        if p_value < level:
            self.span, self.residual = Span(np.concatenate([self.span.basis, basis])), after
            self._bases[term] = slice(self._rank - len(basis), self._rank)
            self.significant += [term] * (p_value < calibration.NONLINEAR_LEVEL)

    def _robust(self, statistic: float, basis: Floats, sums: Floats, after: Floats) -> float:
        """No more than the score test under heteroscedasticity, and over the design effect."""
        variance = dense.covariance(basis, self.residual**2)
        statistic = min(statistic, float((sums * dense.solve(variance, sums)).sum()))
        scores = basis * after
        together = squares(self.dictionary.window.covariance.sums(scores)).sum()
        return statistic / max(1.0, together / max(squares(scores).sum(), 1e-300))

    def _adjusted(self, term: Term, statistic: float, df: int) -> float:
        """The p-value times Bonferroni's factor, which is least for the plainest terms."""
        if len(term.covariates) == 2:
            pairs = math.comb(len(self.covariates), 2)
            count = max(pairs, calibration.PARTNERED_CONTROLS * self.n_screened) ** (
                term.band == (0,)
            )
        elif term.covariates and term.band == (0,):
            known = term.covariates[0] in self.predictors
            count = len(self.predictors) if known else self.n_screened
        else:
            count = math.prod(1.6 * (band + 1) ** 2 for band in term.band)
        count *= _FAMILIES * math.exp(calibration.VARYING_TERM_PENALTY / 2) ** bool(term.varying)
        return float(count * chdtrc(df, statistic))

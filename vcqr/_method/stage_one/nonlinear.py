"""The screen for curves, products and cycles. Its cost is linear in the rows and the covariates."""

import math
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import chain, compress

import numpy as np
from scipy.fft import dctn
from scipy.special import chdtrc

from vcqr import _calibration as calibration
from vcqr._kernels import dense, shapes
from vcqr._local.window import Window
from vcqr._memo import memoized
from vcqr._method.stage_one.dictionary import Dictionary, Term, covariates_of
from vcqr._method.stage_one.search import SHORTLIST, Model
from vcqr._types import Floats, Positions
from vcqr._vectors import BLOCK_CELLS, Span, squares, unit_length

_MOST_ROWS = 16_384  # Of more, an even sample along the index is screened.
_MOST_CURVES = 8  # that a round tries in controls of each kind, and as many products
_CLIP = 2.5  # standard deviations: a few far values must not decide a screen
_ALL = slice(None)
_SPARSE_CELLS = 5e7  # Of a sparse matrix, this many cells or ten times its entries are screened.


@dataclass(frozen=True)
class NonlinearScreen:
    """Proposes terms so that about `false_selections` will enter by chance.

    Attributes:
        curved: The controls in which a curve is tried, and `paired`, those whose products are.
    """

    false_selections: float
    curved: Sequence[int]
    paired: Sequence[int]
    basis_of: Callable[[Term], Floats]

    @classmethod
    def of(cls, model: Model, residual: Floats, barred: Collection[int]) -> "NonlinearScreen":
        """For the controls that one pass finds likeliest."""
        dictionary, window = model.dictionary, model.dictionary.window
        screened = np.setdiff1d(_screened_covariates(window), list(barred))
        strength = nonlinear_strength(dictionary, residual, screened, _screened_rows(window))
        order = np.argsort(-strength, kind="stable")[:SHORTLIST]
        likeliest = screened[order].tolist()
        curved = likeliest[: min(np.sum(strength > calibration.FAINT_CURVE), _MOST_CURVES)]
        if len(window.rows) > _MOST_ROWS:  # All the rows tell which of those arose by chance.
            strength = nonlinear_strength(dictionary, residual, curved)
            curved = list(compress(curved, strength > calibration.FAINT_CURVE))
        partners = _partners(dictionary, residual, likeliest[: _MOST_CURVES // 2], barred)
        paired = list(dict.fromkeys([*curved, *partners, *likeliest]))[:SHORTLIST]

        @lru_cache(2 * BLOCK_CELLS // len(residual))
        def basis_of(term: Term) -> Floats:
            return Span.of(window.within(dictionary.columns([term]))).basis

        return cls(calibration.NONLINEAR_LEVEL, curved, paired, basis_of)

    def __call__(self, model: Model, residual: Floats) -> dict[Term, float]:
        dictionary, window = model.dictionary, model.dictionary.window
        weighted, found = residual * window.root, [term for term in model.terms if term.shape]
        known = [(one,) for one in covariates_of(found)]
        shapes = chain(
            (Term((one,), (0,)) for one in self.curved),
            _likely_products(dictionary, weighted, self.paired),
            (Term(own, (k,)) for own in known for k in (0, 1)),
            (Term(term.covariates, (k,)) for term in found if term.covariates[1:] for k in (0, 1)),
            *(_likely_blocks(dictionary, weighted, own) for own in [(), *known]),
        )
        vectors, proposed = residual * dictionary.quadratics, {}
        for shape in dict.fromkeys(shapes):
            basis = self.basis_of(shape)
            sums = model.rows_left * squares(dense.products(vectors, basis))
            for varying, own in enumerate(np.split(sums, [1])[: 1 + bool(shape.covariates)]):
                term, level = shape._replace(varying=varying), self._share(window, shape, found)
                level *= (
                    calibration.NONLINEAR_LEVEL / calibration.VARYING_ODDS
                    if varying
                    else self.false_selections
                )
                # A term that is correlated with the model looks weaker than it is.
                floor = calibration.VARYING_ODDS * level if varying else math.sqrt(level)
                if term not in found and chdtrc(len(own) * len(basis), own.sum()) < floor:
                    proposed[term] = level
        return proposed

    def _share(self, window: Window, shape: Term, found: Sequence[Term]) -> float:
        """Of the level, by Bonferroni's rule in four families, with most for the plainest terms."""
        covariates = shape.covariates
        count = math.prod((block + 1) * (block + 2) for block in shape.shape) / 2
        if not set(covariates) <= set(covariates_of(found)):
            count *= math.comb(window.n_covariates, len(covariates))
        return 1 / (4 * count)


def _partners(
    dictionary: Dictionary, residual: Floats, factors: Sequence[int], barred: Collection[int]
) -> list[int]:
    """The likeliest second factor for each. A balanced dummy shows in no other way."""
    if dictionary.window.n_covariates <= SHORTLIST or not factors:
        return []
    levels = dictionary.window.levels(factors).clip(-_CLIP, _CLIP)
    scores = np.abs(dictionary.correlations(residual[None], levels)[0])
    scores[np.arange(len(factors)), factors] = scores[:, list(barred)] = 0
    return scores.argmax(axis=1).tolist()


def _screened_covariates(window: Window) -> Positions:
    X = window.sample.X
    if isinstance(X, np.ndarray):
        return np.arange(X.shape[1])
    count = int(max(_SPARSE_CELLS, 10 * X.nnz) / X.shape[0])
    return np.argsort(-np.bincount(X.indices, minlength=X.shape[1]), kind="stable")[:count]


@memoized
def _screened_rows(window: Window) -> Positions | slice:
    step = math.ceil(len(window.rows) / _MOST_ROWS)
    rows = window.sample.geometry.rows[::step]
    return window.rows.searchsorted(np.sort(rows)) if step > 1 else _ALL


def nonlinear_strength(
    dictionary: Dictionary,
    residual: Floats,
    covariates: Sequence[int] | Positions,
    rows: Positions | slice = _ALL,
) -> Floats:
    """For each covariate, the largest of a few chi-squared statistics for a nonlinear effect.

    The residual is set against an even and an odd function of the covariate, net of its line. So is
    the residual's size, which shows a product even if neither factor has an effect of its own.
    """
    window = dictionary.window
    residual = residual / window.root
    weights = window.weights[rows] / window.weights[rows].sum()
    size = np.abs(residual[rows])
    size = np.minimum(size, _CLIP * math.sqrt((weights * size**2).sum()))
    vectors = np.vstack([residual[rows] * dictionary.quadratics[:, rows], size])
    vectors = unit_length((vectors - (vectors * weights).sum(axis=1, keepdims=True)) * weights)
    root = np.sqrt(weights)
    vectors = np.ascontiguousarray(np.vstack([vectors / root, root]))
    parts = (
        shapes.strength(levels, vectors, root, even=_CLIP, odd=0.5)
        for levels in window.levels_in_blocks(covariates, window.rows[rows])
    )
    return np.concatenate([np.empty(0), *parts])


def _likely_products(
    dictionary: Dictionary, weighted: Floats, covariates: Sequence[int]
) -> Iterator[Term]:
    """The pairs whose products have the largest self-normalised scores, if those are not faint."""
    rows = _screened_rows(dictionary.window)
    levels = dictionary.window.levels(covariates, dictionary.window.rows[rows]).clip(-_CLIP, _CLIP)
    sums = [dense.covariance(levels, (weighted * one)[rows]) for one in dictionary.quadratics]
    variances = np.maximum(dense.covariance(levels**2, weighted[rows] ** 2), 1e-300)
    statistics = np.triu(np.square(sums).max(axis=0) / variances, 1).ravel()
    for place in np.argsort(-statistics, kind="stable")[:_MOST_CURVES].tolist():
        if statistics[place] > calibration.FAINT_CURVE:
            yield Term(tuple(sorted(covariates[k] for k in divmod(place, len(levels)))), (0,))


def _likely_blocks(
    dictionary: Dictionary, weighted: Floats, covariates: tuple[int, ...]
) -> Iterator[Term]:
    """The blocks of the series in which the periodogram along a variable's rank is highest."""
    ranks = (1 + dictionary.ranks(covariates)) / 2
    if not (axes := len(ranks)):
        return
    width = calibration.BLOCK_TERMS // axes
    highest = min(2 * dictionary.window.size / calibration.SHORTEST_CYCLE, _MOST_ROWS / 4**axes)
    count = math.ceil(highest ** (1 / axes) / width)
    shape = (4 * count * width,) * axes
    cells = np.ravel_multi_index(np.minimum(ranks * shape[0], shape[0] - 1).astype(np.intp), shape)
    sums = np.bincount(cells, weighted, math.prod(shape)).reshape(shape)
    power = dctn(sums)[(slice(count * width),) * axes] ** 2 / (2**axes * squares(weighted))
    power = power.reshape((count, width) * axes).sum(axis=tuple(range(1, 2 * axes, 2)))
    power -= 4 * np.log1p(np.indices(power.shape)).sum(axis=0)  # as in the level of the test
    for place in np.argsort(-power, axis=None, kind="stable")[:4].tolist():
        if power.flat[place] > calibration.FAINT_CURVE:
            yield Term(covariates, tuple(map(int, np.unravel_index(place, power.shape))))

"""The terms from which stage one selects: linear effects, curves, products and cycles."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from vcqr._calibration import BLOCK_TERMS, LOCAL_FALSE_ALARMS
from vcqr._geometry.weighted import midranks, winsorize
from vcqr._kernels import passes
from vcqr._kernels.columns import waves
from vcqr._local.everywhere import Everywhere
from vcqr._local.window import count_terms
from vcqr._memo import cached, memoized
from vcqr._method.problem import Problem
from vcqr._tuning import Tuning
from vcqr._types import Floats, Positions
from vcqr._vectors import squares


class Term(NamedTuple):
    """A few columns that enter a model together.

    Attributes:
        covariates: Those that it is a function of; none for a cycle along the index.
        shape: Empty for the covariates as they are. Otherwise, for each axis of a curve or a cycle,
            which block of the series it has; and for a product, 0 for the plain one and 1 for those
            of the factors' normal scores and their squares.
        varying: What multiplies it: 0 for a constant, 1 for the linear and quadratic terms of the
            index, and 2 for the rest of the series.
    """

    covariates: tuple[int, ...]
    shape: tuple[int, ...] = ()
    varying: int = 0


def covariates_of(terms: Iterable[Term]) -> list[int]:
    return list(dict.fromkeys(one for term in terms for one in term.covariates))


@dataclass(frozen=True, eq=False)
class Dictionary:
    """Over a window of all the rows, whose offsets are the ranks of the index."""

    window: Everywhere
    tuning: Tuning

    @cached
    def response(self) -> Floats:
        """Winsorised, so that least squares can select for its quantiles."""
        window = self.window
        return window.within(winsorize(window.response.values, window.weights, 0.25)[None])[0]

    @cached
    def parts(self) -> list[Floats]:
        """The series in the index, split by `Term.varying`."""
        parts = np.split(self.window.series, [1, count_terms(len(self.window.offsets), 2)])
        return [part for part in parts if len(part)]

    @cached
    def quadratics(self) -> Floats:
        return np.concatenate(self.parts[:2])

    @cached
    def variances(self) -> Floats:
        """(parts, covariates): what any fixed effects leave of a covariate times each part."""
        window, covariates = self.window, np.arange(self.window.n_covariates)
        if window.fixed_effects is None:
            return np.tile(1.0 * (window.design.whitening[:-1, 0] > 0), (len(self.parts), 1))
        left = [
            [squares(window.within(levels * part[0])) for part in self.parts[:2]]
            for levels in window.levels_in_blocks(covariates, window.rows)
        ]
        return np.hstack(left)[[0, -1, -1][: len(self.parts)]]

    def blocks(self, vector: Floats) -> Positions:
        """(ways, rows) codes for groups of rows in which this unit vector may be dependent.

        Beside the covariance's own blocks there are longer runs of those in time or space. Without
        any, the runs are of the rows as they are stored, if the vector is plainly persistent. A
        search on a time series would otherwise find a curve in everything.
        """
        count, ways = len(self.window.rows), self.window.covariance.ways
        own = [way.blocks.codes for way in ways if way.blocks is not None]
        ordered = [way.blocks.codes for way in ways if way.blocks and way.blocks is not way]
        lagged = (vector[1:] * vector[:-1]).sum() * math.sqrt(count)
        if not own and lagged > -ndtri(LOCAL_FALSE_ALARMS**2):
            ordered = [np.arange(count)]
        runs = [one * math.isqrt(count) // (one.max() + 1) for one in ordered]
        return np.array(own + runs, dtype=np.intp).reshape(-1, count)

    def correlations(self, vectors: Floats, functions: Floats) -> Floats:
        """(vectors, functions, covariates), from one pass. Vectors are times the weights' roots."""
        products = (vectors * self.window.root)[:, None] * functions
        scores = passes.scores(self.window.design, products.reshape(-1, vectors.shape[1]))
        return scores.reshape(len(vectors), len(functions), -1)

    @memoized
    def ranks(self, covariates: tuple[int, ...]) -> Floats:
        """From -1 to 1, as (axes, rows): of one covariate, or with none, of the index."""
        if not covariates:
            return self.window.offsets
        # The centred values would round ties apart or together, depending on the origin.
        return midranks(self.window.read(covariates)[0], self.window.weights)[None]

    def width(self, term: Term) -> int:
        """How many columns it has."""
        own, shape = len(term.covariates), term.shape
        if not shape:
            count = own
        elif own > 1:
            count = 3 + shape[0]
        else:
            count = (BLOCK_TERMS // len(shape)) ** len(shape)
            if own and shape < (2,):  # The powers that `_shape` adds.
                count += 3 - shape[0]
        return count * len(self.parts[term.varying])

    def columns(self, terms: Sequence[Term], before: int = 0, after: int = 0) -> Floats:
        """The terms' (columns, rows), with room for so many more on either side."""
        columns = np.empty((before + sum(map(self.width, terms)) + after, len(self.window.rows)))
        covariates = covariates_of(terms)
        levels = dict(zip(covariates, self.window.levels(covariates), strict=True))
        for term in terms:
            part = self.parts[term.varying]
            for shape in self._shape(term, levels):
                np.multiply(shape, part, out=columns[before : (before := before + len(part))])
        return columns

    def _shape(self, term: Term, levels: dict[int, Floats]) -> Sequence[Floats]:
        own = [levels[one] for one in term.covariates]
        if not term.shape:
            return own
        if own[1:] and term.shape == (0,):
            return [*own, own[0] * own[1]]
        if own[1:]:
            scores = ((score, score**2 - 1) for score in map(self._normal_score, term.covariates))
            return [first * second for first, second in product(*scores)]
        width = BLOCK_TERMS // len(term.shape)
        pairs = zip(self.ranks(term.covariates), term.shape, strict=True)
        by_axis = [waves(axis, block * width, width) for axis, block in pairs]
        columns = [reduce(np.multiply, parts) for parts in product(*by_axis)]
        # The series converges slowly in the tails, so it gets powers of the variable and of its
        # normal score, which for a lognormal variable is its logarithm.
        if own and term.shape < (2,):
            [level], score = own, self._normal_score(*term.covariates)
            columns += [level**2 * level, score**2] if term.shape[0] else [level, level**2, score]
        return columns

    @memoized
    def _normal_score(self, covariate: int) -> Floats:
        return ndtri((1 + self.ranks((covariate,))[0]).clip(1e-9, 2 - 1e-9) / 2)


@memoized
def dictionary_of(problem: Problem) -> Dictionary:
    return Dictionary(Everywhere(problem.sample), problem.options.as_default.tuning)

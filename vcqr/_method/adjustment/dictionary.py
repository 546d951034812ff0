"""The terms of the series regression: curves in one variable, and products of two."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from vcqr._calibration import BAND_WIDTH, VARYING_DEGREE
from vcqr._geometry.weighted import midranks
from vcqr._local.window import Window
from vcqr._memo import memoized
from vcqr._types import Floats


class Term(NamedTuple):
    """A few columns that enter the regression together.

    Attributes:
        covariates: One for a curve, two for a product, and none for a curve along the index.
        band: Which frequencies a curve has, for each axis. Band 0 of a product is the plain one,
            and band 1 that of its factors' normal scores and their squares.
        varying: The degree of the polynomial in the index that multiplies it.
    """

    covariates: tuple[int, ...]
    band: tuple[int, ...]
    varying: int = 0


@dataclass(frozen=True, eq=False)
class Dictionary:
    """Over a window of all the rows, whose offsets are the ranks of the index."""

    window: Window

    @cached_property
    def polynomials(self) -> Floats:
        """Those by which an effect may vary along the index."""
        return self.window.polynomials(VARYING_DEGREE[len(self.window.basis.offsets)])

    @memoized
    def ranks(self, covariates: tuple[int, ...]) -> Floats:
        """From 0 to 1, as (axes, rows): of one covariate, or with none, of the index."""
        window = self.window
        if not covariates:
            return (1 + window.basis.offsets) / 2
        # The centred values would round ties apart or together, depending on the origin.
        [values] = window.sample.read(window.rows, np.array(covariates))
        return (1 + midranks(values, window.weights)[None]) / 2

    def has_shape(self, covariate: int) -> bool:
        """Whether it has more than two values."""
        [ranks] = self.ranks((covariate,))
        return bool(((ranks.min() < ranks) & (ranks < ranks.max())).any())

    def columns(self, term: Term) -> Floats:
        """As (columns, rows)."""
        columns = self._product(term) if len(term.covariates) == 2 else self._curve(term)
        return columns * self.polynomials[term.varying] if term.varying else columns

    def _curve(self, term: Term) -> Floats:
        """Cosines in the rank, which no outlier upsets.

        They converge slowly in the tails, so the first two bands also have powers of the variable
        and of its normal score, which for a lognormal variable is its logarithm.
        """
        ranks = self.ranks(term.covariates)
        width = BAND_WIDTH[len(ranks)]
        by_axis = [
            _cosines(axis, band * width, width) for axis, band in zip(ranks, term.band, strict=True)
        ]
        columns = [math.prod(parts) for parts in product(*by_axis)]
        if term.covariates and term.band < (2,):
            [level], score = (
                self.window.levels(term.covariates),
                self._normal_score(term.covariates),
            )
            columns += [level**3, score**2] if term.band[0] else [level, level**2, score]
        return np.array(columns)

    def _product(self, term: Term) -> Floats:
        first, second = self.window.levels(term.covariates)
        if not term.band[0]:
            return np.array([first * second, first, second])
        scores = [self._normal_score((one,)) for one in term.covariates]
        return np.array([a * b for a, b in product(*((one, one**2 - 1) for one in scores))])

    def _normal_score(self, covariates: tuple[int, ...]) -> Floats:
        return ndtri(self.ranks(covariates)[0].clip(1e-9, 1 - 1e-9))


def _cosines(ranks: Floats, first: int, count: int) -> list[Floats]:
    """cos(pi k rank) for `count` frequencies k from `first`, by Chebyshev's recurrence."""
    angle = np.pi * ranks
    step = np.cos(angle)
    waves = [np.cos(first * angle), np.cos((first + 1) * angle)] if first else [step**0, step]
    while len(waves) < count:
        waves.append(2 * step * waves[-1] - waves[-2])
    return waves

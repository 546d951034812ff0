"""Each row's influence on one estimate, and the one path from influences to covariances."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias, cast

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from vcqr._covariance.sandwich import Covariance
from vcqr._covariance.two_way import TwoWay
from vcqr._kernels import dense
from vcqr._storage import Stored
from vcqr._types import Array, Floats, Positions
from vcqr._vectors import BLOCK_CELLS, squares, unit_direction


@dataclass(frozen=True, eq=False)
class ScoreProblem(Stored):
    """A quantile regression in which the target's level, the last column, can be held fixed.

    Attributes:
        residual: The response less the fit at the estimate.
        scale: The small-sample factor of the score's standard deviation.
        full: After the union refit, the response and the covariate that each column belongs to.
    """

    columns: Floats
    residual: Floats
    weights: Floats
    scale: float
    full: tuple[Floats, Positions] | None


@dataclass(frozen=True, eq=False)
class Influence(Stored):
    """The errors of one target's level and slopes are about directions @ score.

    Attributes:
        covariance: Among the window's rows. Its units say where they lie in the whole data.
        directions: (level and slopes, rows).
        score: (rows,) the check loss's derivative at the fit.
        problem: What score tests and intervals need, if they were asked for.
    """

    tau: float
    covariance: Covariance
    directions: Floats
    score: Floats
    problem: ScoreProblem | None = None

    def shares_units_with(self, other: "Influence") -> bool:
        ours, theirs = self.covariance, other.covariance
        return ours is theirs or np.array_equal(ours.units, theirs.units)


class PackedInfluence(Influence):
    """The same in about four bytes a row, as a screen has very many.

    Influences serve only for correlations, which the rounding changes in their sixth digit.

    Attributes:
        among, runs: A covariance that many estimates share, and the window's runs of its rows, as
            their starts and stops in turn.
        codes, steps: The directions in 16 bits, and the size of a step in each.
        below: A bit for each row that lies below the fit.
        inside, duals: The rows whose scores are neither tau nor tau - 1, and those scores.
        spread: What all the scores are divided by.
    """

    among: Covariance
    runs: Positions
    codes: NDArray[np.int16]
    steps: Floats
    below: NDArray[np.uint8]
    inside: Positions
    duals: Floats
    spread: float

    def __init__(self, tau: float, dual: Floats, **fields: Any) -> None:
        below = dual < 0
        inside = np.flatnonzero(np.abs(dual + below - tau) > 1e-9)
        vars(self).update(
            fields, tau=tau, below=np.packbits(below), inside=inside, duals=dual[inside]
        )

    @property
    def covariance(self) -> Covariance:
        starts, stops = self.runs.reshape(-1, 2).T
        shifts = np.repeat(stops - (stops - starts).cumsum(), stops - starts)
        return self.among.within(np.arange(len(shifts)) + shifts)

    @property
    def directions(self) -> Floats:
        return self.codes * self.steps[:, None]

    @property
    def score(self) -> Floats:
        dual = self.tau - np.unpackbits(self.below, count=self.codes.shape[1]).astype(float)
        dual[self.inside] = self.duals
        return dual / self.spread


def degrees_of_freedom(noise: Floats, most: Floats | float, count: Floats) -> Floats:
    """Satterthwaite's, from the variance of a log standard error; NaN where `most` is 0.

    The scores are smallest just where a few units set the fit. So the `count` of scores that the
    design gives is a limit too, in the manner of Bell and McCaffrey (2002).
    """
    limit = np.minimum(np.where(np.greater(most, 0), most, np.nan), np.maximum(count - 1, 1))
    return np.minimum(2 + 0.5 / np.maximum(noise, 1e-300), limit)


Influences: TypeAlias = Sequence[Influence] | Array


def loadings(influences: Influences, term: int | Sequence[int] = 0) -> sparse.csr_array:
    """A matrix L whose row k gives estimate k's standardised error, as L @ independent normals.

    Its columns are the units of the whole data, so estimates from any windows and quantiles can
    be combined by combining the rows. `term` is 0 for a level, and 1 or 2 for a slope.
    """
    covariances = [one.covariance for one in influences]
    sums = _sums(_row_influences(influences, term), covariances)
    return _by_unit(list(map(unit_direction, sums)), covariances)


def _row_influences(influences: Influences, term: int | Sequence[int]) -> Iterator[Floats]:
    for influence, position in zip(influences, np.resize(term, len(influences)), strict=True):
        yield unit_direction(influence.directions[position] * influence.score)


def _sums(values: Iterable[Floats], covariances: Sequence[Covariance]) -> list[Floats]:
    return [one.sums(own[None])[0] for own, one in zip(values, covariances, strict=True)]


def _by_unit(rows: Sequence[Floats], covariances: Sequence[Covariance]) -> sparse.csr_array:
    units = np.concatenate([covariance.units for covariance in covariances])
    used, columns = np.unique(units, return_inverse=True)
    starts = np.cumsum([0, *map(len, rows)])
    return sparse.csr_array((np.concatenate(rows), columns, starts), (len(rows), len(used)))


def _two_way_correlation(influences: Influences, term: int | Sequence[int]) -> Floats:
    """As `TwoWay`'s variance, with the positive parts of matrices."""
    covariances = [cast(TwoWay, one.covariance) for one in influences]
    values = list(_row_influences(influences, term))
    errors = np.sqrt([squares(sums) for sums in _sums(values, covariances)]).clip(1e-300)
    values = [own / error for own, error in zip(values, errors, strict=True)]
    parts = [(one.cells, *one.ways) for one in covariances]
    shared, *ways = (
        correlation_of(_by_unit(_sums(values, own), own)) for own in zip(*parts, strict=True)
    )
    total = shared.copy()
    for way in ways:
        variances, axes = np.linalg.eigh(way - shared)
        total += (axes * variances.clip(0)) @ axes.T
    errors = np.sqrt(np.maximum(total.diagonal(), 1e-300))
    return total / errors / errors[:, None]


def correlation_of(matrix: sparse.csr_array) -> Floats:
    """L L', a few columns at a time."""
    count, n_units = matrix.shape
    total, by_unit = np.zeros((count, count)), matrix.tocsc()
    size = 1 + BLOCK_CELLS // count
    for first in range(0, n_units, size):
        total += dense.covariance(by_unit[:, first : first + size].toarray(order="C"))
    return total


def correlation(influences: Influences, term: int | Sequence[int] = 0) -> Floats:
    """The correlation matrix of these estimates' errors."""
    first = influences[0]
    if isinstance(first.covariance, TwoWay):
        return _two_way_correlation(influences, term)
    if first.covariance.expected and all(
        other.tau == first.tau and first.shares_units_with(other) for other in influences
    ):
        terms = np.resize(term, len(influences))
        pairs = zip(influences, terms, strict=True)
        return dense.covariance(np.array([unit_direction(one.directions[k]) for one, k in pairs]))
    return correlation_of(loadings(influences, term))

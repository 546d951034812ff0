"""Checks, on a finished fit, of two things that its interval assumes."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.special import ndtri

from vcqr import _calibration as calibration
from vcqr import _flags as flags
from vcqr._flags import Flag
from vcqr._inference.selection.neighbours import serial_statistic
from vcqr._inference.variance.local_fit import LocalFit
from vcqr._inference.windows.window import Sample, Window
from vcqr._influence.influence import Influence
from vcqr._kernels import dense
from vcqr._types import Floats
from vcqr._vectors import squares, unit_length

# A grid has some ten distinct windows.
_ALARM = float(-ndtri(calibration.FALSE_ALARMS / 10))


@dataclass(frozen=True, eq=False)
class Bends:
    """The columns that a parabola would add to a local line, one for each covariate of a fit.

    The slopes that flat controls go without come after those.
    `inside` has the coordinates of these columns, scaled to unit length, in the fit's basis.
    """

    fit: LocalFit
    blocks: Callable[[], Iterator[tuple[slice, Floats]]]
    inside: Floats

    @classmethod
    def of(cls, fit: LocalFit, covariates: Sequence[int], flat: Sequence[int]) -> "Bends | None":
        window, effects = fit.window, fit.window.fixed_effects
        if window.basis.degree > 1 or not len(window.basis.offsets):
            return None
        bend, remove = np.square(window.basis.offsets).sum(axis=0), effects and effects.remover()

        def blocks() -> Iterator[tuple[slice, Floats]]:
            first = 0
            for groups, term in [(covariates, bend), *product([flat], window.basis.offsets)]:
                for _, columns in window.levels_in_blocks(groups):
                    columns *= term
                    if remove:
                        remove(columns)
                    yield slice(first, first + len(columns)), unit_length(columns * window.root)
                    first += len(columns)

        inside = [dense.products(columns, fit.solution.basis) for _, columns in blocks()]
        return cls(fit, blocks, np.concatenate(inside))

    def _outside(self, weights: Floats) -> Floats:
        """What the fit's basis leaves of these combinations of the columns."""
        total = -dense.combine(dense.combine(weights, self.inside), self.fit.solution.basis)
        for block, columns in self.blocks():
            total += dense.combine(np.ascontiguousarray(weights[:, block]), columns)
        return total

    def doubts(self, position: int, axis: Floats) -> list[Flag]:
        """Whether the effect of the target at this position, or its confounders', bend too much.

        A column that is left out biases the level by its loading on the level's axis times its own
        coefficient. The score test is made along the columns weighted by those loadings.
        """
        loadings = dense.products(self.inside, unit_length(axis)[None])[:, 0]
        left = 1 - squares(self.inside)
        weights = np.where(left > 1e-9, loadings / np.maximum(left, 1e-9), 0)
        own = np.arange(len(weights)) == position
        window, score = self.fit.window, self.fit.solution.dual
        level = dense.combine(unit_length(axis)[None], self.fit.solution.basis)[0] * window.root
        for along in self._outside(np.array([weights * own, weights * ~own])):
            if not along.any():
                continue
            shift = abs(float((along * window.root * score).sum()))
            if shift > _ALARM * window.dependence.sandwich(along * window.root, score)[0]:
                bias = shift / window.dependence.sandwich(level, score)[0]
                if bias > calibration.HARMFUL_BIAS:
                    return [flags.CURVED(bias=bias)]
        return []


def neighbour_correlation(
    sample: Sample, window: Window, target: int, influence: Influence, pooled_statistic: float
) -> list[Flag]:
    """Whether neighbours in the index err together more than the standard error allows for."""

    def memory() -> float:
        rows = sample.smoother.rows
        return sample.dependence.within(rows).memory(sample.read(rows, np.array([target]))[0])

    direction, score = influence.directions[0], influence.score
    statistic = max(pooled_statistic, serial_statistic(window, direction, score))
    if statistic > _ALARM:
        flag = flags.SPATIAL if sample.smoother.dimensions == 2 else flags.SERIAL
        return [flag(statistic=statistic)]
    return window.dependence.persistence(direction, score, memory)

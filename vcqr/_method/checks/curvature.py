"""A score test for curvature that the local lines miss."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from vcqr import _calibration as calibration
from vcqr import _flags as flags
from vcqr._flags import Flag
from vcqr._kernels import dense
from vcqr._local.fit import LocalFit
from vcqr._method.checks.dependence import ALARM
from vcqr._types import Floats
from vcqr._vectors import squares

_STORED_CELLS = 1 << 20  # More are made again for each use, to save memory.


@dataclass(frozen=True, eq=False)
class CurvatureTest:
    """The columns that a parabola would add to a local line, one for each covariate of a fit.

    The slopes that some controls go without come after those. `inside` has the coordinates of these
    columns, scaled to unit length, in the fit's basis.
    """

    fit: LocalFit
    blocks: Callable[[], Iterable[tuple[slice, Floats]]]
    inside: Floats

    @classmethod
    def of(cls, fit: LocalFit) -> "CurvatureTest | None":
        window, effects, basis = fit.window, fit.window.fixed_effects, fit.window.basis
        if basis.degree > 1 or not len(basis.offsets):
            return None
        remove = effects and effects.remover()
        parts = [
            (fit.covariates, basis.squared_distance),
            *product([fit.level_only], basis.offsets),
        ]

        def blocks() -> Iterator[tuple[slice, Floats]]:
            first = 0
            for groups, term in parts:
                for _, columns in window.levels_in_blocks(groups):
                    columns *= term
                    if remove:
                        remove(columns)
                    dense.scale_to_unit(columns, window.root)
                    yield slice(first, first + len(columns)), columns
                    first += len(columns)

        source: Callable[[], Iterable[tuple[slice, Floats]]] = blocks
        if sum(len(groups) for groups, _ in parts) * len(window.y) <= _STORED_CELLS:
            source = list(blocks()).copy
        inside = [dense.products(columns, fit.solution.basis) for _, columns in source()]
        return cls(fit, source, np.concatenate(inside))

    @cached_property
    def _left(self) -> Floats:
        return 1 - squares(self.inside)

    def _outside(self, weights: Floats) -> Floats:
        """What the fit's basis leaves of these combinations of the columns."""
        total = dense.combine(-dense.combine(weights, self.inside), self.fit.solution.basis)
        for block, columns in self.blocks():
            total += dense.combine(np.ascontiguousarray(weights[:, block]), columns)
        return total

    def flags(self, target: int, axis: Floats) -> list[Flag]:
        """Whether the effect of this target, or its confounders', bend too much.

        A column that is left out biases the level by its loading on the level's axis times its own
        coefficient. The score test is made along the columns weighted by those loadings.
        """
        axis = axis[None] / math.hypot(*axis.tolist())
        window, solution, left = self.fit.window, self.fit.solution, self._left
        weights = np.zeros((2, len(left)))  # the target's own, and the others'
        np.divide(dense.products(axis, self.inside)[0], left, out=weights[1], where=left > 1e-9)
        position = self.fit.covariates.index(target)
        weights[:, position] = weights[1, position], 0
        directions = self._outside(weights)
        directions *= window.root
        [shifts] = dense.products(solution.dual[None], directions).tolist()
        for along, shift in zip(directions, map(abs, shifts), strict=True):
            if shift and shift > ALARM * window.covariance.sandwich(along, solution.dual)[0]:
                level = dense.combine(axis, solution.basis)[0] * window.root
                bias = shift / window.covariance.sandwich(level, solution.dual)[0]
                if bias > calibration.HARMFUL_BIAS:
                    return [flags.CURVED(bias=bias)]
        return []

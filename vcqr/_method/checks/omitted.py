"""Score tests for columns that a fit leaves out: curvature, and the target's prediction."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
from scipy.special import ndtri

from vcqr import _calibration as calibration
from vcqr import _flags as flags
from vcqr._flags import Flag
from vcqr._kernels import dense
from vcqr._local.fit import LocalFit
from vcqr._method.problem import Prediction
from vcqr._types import Floats
from vcqr._vectors import squares

_STORED_CELLS = 1 << 20  # More are made again for each use, to save memory.


def missing_curvature(fit: LocalFit) -> "OmittedColumns | None":
    """What parabolas would add to each covariate's line, and then the slopes that some lack."""
    window, basis = fit.window, fit.window.basis
    if basis.degree > 1 or not len(basis.offsets):
        return None
    parts = [(fit.covariates, basis.squared_distance), *product([fit.level_only], basis.offsets)]

    def blocks() -> Iterator[Floats]:
        for groups, term in parts:
            for _, columns in window.levels_in_blocks(groups):
                yield np.multiply(columns, term, out=columns)

    return OmittedColumns.of(fit, blocks, sum(len(groups) for groups, _ in parts))


def nonlinear_confounding(fit: LocalFit, prediction: Prediction, axis: Floats) -> list[Flag]:
    """Whether a fit without the target's prediction is biased for want of it."""
    if not (fit.solution.converged and (prediction.is_nonlinear or prediction.has("drift"))):
        return []
    columns = fit.window.standardize(prediction.control) * fit.window.basis.terms
    omitted = OmittedColumns.of(fit, lambda: [columns.copy()], len(columns))
    bias = omitted.bias(axis, float(-ndtri(calibration.OMITTED_LEVEL / 2)))
    return [flags.NONLINEAR(bias=bias)] if bias else []


@dataclass(frozen=True, eq=False)
class OmittedColumns:
    """`blocks` gives the columns at unit length, and `inside` is their part in the fit's basis."""

    fit: LocalFit
    blocks: Callable[[], Iterable[tuple[slice, Floats]]]
    inside: Floats

    @classmethod
    def of(cls, fit: LocalFit, raw: Callable[[], Iterable[Floats]], count: int) -> "OmittedColumns":
        """From a function that makes `count` columns afresh, a few at a time."""
        window = fit.window
        remove = window.fixed_effects and window.fixed_effects.remover()

        def blocks() -> Iterator[tuple[slice, Floats]]:
            first = 0
            for columns in raw():
                if remove:
                    remove(columns)
                dense.scale_to_unit(columns, window.root)
                yield slice(first, first + len(columns)), columns
                first += len(columns)

        source = list(blocks()).copy if count * len(window.y) <= _STORED_CELLS else blocks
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

    def bias(self, axis: Floats, threshold: float, apart: int | None = None) -> float:
        """In standard errors of the level with this axis, if significant and harmful; else 0.

        A column that is left out biases the level by its loading on the level's axis times its own
        coefficient. The score test is made along the columns weighted by those loadings, and for
        the column at position `apart`, on its own.
        """
        axis = axis[None] / math.hypot(*axis.tolist())
        window, solution, left = self.fit.window, self.fit.solution, self._left
        weights = np.zeros((2, len(left)))
        np.divide(dense.products(axis, self.inside)[0], left, out=weights[1], where=left > 1e-9)
        if apart is not None:
            weights[:, apart] = weights[1, apart], 0
        directions = self._outside(weights)
        directions *= window.root
        [shifts] = dense.products(solution.dual[None], directions).tolist()
        for along, shift in zip(directions, map(abs, shifts), strict=True):
            if shift and shift > threshold * window.covariance.sandwich(along, solution.dual)[0]:
                level = dense.combine(axis, solution.basis)[0] * window.root
                bias = shift / window.covariance.sandwich(level, solution.dual)[0]
                if bias > calibration.HARMFUL_BIAS:
                    return bias
        return 0.0

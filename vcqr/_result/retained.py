"""The few columns of the data that a result keeps, so that it can fit quantile curves later."""

from collections.abc import Iterator, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import issparse

from vcqr._execution.grid import estimate_grid
from vcqr._input.data import Data
from vcqr._input.encoding import plain_encoding
from vcqr._input.profiles import ProfileReader
from vcqr._method.margins import central_curve
from vcqr._method.options import Options
from vcqr._method.output import Estimate
from vcqr._method.problem import Problem
from vcqr._method.setup import set_up, with_targets
from vcqr._storage import Stored
from vcqr._types import Array, Floats

_OPTIONS = ("covariance", "kernel", "bias_correction", "tuning")


@dataclass(frozen=True, eq=False)
class Retained(Stored):
    """The data, with only the targets and the selected controls in X.

    Attributes:
        settings: The bandwidth as it was given, and the fields of `Options` that a fit needs.
        fitted: For each target, its first stage's fitted values; none with a censored response.
    """

    data: Data
    settings: Mapping[str, Any]
    reader: ProfileReader
    points: Floats
    fitted: Sequence[Floats] = ()

    @classmethod
    def of(
        cls,
        data: Data,
        problem: Problem,
        bandwidth: Any,
        points: Floats,
        grid: Array,
        fitted: list[Floats],
    ) -> "Retained":
        """It shares no memory with the user's arrays."""
        used = chain(*(estimate.support.tolist() for estimate in grid.flat))
        columns = [*problem.targets, *sorted({*used, *problem.kept} - {*problem.targets})]
        settings = {name: getattr(problem.options, name) for name in _OPTIONS}
        settings |= {
            "bandwidth": bandwidth,
            "adjust": "auto" if problem.options.adjusts else "linear",
        }
        copies = {name: copy(getattr(data, name)) for name in ("y", "index", "time")}
        few = _with_covariates(replace(data, **copies), data.X[:, columns])
        return cls(few, settings, ProfileReader.of(data.encoding, columns), points, fitted)

    def effects(self, quantiles: Floats, controls: list[int], kept: list[int]) -> Array:
        """The estimates for these columns of X as targets, (quantiles, points, controls)."""
        problem = with_targets(self._set_up(self.data), self.data, controls, kept)
        return estimate_grid(problem, self.points, quantiles, 1, False)[0]

    def central_curves(
        self, quantiles: Floats, given: Sequence[int], effects: Floats
    ) -> Iterator[tuple[Estimate, Floats]]:
        """`central_curve` at each quantile. The first stages stand in for any nonlinear terms."""
        X = self.data.X
        added = np.nan_to_num(np.transpose([0 * self.data.y, *self.fitted]))
        X = sparse.hstack([X, sparse.csr_array(added)], "csr") if issparse(X) else np.c_[X, added]
        problem = self._set_up(_with_covariates(self.data, X))
        for tau, own in zip(quantiles.tolist(), effects, strict=True):
            yield from central_curve(problem, tau, self.points, given, own)

    def _set_up(self, data: Data) -> Problem:
        settings = dict(self.settings)
        return set_up(data, settings.pop("bandwidth"), Options(**settings))


def _with_covariates(data: Data, X: Any) -> Data:
    encoding = plain_encoding(X.shape[1])
    return replace(data, X=X, names=encoding.names, encoding=encoding)

"""The few columns of the data that a result keeps, so that it can fit quantile curves later."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from vcqr._geometry.base import as_point
from vcqr._input.data import Data
from vcqr._input.encoding import plain_encoding
from vcqr._input.profiles import ProfileReader
from vcqr._method.margins import central_curve
from vcqr._method.options import Options
from vcqr._method.output import Estimate
from vcqr._method.setup import set_up
from vcqr._storage import Stored
from vcqr._types import Floats, Positions


@dataclass(frozen=True, eq=False)
class Retained(Stored):
    """The data, with only the targets, the selected controls and the targets' predictions in X.

    `settings` has the bandwidth as it was given, and the fields of `Options` that a fit needs.
    """

    data: Data
    settings: Mapping[str, Any]
    reader: ProfileReader
    points: Floats

    @classmethod
    def of(
        cls,
        data: Data,
        targets: Sequence[int],
        points: Floats,
        grid: NDArray[np.object_],
        predictions: list[Floats],
        settings: Mapping[str, Any],
    ) -> "Retained":
        supports = (estimate.support for estimate in grid.ravel())
        used = np.setdiff1d(np.concatenate([np.empty(0, np.intp), *supports]), targets)
        few = _with_columns(data, np.r_[targets, used], predictions)
        return cls(few, settings, ProfileReader.of(data.encoding, targets), points)

    def central_curves(
        self, quantiles: Floats, given: Sequence[int], effects: Floats
    ) -> Iterator[tuple[Estimate, Floats]]:
        """`central_curve` at each quantile. `given` has positions among the targets."""
        settings, points = dict(self.settings), list(map(as_point, self.points))
        problem = set_up(self.data, [], [], settings.pop("bandwidth"), Options(**settings))
        for tau, own in zip(quantiles.tolist(), effects, strict=True):
            yield from central_curve(problem, tau, points, given, own)


def _with_columns(data: Data, columns: Positions, added: list[Floats]) -> Data:
    """A copy that shares no memory with the user's arrays. It has at least one column."""
    X: Any = data.X[:, columns.astype(np.intp)]
    if extra := added or [np.zeros(len(data.y))] * (not len(columns)):
        block = np.transpose(extra)
        X = (
            sparse.hstack([X, sparse.csr_array(block)], "csr")
            if sparse.issparse(X)
            else np.hstack([X, block])
        )
    encoding = plain_encoding(X.shape[1])
    time = None if data.time is None else data.time.copy()
    data = replace(data, y=data.y.copy(), index=data.index.copy(), time=time)
    return replace(data, X=X, names=encoding.names, encoding=encoding)

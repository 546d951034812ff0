"""The few columns of the data that a result keeps, so that it can fit quantile curves later."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from vcqr._geometry.base import as_point
from vcqr._input.data import Data
from vcqr._input.encoding import plain_encoding
from vcqr._input.profiles import ProfileReader
from vcqr._method.margins import Cell, quantile_curves
from vcqr._method.options import Options
from vcqr._method.problem import Problem, Roles
from vcqr._method.setup import set_up
from vcqr._storage import Stored
from vcqr._types import Floats, Positions


@dataclass(frozen=True, eq=False)
class Retained(Stored):
    """The data, with only the targets, the selected controls and the targets' predictions in X.

    Attributes:
        settings: The bandwidth as it was given, and the fields of `Options` that a fit needs.
        controls: For each (quantile, point), positions in `data.X`, whose first are the targets.
        bandwidths: For each, the least of the effects' windows.
    """

    data: Data
    settings: Mapping[str, Any]
    reader: ProfileReader
    points: Floats
    controls: NDArray[np.object_]
    bandwidths: Floats

    @classmethod
    def of(
        cls,
        data: Data,
        problem: Problem,
        fits: Sequence[Sequence[Roles]],
        points: Floats,
        grid: NDArray[np.object_],
        settings: Mapping[str, Any],
    ) -> "Retained":
        targets, supports = problem.targets, [one.support for one in grid.ravel().tolist()]
        used = np.setdiff1d(np.concatenate([np.empty(0, np.intp), *supports]), targets)
        added: dict[bytes, tuple[int, Floats]] = {}
        controls, bandwidths = np.empty(grid.shape[:2], object), np.empty(grid.shape[:2])
        for row, own in enumerate(fits):
            predicted = {}
            for target, one in (pair for roles in own for pair in roles.predictions.items()):
                if any(estimate.adjusted for estimate in grid[row, :, targets.index(target)]):
                    entry = len(used) + len(added), one.control
                    predicted[target] = added.setdefault(one.control.tobytes(), entry)[0]
            for point, estimates in enumerate(grid[row]):
                union = {one for estimate in estimates for one in estimate.support.tolist()}
                pairs = zip(targets, estimates, strict=True)
                extra = {predicted[target] for target, estimate in pairs if estimate.adjusted}
                positions = [*used.searchsorted(sorted(union - {*targets})), *sorted(extra)]
                controls[row, point] = len(targets) + np.array(positions, dtype=np.intp)
                bandwidths[row, point] = min((one.bandwidth for one in estimates), default=np.inf)
        reader = ProfileReader.of(data.encoding, targets)
        few = _with_columns(data, np.r_[targets, used], [values for _, values in added.values()])
        return cls(few, settings, reader, points, controls, bandwidths)

    def fit(
        self, quantiles: Floats, profiles: Sequence[Mapping[int, float]]
    ) -> NDArray[np.object_]:
        """An `Estimate` for each of (quantiles, points, profiles)."""
        settings, targets = dict(self.settings), self.reader.targets
        bandwidth = settings.pop("bandwidth")
        problem = set_up(self.data, list(range(len(targets))), [], bandwidth, Options(**settings))
        profiles = [{targets.index(k): value for k, value in one.items()} for one in profiles]
        grid = np.empty((*self.controls.shape, len(profiles)), dtype=object)
        for row, tau in enumerate(quantiles.tolist()):
            parts = zip(self.points, self.controls[row], self.bandwidths[row], strict=True)
            cells = [Cell(as_point(point), own.tolist(), width) for point, own, width in parts]
            grid[row] = list(quantile_curves(problem, tau, cells, profiles))
        return grid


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

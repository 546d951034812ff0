"""The geometry that an index calls for."""

import numpy as np

from vcqr._geometry.base import Geometry
from vcqr._geometry.circle import Circle
from vcqr._geometry.line import Line, NoIndex
from vcqr._geometry.plane import Plane
from vcqr._input.data import Data
from vcqr._input.plane_scale import PlaneScale
from vcqr._types import Floats


def geometry_of(data: Data, weights: Floats | None, kernel: str) -> Geometry:
    weights, scale = np.ones(len(data.y)) if weights is None else weights, data.index_scale
    rows = np.flatnonzero(weights)
    parts = rows, data.index[rows], weights[rows], kernel
    if isinstance(scale, PlaneScale):
        return Plane(*parts, scale).arranged()
    if scale.period is not None:
        return Circle(*parts, scale).cut(data.y[rows]).arranged()
    return (Line if data.has_index else NoIndex)(*parts, scale).arranged()

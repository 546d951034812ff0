"""The geometry that an index calls for."""

from vcqr._geometry.base import Geometry
from vcqr._geometry.circle import Circle
from vcqr._geometry.line import Line, NoIndex
from vcqr._geometry.plane import Plane
from vcqr._input.data import Data
from vcqr._input.plane_scale import PlaneScale
from vcqr._types import Floats


def geometry_of(data: Data, weights: Floats | None, kernel: str) -> Geometry:
    if isinstance(data.index_scale, PlaneScale):
        return Plane.over(data.index, weights, kernel, data.index_scale)
    if data.index_scale.period is not None:
        return Circle.around(data.index, weights, kernel, data.index_scale, data.y)
    return (Line if data.has_index else NoIndex).over(data.index, weights, kernel, data.index_scale)

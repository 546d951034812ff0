"""How the rows lie among a result's points, which sets each point's weight in an average."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import Delaunay, QhullError

from vcqr._input.metric import unwrap
from vcqr._input.plane_scale import PlaneScale, Scale
from vcqr._storage import Stored
from vcqr._types import Floats, Positions

# A lattice has two equally good triangulations of each cell. This picks one, not rounding error.
_SHEAR = np.array([[1, 0], [1e-3, 1]])
_ON_EDGE = 1e-9
_CLOSED = 2.1  # Points go all around a cycle if no gap is this many times as wide as any other.


@dataclass(frozen=True, eq=False)
class IndexSpread(Stored):
    """For one index.

    Attributes:
        points: The distinct points, ascending, in the numbers of the index's scale.
        at_points: The share of the rows' weight that lies exactly at each.
        between: The share strictly between each point and the next, and `centres`, its mean index.
        period: Of a cycle. The points then start after their widest gap, and if they go all around,
            end with the first one again.
    """

    points: Floats
    at_points: Floats
    between: Floats
    centres: Floats
    period: float | None = None

    @classmethod
    def of(
        cls, index: Floats, weights: Floats, points: Floats, period: float | None = None
    ) -> "IndexSpread":
        points, shares = np.unique(points), weights / weights.sum()
        if period is not None:
            points = _unrolled(points, period)
            index = points[0] + period * (np.round((index - points[0]) / period, 8) % 1)
            nearest = points[(points[:-1] + np.diff(points) / 2).searchsorted(index)]
            index = np.where(np.abs(index - nearest) < 1e-7 * period, nearest, index)
        place = points.searchsorted(index, "left") + points.searchsorted(index, "right")
        mass = np.bincount(place, shares, 2 * len(points) + 1).astype(np.float64)
        moment = np.bincount(place, shares * index, len(mass))
        centres = moment[2:-1:2] / np.maximum(mass[2:-1:2], 1e-300)
        return cls(points, mass[1::2], mass[2:-1:2], centres.clip(points[:-1], points[1:]), period)

    def weights(self, used: Positions) -> Floats:
        """A row between two used points shares its weight out as a line through them would."""
        places = np.concatenate([self.points, self.centres])
        mass = np.concatenate([self.at_points, self.between])
        knots = self.points[used]
        inside = (knots[0] <= places) & (places <= knots[-1])
        position = np.interp(places[inside], knots, np.arange(len(knots)))
        below = np.floor(position).astype(np.intp)
        upper = mass[inside] * (position - below)
        weights = np.zeros(len(knots) + 1)
        np.add.at(weights, below, mass[inside] - upper)
        np.add.at(weights, below + 1, upper)
        return weights[:-1]


@dataclass(frozen=True, eq=False)
class PlaneSpread(Stored):
    """For two indices.

    Attributes:
        points: The distinct points, (count, 2), in the numbers of the index's scale.
        masses: The shares of the rows' weight in each triangle of points, or exactly at a point.
        centres: The mean place of each of those, on the points' unwrapped map.
        longitude: The axis that wraps around, if there is one.
    """

    points: Floats
    masses: Floats
    centres: Floats
    longitude: int | None = None

    @classmethod
    def of(
        cls, index: Floats, weights: Floats, points: Floats, longitude: int | None = None
    ) -> "PlaneSpread":
        points = np.unique(points, axis=0)
        index = unwrap(index, longitude, beside=points)
        cells, corners, coordinates = _locate(unwrap(points, longitude), index)
        inside = cells >= 0
        nearest = corners[np.arange(len(cells)), coordinates.argmax(axis=1)]
        cells = np.where(coordinates.max(axis=1) > 1 - _ON_EDGE, nearest, len(points) + cells)
        cells, shares = np.unique(cells[inside], return_inverse=True)[1], weights / weights.sum()
        masses = np.bincount(cells, shares[inside]).astype(np.float64)
        moments = [np.bincount(cells, (shares * axis)[inside]) for axis in index.T]
        return cls(points, masses, np.transpose(moments) / masses[:, None], longitude)

    def weights(self, used: Positions) -> Floats:
        """A row among three used points shares its weight out as a plane through them would."""
        points = unwrap(self.points, self.longitude)[used]
        cells, corners, coordinates = _locate(points, self.centres)
        shares = coordinates * (self.masses * (cells >= 0))[:, None]
        return np.bincount(corners.ravel(), shares.ravel(), len(used)).astype(np.float64)


def spread_of(
    index: Floats, weights: Floats, points: Floats, scale: Scale
) -> IndexSpread | PlaneSpread:
    if isinstance(scale, PlaneScale):
        return PlaneSpread.of(index, weights, points, scale.longitude)
    return IndexSpread.of(index, weights, points, scale.period)


def _unrolled(points: Floats, period: float) -> Floats:
    points = points[np.unique(np.round(points / period, 8) % 1, return_index=True)[1]] % period
    points.sort()
    gaps = np.diff(points, append=points[0] + period)
    if len(points) > 2 and gaps.max() < _CLOSED * np.sort(gaps)[-2]:
        return np.append(points, points[0] + period)
    first = int(gaps.argmax()) + 1
    return np.append(points[first:], points[:first] + period * (first < len(points)))


def _locate(points: Floats, places: Floats) -> tuple[Positions, Positions, Floats]:
    """For each place: its triangle of points or -1, their positions, and their shares in it."""
    origin, extent = points.min(axis=0), np.maximum(np.ptp(points, axis=0), 1e-300)
    try:
        mesh = Delaunay((points - origin) / extent @ _SHEAR)
    except (QhullError, ValueError):  # The points lie on a line, and so enclose nothing.
        count = len(places)
        return np.full(count, -1), np.zeros((count, 3), dtype=np.intp), np.zeros((count, 3))
    places = np.einsum("ij,jk->ik", (places - origin) / extent, _SHEAR)
    cells = mesh.find_simplex(places, tol=_ON_EDGE)
    maps = mesh.transform[cells]
    shares = np.einsum("ijk,ik->ij", maps[:, :2], places - maps[:, 2])
    shares = np.where(cells[:, None] < 0, 0, np.column_stack([shares, 1 - shares.sum(axis=1)]))
    return cells, mesh.simplices[cells], shares.clip(0, 1)

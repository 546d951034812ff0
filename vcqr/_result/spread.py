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
_SLACK = 1e-8  # of the index's range: a row this near to a point or an edge is on it
_CLOSED = 2.1  # Points go all around a cycle if no gap is this many times as wide as any other.


@dataclass(frozen=True, eq=False)
class Spread(Stored):
    """The rows' places in the numbers of the index's scale, and their shares of the weight.

    Earlier results have the mean place of the rows at each point, and of those between points.
    """

    centres: Floats
    masses: Floats

    def _restored(self) -> None:
        if "between" in (old := vars(self)):
            masses = np.r_[old.pop("at_points"), old.pop("between")]
            old.update(centres=np.r_[old["points"], self.centres], masses=masses)

    @property
    def _slack(self) -> Floats:
        return _SLACK * np.ptp(self.centres, axis=0)

    def within(self, start: Floats, length: Floats, period: Floats) -> "Spread":
        """The rows in a range along each axis, whose period may be infinite."""
        inside = (self.centres - start + self._slack) % period <= length + 2 * self._slack
        return Spread(self.centres, self.masses * inside.reshape(len(inside), -1).all(axis=1))

    def weights(self, points: Floats, scale: Scale) -> Floats:
        """Each row shares its weight out among the points around it, as interpolation would."""
        if isinstance(scale, PlaneScale):
            places = unwrap(self.centres, scale.longitude, beside=points)
            corners, shares = _in_triangles(unwrap(points, scale.longitude), places)
        else:
            order, knots = in_order(points, scale.period)
            offsets = (self.centres - knots[0] + self._slack) % (scale.period or np.inf)
            position = np.interp(offsets - self._slack, knots - knots[0], np.arange(len(knots)))
            corners = order[np.c_[np.floor(position), np.ceil(position)].astype(np.intp)]
            shares = np.c_[1 - position % 1, position % 1]
            shares[offsets > np.ptp(knots) + 2 * self._slack] = 0
        weights = (shares * self.masses[:, None]).ravel()
        return np.bincount(corners.ravel(), weights, len(points)).astype(float)


def in_order(points: Floats, period: float | None) -> tuple[Positions, Floats]:
    """Their positions from the first to the last, and their values, which then ascend.

    On a cycle they start after their widest gap. If they go all around, the first comes twice.
    """
    order = np.argsort(phases := points % period if period else points)
    if not period:
        return order, points[order]
    gaps = np.diff(phases[order], append=phases.min() + period)
    closed = len(points) > 2 and gaps.max() < _CLOSED * np.sort(gaps)[-2]
    turns, places = np.divmod(
        np.arange(len(points) + closed) + (0 if closed else gaps.argmax() + 1), len(points)
    )
    return order[places], phases[order[places]] + period * turns


def _in_triangles(points: Floats, places: Floats) -> tuple[Positions, Floats]:
    """For each place, the three points around it and their shares, which are 0 if it is outside."""
    origin, extent = points.min(axis=0), np.maximum(np.ptp(points, axis=0), 1e-300)
    try:
        mesh = Delaunay((points - origin) / extent @ _SHEAR)
    except (QhullError, ValueError):  # The points lie on a line, and so enclose nothing.
        return np.zeros(places.shape, dtype=np.intp), np.zeros(places.shape)
    places = np.einsum("ij,jk->ik", (places - origin) / extent, _SHEAR)
    cells = mesh.find_simplex(places, tol=_SLACK)
    maps = mesh.transform[cells]
    shares = np.einsum("ijk,ik->ij", maps[:, :2], places - maps[:, 2])
    shares = np.where(cells[:, None] < 0, 0, np.c_[shares, 1 - shares.sum(axis=1)])
    return mesh.simplices[cells], shares.clip(0, 1)

"""Distance over two index columns. Places are (count, 2), in the columns' own numbers."""

import math
from dataclasses import dataclass
from typing import ClassVar, TypeAlias

import numpy as np

from vcqr._storage import Stored
from vcqr._types import Floats, Point

_EARTH_RADIUS = 6371.0088  # the mean, in kilometres
_CLEAR_GAP = 60  # degrees of longitude by which the gap outside a map exceeds any within it


def unwrap(places: Floats, longitude: int | None, beside: Floats | None = None) -> Floats:
    """Add whole turns to the longitudes, so that the map of `places`, or of `beside`, is unbroken.

    The globe is cut in the widest gap between the map's meridians. If no gap stands out, as on a
    map of the world, it is cut opposite the middle of the longitudes as they are written.
    """
    if longitude is None:
        return places
    written = (places if beside is None else beside)[:, longitude]
    centre = (written.min() + written.max()) / 2
    meridians = np.unique(written % 360)
    gaps = np.diff(meridians, append=meridians[0] + 360)
    rivals = np.append(np.delete(gaps, gaps.argmax()), 0)
    if gaps.max() > _CLEAR_GAP + max(rivals.max(), 360 - np.ptp(written)):
        centre = (meridians[gaps.argmax()] + gaps.max() / 2 + 270) % 360 - 90
    places = places.copy()
    places[:, longitude] -= 360 * np.round((places[:, longitude] - centre) / 360)
    return places


@dataclass(frozen=True, eq=False)
class Flat(Stored):
    """Euclidean distance, once each axis is divided by its unit."""

    units: Floats

    longitude: ClassVar[None] = None

    def embed(self, places: Floats) -> Floats:
        """Coordinates for a k-d tree. No distance is longer in them than it is here."""
        return places / self.units

    def offsets(self, places: Floats, point: Point) -> Floats:
        """(2, count) steps from the point, whose lengths are the distances."""
        return np.ascontiguousarray(((places - point) / self.units).T)

    def units_at(self, point: Point) -> Floats:
        """How far a distance of 1 goes along each axis."""
        return self.units


@dataclass(frozen=True, eq=False)
class Globe(Stored):
    """Kilometres along great circles. The axes are in degrees, and this one is the longitude."""

    longitude: int

    def embed(self, places: Floats) -> Floats:
        east, north = np.radians(places.T[self._order])
        directions = np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)
        return _EARTH_RADIUS * np.stack(directions, axis=-1)

    def offsets(self, places: Floats, point: Point) -> Floats:
        """By the azimuthal equidistant projection, which keeps distances and bearings."""
        east, north = np.radians((places - point).T[self._order])
        origin = math.radians(point[1 - self.longitude])
        turned = 2 * np.cos(origin + north) * np.sin(east / 2) ** 2
        steps = np.array(
            [np.cos(origin + north) * np.sin(east), np.sin(north) + math.sin(origin) * turned]
        )
        sine = np.hypot(*steps)
        angle = np.arctan2(sine, np.cos(north) - math.cos(origin) * turned)
        bearings = np.where(sine > 0, steps / np.maximum(sine, 1e-300), [[0], [1]])
        return (_EARTH_RADIUS * angle * bearings)[self._order]

    def units_at(self, point: Point) -> Floats:
        parallel = math.cos(math.radians(point[1 - self.longitude]))
        return np.degrees([1 / parallel, 1])[self._order] / _EARTH_RADIUS

    @property
    def _order(self) -> list[int]:
        return [self.longitude, 1 - self.longitude]


Metric: TypeAlias = Flat | Globe

"""The part of the Earth that a grid covers."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bcdg_core.grids.geometry import Geometry


class Box(NamedTuple):
    """Degrees. A box whose west is greater than its east crosses the date line."""

    west: float
    south: float
    east: float
    north: float

    @property
    def width(self) -> float:
        return (self.east - self.west) % 360 or 360.0

    def lattice(self, count: int = 101) -> tuple[NDArray, NDArray]:
        """(latitude, longitude) of points all over the box, its edges included."""
        lats = np.linspace(self.south, self.north, count)
        lat, lon = np.meshgrid(lats, self.west + np.linspace(0, self.width, count))
        return lat, lon


def lattice(geometry: Geometry, count: int = 101) -> tuple[NDArray, NDArray]:
    """(latitude, longitude) of points all over a grid, its edges included."""
    columns = np.linspace(0, geometry.columns - 1, count)
    return geometry.place(columns, np.linspace(0, geometry.rows - 1, count)[:, None])


def overlap(one: Geometry, other: Geometry) -> bool:
    pairs = (one, other), (other, one)
    return any(outer.covers(*outer.position(*lattice(inner))).any() for outer, inner in pairs)


def bounding_boxes(geometry: Geometry, margin: float = 1.0) -> list[Box]:
    """Whole degrees around a grid: one box, or one on each side of the date line."""
    lat, lon = lattice(geometry)
    south, north = max(math.floor(lat.min() - margin), -90), min(math.ceil(lat.max() + margin), 90)
    for pole in (90, -90):
        if geometry.covers(*geometry.position(pole, 0)):
            return [Box(-180, min(south, pole), 180, max(north, pole))]
    middle = lon[len(lon) // 2, len(lon) // 2]
    lon = middle + (lon - middle + 180) % 360 - 180
    west, east = math.floor(lon.min() - margin), math.ceil(lon.max() + margin)
    turns = [(max(west + turn, -180), min(east + turn, 180)) for turn in (360, 0, -360)]
    return [Box(left, south, right, north) for left, right in turns if left < right]

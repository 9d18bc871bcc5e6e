"""The values of a model's fields at a fixed set of places, with winds turned to the north."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bcdg_core.grids import Geometry
from bcdg_core.grids.grib_keys import grib_values
from bcdg_core.grids.sampling import bilinear
from bcdg_core.io.model.inventory import Entry
from bcdg_core.io.model.mesh import mesh_of, true_north, winds_follow_grid, wraps


@dataclass(frozen=True)
class Placement:
    """Places on one grid."""

    columns: NDArray
    rows: NDArray
    wraps: bool = False  # the first column follows the last
    north: tuple[NDArray | float, NDArray | float] = (0.0, 1.0)  # along the winds' u and v

    def sample(self, values: NDArray) -> NDArray:
        """Bilinear values of a south-to-north field; NaN off the grid."""
        if self.wraps:
            values = np.column_stack([values, values[:, 0]])
        return bilinear(values, self.columns, self.rows)

    def earth_relative(self, u: NDArray, v: NDArray) -> tuple[NDArray, NDArray]:
        sin, cos = self.north
        return u * cos - v * sin, u * sin + v * cos


def place(handle: int, lat: NDArray, lon: NDArray) -> Placement:
    """Places on the grid of an ecCodes message."""
    mesh = mesh_of(handle)
    columns, rows = mesh.position(lat, lon)
    if isinstance(mesh, Geometry) and winds_follow_grid(handle):
        with np.errstate(invalid="ignore"):
            return Placement(columns, rows, north=true_north(mesh, columns, rows))
    return Placement(columns, rows, wraps(mesh))


class Sampler:
    """Places of any shape. Where they fall is worked out once for each grid."""

    def __init__(self, lat: ArrayLike, lon: ArrayLike) -> None:
        self._lat, self._lon = np.asarray(lat, dtype=float), np.asarray(lon, dtype=float)
        self._placements: dict[bytes, Placement] = {}

    def values(self, entry: Entry) -> NDArray:
        """In the file's unit, and NaN off the model's grid."""
        values, placement = self._decode(entry)
        return placement.sample(values)

    def wind(self, u: Entry, v: Entry) -> tuple[NDArray, NDArray]:
        """Towards the east and the north, in m/s."""
        values, placement = self._decode(u)
        return placement.earth_relative(placement.sample(values), self.values(v))

    def _decode(self, entry: Entry) -> tuple[NDArray, Placement]:
        with entry.handle() as handle:
            if entry.grid not in self._placements:
                self._placements[entry.grid] = place(handle, self._lat, self._lon)
            return grib_values(handle), self._placements[entry.grid]

"""A grid with its terrain and masks, and fields on it."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from bcdg_core.base.elements import Element
from bcdg_core.base.errors import InputError
from bcdg_core.base.times import utc
from bcdg_core.grids.geometry import Geometry

# MDL's surface codes
OCEAN, INLAND_WATER, LAND = 0, 3, 9

MAX_POINTS = 25_000_000  # eight times CONUS at 2.5 km


def check_size(rows: int, columns: int, limit: int = MAX_POINTS) -> None:
    if rows * columns > limit:
        raise InputError(f"{columns:,} x {rows:,} points are more than the limit of {limit:,}")


@dataclass(frozen=True, eq=False)
class Grid:
    name: str
    area: str  # published under AR.<area>
    geometry: Geometry
    terrain: NDArray[np.float32]  # metres
    surface: NDArray[np.uint8]
    in_domain: NDArray[np.bool_]
    credit: str = ""  # that the terrain's makers ask for

    @property
    def spacing_km(self) -> float:
        return self.geometry.spacing_m / 1000

    def part(self, rows: slice, columns: slice, geometry: Geometry) -> "Grid":
        """Some of the points, which lie as `geometry` says."""
        layers: tuple[NDArray, ...] = self.terrain, self.surface, self.in_domain
        terrain, surface, in_domain = (layer[rows, columns].copy() for layer in layers)
        return Grid(self.name, self.area, geometry, terrain, surface, in_domain, self.credit)

    def field(
        self, values: NDArray[np.float32], element: Element, time: datetime | None = None
    ) -> xr.DataArray:
        """Label an array with its element, units, projection and valid time."""
        return labelled(values, element, self.geometry, time)


def datetime64(time: datetime) -> np.datetime64:
    """A UTC time as xarray holds it."""
    return np.datetime64(time.replace(tzinfo=None), "ns")


def labelled(
    values: NDArray, element: Element, geometry: Geometry, time: datetime | None
) -> xr.DataArray:
    coords = geometry.coordinates() | ({"time": datetime64(utc(time))} if time else {})
    return xr.DataArray(values, coords, ("y", "x"), element.name, element.attrs)

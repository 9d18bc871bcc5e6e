"""Where the points of others' maps lie: a model's, or an elevation model's."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Self

import numpy as np
import pyproj
from numpy.typing import ArrayLike, NDArray

from bcdg_core.base.errors import InputError
from bcdg_core.grids.geometry import (
    DEGREE_DECIMALS,
    NDFD_EARTH_RADIUS_M,
    Box,
    Geometry,
    signed_longitude,
)
from bcdg_core.grids.sampling import bilinear

DEGREES = "EPSG:4326"
_FAR = 1e6  # rows or columns beyond the edge, up to which positions go on evenly


@dataclass(frozen=True)
class Mesh:
    """Rows and columns on any map projection, or of latitude and longitude."""

    crs: str  # as pyproj reads it
    x: tuple[float, ...]  # of the columns' middles, rising or falling
    y: tuple[float, ...]

    @classmethod
    def of(cls, crs: str, x: ArrayLike, y: ArrayLike) -> "Mesh":
        x, y = np.asarray(x, float), np.asarray(y, float)
        if not all(len(axis) > 1 and abs(np.sign(np.diff(axis)).mean()) == 1 for axis in (x, y)):
            raise InputError("the coordinates do not run steadily in one direction")
        return _shared(cls(crs, tuple(x.tolist()), tuple(y.tolist())))

    @classmethod
    def on(cls, geometry: Geometry) -> "Mesh":
        return cls.of(geometry.proj.srs, geometry.x_m, geometry.y_m)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.y), len(self.x)

    @cached_property
    def system(self) -> pyproj.CRS:
        return pyproj.CRS(self.crs)

    @cached_property
    def spacing_m(self) -> float:
        step = abs(self.x[-1] - self.x[0]) / (len(self.x) - 1)
        step *= self.system.axis_info[0].unit_conversion_factor  # to metres or radians
        return round(step * (NDFD_EARTH_RADIUS_M if self.system.is_geographic else 1), 3)

    @cached_property
    def wraps(self) -> bool:
        """Whether the first column follows the last."""
        step = abs(self.x[-1] - self.x[0]) / (len(self.x) - 1)
        return self.system.is_geographic and abs(len(self.x) - 360 / step) < 0.1

    @cached_property
    def _projection(self) -> pyproj.Transformer:
        # Stations are placed by GPS. To a weather grid's sphere, PROJ passes degrees unchanged.
        return pyproj.Transformer.from_crs(DEGREES, self.system, always_xy=True)

    def position(self, lat: ArrayLike, lon: ArrayLike) -> tuple[NDArray, NDArray]:
        """Fractional (column, row) of each place, on the mesh or off it."""
        x, y = self._projection.transform(np.asarray(lon, float), np.asarray(lat, float))
        if self.system.is_geographic:
            opposite = (self.x[0] + self.x[-1]) / 2 - 180
            x = (x - opposite) % 360 + opposite
        return _index(self.x, x), _index(self.y, y)

    def place(self, column: ArrayLike, row: ArrayLike) -> tuple[NDArray, NDArray]:
        """(latitude, longitude) of fractional positions."""
        x = np.interp(np.asarray(column), *_extended(self.x))
        y = np.interp(np.asarray(row), *_extended(self.y))
        x, y = np.broadcast_arrays(x, y)
        return self._projection.transform(x, y, direction="INVERSE")[::-1]

    def covers(self, column: NDArray, row: NDArray) -> NDArray[np.bool_]:
        """Whether fractional positions lie in the cell of some point."""
        rows, columns = self.shape
        across = self.wraps | (np.abs(2 * column - columns + 1) <= columns)
        return across & (np.abs(2 * row - rows + 1) <= rows)

    def sample(self, values: NDArray, column: NDArray, row: NDArray) -> NDArray:
        """Bilinear values, and NaN off the mesh."""
        if self.wraps:
            return bilinear(np.column_stack([values, values[:, 0]]), column % len(self.x), row)
        return bilinear(values, column, row)

    def north(self, lat: NDArray, lon: NDArray) -> tuple[NDArray, NDArray]:
        """The unit vector to the north at places, along x and y."""
        ends = (
            self._projection.transform(lon, np.clip(lat + step, -90, 90)) for step in (-1e-4, 1e-4)
        )
        (x, y), (x_north, y_north) = ends
        across = (x_north - x) * (np.cos(np.radians(y)) if self.system.is_geographic else 1)
        angle = np.arctan2(across, y_north - y)
        return np.sin(angle), np.cos(angle)

    def box(self) -> Box:
        bounds = min(self.x), min(self.y), max(self.x), max(self.y)
        if self.system.is_geographic and not self.system.is_derived:
            return Box(*bounds)
        return Box(*self._projection.transform_bounds(*bounds, direction="INVERSE"))

    def geometry(self) -> Geometry | None:
        """The same points, if they make a grid that bcdg can work on and GRIB2 can hold."""
        mapping, x, y = self.system.to_cf(), np.sort(self.x), np.sort(self.y)
        try:
            sphere = {"earth_radius": mapping["semi_major_axis"]}
            unplaced = Geometry.from_cf(mapping | sphere, x, y)
        except (InputError, KeyError):
            return None
        lon, lat = self._projection.transform(x[[0, -1]], y[[0, -1]], direction="INVERSE")
        first = round(float(lat[0]), DEGREE_DECIMALS), signed_longitude(float(lon[0]))
        geometry = replace(unplaced, first_lat=first[0], first_lon=first[1])
        last = geometry.position(lat[1], lon[1])
        return geometry if np.allclose(last, (len(x) - 1, len(y) - 1), rtol=0, atol=0.01) else None


@dataclass(frozen=True, eq=False)
class Raster:
    """Values on a mesh, which may be too many to read whole."""

    name: str  # for messages
    mesh: Mesh
    read: Callable[[slice, slice], NDArray]  # these rows and columns, with NaN for missing
    units: str = ""

    @classmethod
    def of(cls, name: str, mesh: Mesh, values: NDArray, units: str = "m") -> Self:
        return cls(name, mesh, lambda *part: values[part], units)


def earth_relative(u: NDArray, v: NDArray, north: tuple[NDArray, NDArray]) -> tuple[NDArray, ...]:
    """The eastward and northward parts of a wind that is given along x and y."""
    sin, cos = north
    return u * cos - v * sin, u * sin + v * cos


@lru_cache(maxsize=16)
def _shared(mesh: Mesh) -> Mesh:
    """One for all the files of a model: a mesh of the HRRR takes 90 kB."""
    return mesh


def _extended(axis: tuple[float, ...]) -> tuple[NDArray, NDArray]:
    """The indices and the coordinates of an axis, with one more far beyond each end."""
    ends = axis[0] - _FAR * (axis[1] - axis[0]), axis[-1] + _FAR * (axis[-1] - axis[-2])
    indices = np.r_[-_FAR, 0 : len(axis), len(axis) - 1 + _FAR]
    return indices, np.r_[ends[0], axis, ends[1]]


def _index(axis: tuple[float, ...], values: NDArray) -> NDArray:
    (indices, coordinates), sign = _extended(axis), np.sign(axis[1] - axis[0])
    return np.interp(sign * values, sign * coordinates, indices, left=np.nan, right=np.nan)

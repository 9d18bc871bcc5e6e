"""Values on any regular map grid, such as an elevation model, and their means over our cells."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pyproj
from numpy.typing import NDArray
from scipy.ndimage import convolve1d

from bcdg_core.base.errors import InputError
from bcdg_core.grids.geometry import DEGREE_DECIMALS, Box, Geometry, signed_longitude
from bcdg_core.grids.sampling import bilinear, fill_from_nearest

# A finer raster is thinned as it is read, so that its size does not matter.
_MOST_SAMPLES_ACROSS_A_CELL = 8
_MOST_SAMPLES = 50_000_000


@dataclass(frozen=True, eq=False)
class Raster:
    name: str  # for messages
    crs: pyproj.CRS
    x: NDArray[np.float64]  # cell centres, rising or falling
    y: NDArray[np.float64]
    read: Callable[[slice, slice], NDArray]  # these rows and columns, with NaN for missing
    units: str = ""

    def __post_init__(self) -> None:
        for axis in (self.x, self.y):
            if len(axis) < 2 or not ((np.diff(axis) > 0).all() or (np.diff(axis) < 0).all()):
                raise InputError("the coordinates do not run steadily in one direction")

    @classmethod
    def on_geometry(cls, name: str, geometry: Geometry, values: NDArray, units: str = "") -> Self:
        crs = geometry.proj.crs
        return cls(name, crs, geometry.x_m, geometry.y_m, lambda *part: values[part], units)

    @cached_property
    def _projection(self) -> pyproj.Transformer:
        # Stations are placed by GPS. To a weather grid's sphere, PROJ passes degrees unchanged.
        return pyproj.Transformer.from_crs("EPSG:4326", self.crs, always_xy=True)

    def position(self, lat: NDArray, lon: NDArray) -> tuple[NDArray, NDArray]:
        """Fractional (column, row) of each place, and NaN off the raster."""
        x, y = self._projection.transform(lon, lat)
        if self.crs.is_geographic:
            west = _with_edges(self.x).min()
            x = (x - west) % 360 + west
        return _index(self.x, x), _index(self.y, y)

    def _place(self, x: NDArray | float, y: NDArray | float) -> tuple[NDArray, NDArray]:
        lon, lat = self._projection.transform(x, y, direction="INVERSE")
        return lat, lon

    def box(self) -> Box:
        x, y = self.x, self.y
        if self.crs.is_geographic and not self.crs.is_derived:
            return Box(x.min(), y.min(), x.max(), y.max())
        bounds = x.min(), y.min(), x.max(), y.max()
        return Box(*self._projection.transform_bounds(*bounds, direction="INVERSE"))

    def geometry(self) -> Geometry | None:
        """The raster's own points, if they make a grid that bcdg can work on and GRIB2 can hold."""
        mapping, x, y = self.crs.to_cf(), np.sort(self.x), np.sort(self.y)
        try:
            unplaced = Geometry.from_cf(
                mapping | {"earth_radius": mapping["semi_major_axis"]}, x, y
            )
        except (InputError, KeyError):
            return None
        lat, lon = self._place(x[[0, -1]], y[[0, -1]])
        first_lat, first_lon = (
            round(float(lat[0]), DEGREE_DECIMALS),
            signed_longitude(float(lon[0])),
        )
        geometry = replace(unplaced, first_lat=first_lat, first_lon=first_lon)
        last = geometry.position(lat[1], lon[1])
        return geometry if np.allclose(last, (len(x) - 1, len(y) - 1), rtol=0, atol=0.01) else None


class Patch:
    """The part of a raster that lies under a grid."""

    def __init__(self, raster: Raster, geometry: Geometry) -> None:
        self.name, self.places = raster.name, geometry.places()
        column, row = raster.position(*self.places)
        self.covered = np.isfinite(column) & np.isfinite(row)
        if not self.covered.any():
            raise InputError(f"{raster.name}: it covers no part of the grid")
        cell = _cell_width(row), _cell_width(column)
        rows, columns = (
            _span(index[self.covered], width, len(axis))
            for index, width, axis in zip((row, column), cell, (raster.y, raster.x), strict=True)
        )
        count = len(raster.y[rows]) * len(raster.x[columns])
        thinning = math.ceil(math.sqrt(count / _MOST_SAMPLES))
        rows, columns = (slice(s.start, s.stop, s.step * thinning) for s in (rows, columns))

        self.values = np.array(raster.read(rows, columns), np.float32)
        self._cell = cell[0] / rows.step, cell[1] / columns.step
        row, column = (fill_from_nearest(index, ~self.covered) for index in (row, column))
        self._row = np.clip((row - rows.start) / rows.step, 0, self.values.shape[0] - 1)
        self._column = np.clip((column - columns.start) / columns.step, 0, self.values.shape[1] - 1)

    def mean(self, values: NDArray) -> NDArray[np.float64]:
        """Something shaped like `self.values`, averaged over each gridpoint's cell.

        Where the raster is the coarser, that is plain interpolation. A cell that is mostly missing
        is NaN. Beyond the raster, the nearest covered gridpoint's value holds.
        """
        known = ~np.isnan(values)
        total = self._blurred(np.where(known, values, 0))
        share = 1.0 if known.all() else self._blurred(known)
        return total / np.where(np.greater_equal(share, 0.5), share, np.nan)

    def _blurred(self, values: NDArray) -> NDArray[np.float64]:
        values = values.astype(np.float32)
        for axis, width in enumerate(self._cell):
            reach = math.ceil(width / 2 - 0.501)
            if reach > 0:
                weights = np.minimum(width / 2 + 0.5 - np.abs(np.arange(-reach, reach + 1)), 1)
                values = convolve1d(values, weights / weights.sum(), axis=axis, mode="nearest")
        return bilinear(values, self._column, self._row)


def _with_edges(axis: NDArray) -> NDArray:
    return np.concatenate([[1.5 * axis[0] - axis[1] / 2], axis, [1.5 * axis[-1] - axis[-2] / 2]])


def _index(axis: NDArray, values: NDArray) -> NDArray:
    indices, sign = _with_edges(np.arange(len(axis))), np.sign(axis[1] - axis[0])
    return np.interp(sign * values, sign * _with_edges(axis), indices, left=np.nan, right=np.nan)


def _cell_width(index: NDArray) -> float:
    """How many of the raster's rows or columns a typical gridlength spans."""
    widths = np.hypot(np.diff(index, axis=0)[:, 1:], np.diff(index, axis=1)[1:])
    widths = widths[np.isfinite(widths)]
    return float(np.median(widths)) if len(widths) else 1.0


def _span(index: NDArray, cell_width: float, size: int) -> slice:
    start, stop = int(index.min() - cell_width - 1), int(index.max() + cell_width + 2)
    return slice(
        max(start, 0), min(stop, size), math.ceil(cell_width / _MOST_SAMPLES_ACROSS_A_CELL) or 1
    )

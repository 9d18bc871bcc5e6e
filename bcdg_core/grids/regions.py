"""A region that the user names, as a geometry: a new projection, or a window of a grid."""

import math
from dataclasses import dataclass, replace

import numpy as np

from bcdg_core.base.errors import InputError
from bcdg_core.grids.geometry import Box, Geometry, mercator_meridian, signed_longitude
from bcdg_core.grids.grid import Grid, check_size
from bcdg_core.grids.mesh import Raster

DEFAULT_SPACING_KM = 2.5
SPACING_LIMITS_KM = 0.03, 100.0
MAX_SIDE_KM = 12_000  # beyond this, one conformal map distorts distances too much
MIN_SIDE_POINTS = 4
_TROPICS, _POLAR, _NEAR_POLE = 20, 65, 80  # degrees of latitude
_KM_PER_DEGREE = 111.2


@dataclass(frozen=True)
class Rectangle:
    """So many kilometres around a centre."""

    lat: float
    lon: float
    width_km: float
    height_km: float


Region = Box | Rectangle


def geometry_of(raster: Raster, region: Region | None, spacing_km: float | None) -> Geometry:
    """The raster's own points, unless others are asked for or its own will not do."""
    if region is None and spacing_km is None and (own := raster.mesh.geometry()):
        return own
    spacing_km = DEFAULT_SPACING_KM if spacing_km is None else spacing_km
    try:
        return geometry_for(region or raster.mesh.box(), spacing_km)
    except InputError as error:
        raise error if region else InputError(f"{raster.name}, taken whole: {error}") from None


def geometry_for(region: Region, spacing_km: float) -> Geometry:
    """The smallest grid that holds the region, on a projection that is true at its middle."""
    _check(region)
    if not SPACING_LIMITS_KM[0] <= spacing_km <= SPACING_LIMITS_KM[1]:
        raise InputError("the spacing must be from {:g} to {:g} km".format(*SPACING_LIMITS_KM))
    unplaced = _projection(region, round(spacing_km * 1000, 3))
    left, right, bottom, top = _bounds(region, unplaced)
    if not max(right - left, top - bottom) * spacing_km <= MAX_SIDE_KM:
        raise InputError(f"the region is more than {MAX_SIDE_KM:,} km across; choose a smaller one")
    columns, rows = (math.ceil(side - 1e-6) + 1 for side in (right - left, top - bottom))
    _check_shape(rows, columns)
    first = np.array([left + right - columns + 1, bottom + top - rows + 1]) / 2
    x, y = unplaced.origin_m + first * unplaced.spacing_m
    geometry = replace(unplaced, rows=rows, columns=columns).starting_at(float(x), float(y))
    if geometry.projection != "mercator":
        return geometry
    east = float(geometry.place(columns - 1, 0)[1])
    return replace(geometry, central_lon=mercator_meridian(geometry.first_lon, east))


def window_around(region: Region, geometry: Geometry) -> tuple[slice, slice]:
    """The rows and columns that hold the region, as far as there are any."""
    _check(region)
    left, right, bottom, top = _bounds(region, geometry)
    rows, columns = (
        slice(*np.clip([np.floor(low), np.ceil(high) + 1], 0, size).astype(int))
        for low, high, size in zip((bottom, left), (top, right), geometry.shape, strict=True)
    )
    return rows, columns


def cut_window(grid: Grid, region: Region) -> Grid:
    """The grid's own points around the region, as far as the grid goes."""
    rows, columns = window_around(region, grid.geometry)
    in_domain = grid.in_domain[rows, columns]
    if not in_domain.any():
        raise InputError(f"the region lies outside the domain of {grid.name}")
    _check_shape(*in_domain.shape)
    return grid.part(rows, columns, grid.geometry.window(rows, columns))


def _check(region: Region) -> None:
    if isinstance(region, Rectangle):
        if not (abs(region.lat) <= 90 and abs(region.lon) <= 360):
            raise InputError("the centre is a latitude from -90 to 90, then a longitude")
        if not all(0 < side <= MAX_SIDE_KM for side in (region.width_km, region.height_km)):
            raise InputError(f"the size must be above 0 and at most {MAX_SIDE_KM:,} km")
    elif not (
        -90 <= region.south < region.north <= 90 and abs(region.west) + abs(region.east) <= 720
    ):
        raise InputError("the box is west, south, east, north, with south below north")
    elif region.width > 180 and max(-region.south, region.north) < _NEAR_POLE:
        raise InputError(
            f"the box is {region.width:g} degrees wide, from west to east; at most 180"
        )


def _check_shape(rows: int, columns: int) -> None:
    check_size(rows, columns)
    if min(rows, columns) < MIN_SIDE_POINTS:
        raise InputError(
            f"the region is only {columns} x {rows} points; widen it, or lower --spacing-km"
        )


def _projection(region: Region, spacing_m: float) -> Geometry:
    """A grid of one point, at the middle of the region."""
    if isinstance(region, Rectangle):
        lat, lon, half_height = region.lat, region.lon, region.height_km / 2 / _KM_PER_DEGREE
    else:
        lat, lon = (region.south + region.north) / 2, region.west + region.width / 2
        half_height = region.north - lat
    lat, lon = round(float(lat), 2), signed_longitude(round(float(lon), 2))
    geometry = Geometry("lambert", lat, lon, lat, lon, 1, 1, spacing_m)
    if abs(lat) < _TROPICS:
        return replace(geometry, projection="mercator")
    polar = abs(lat) > _POLAR or abs(lat) + half_height >= _NEAR_POLE
    return replace(geometry, projection="polar") if polar else geometry


def _bounds(region: Region, geometry: Geometry) -> tuple[float, float, float, float]:
    """(left, right, bottom, top) in gridlengths."""
    if isinstance(region, Rectangle):
        column, row = geometry.position(region.lat, region.lon)
        half = np.array([-500, 500]) / geometry.spacing_m
        columns, rows = column + half * region.width_km, row + half * region.height_km
    else:
        columns, rows = geometry.position(*region.lattice())
    return columns.min(), columns.max(), rows.min(), rows.max()

"""A geometry as the keys of a GRIB2 message, and back. A handle is ecCodes' own."""

import math
from dataclasses import replace
from functools import partial

import eccodes
import numpy as np
from numpy.typing import NDArray

from bcdg_core.base.errors import InputError
from bcdg_core.grids.geometry import Geometry, mercator_meridian, signed_longitude
from bcdg_core.grids.grid import check_size

_TEMPLATES = {"mercator": 10, "polar": 20, "lambert": 30}
_SOUTH_POLE = 128  # in projectionCentreFlag
_WESTWARD, _NORTHWARD, _BY_COLUMN, _ALTERNATING = 128, 64, 32, 16  # in scanningMode
_MISSING = 1e20  # ecCodes' default, 9999, is a possible height


def grib_keys(geometry: Geometry) -> dict[str, int]:
    """Section 3 of a message, in the order in which the keys must be set."""
    keys = {
        "gridDefinitionTemplateNumber": _TEMPLATES[geometry.projection],
        "shapeOfTheEarth": 1,
        "scaleFactorOfRadiusOfSphericalEarth": 0,
        "scaledValueOfRadiusOfSphericalEarth": round(geometry.earth_radius_m),
        "latitudeOfFirstGridPoint": _latitude(geometry.first_lat),
        "longitudeOfFirstGridPoint": _longitude(geometry.first_lon),
        "resolutionAndComponentFlags": 0,  # winds are earth-relative
        "LaD": _latitude(geometry.true_lat),
        "scanningMode": _NORTHWARD,
    }
    size = {"numberOfDataPoints": geometry.rows * geometry.columns}
    return keys | _projection_keys(geometry) | size


def _projection_keys(geometry: Geometry) -> dict[str, int]:
    step = round(geometry.spacing_m * 1000)
    if geometry.projection == "mercator":
        last_lat, last_lon = geometry.place(geometry.columns - 1, geometry.rows - 1)
        return {
            "Ni": geometry.columns,
            "Nj": geometry.rows,
            "Di": step,
            "Dj": step,
            "latitudeOfLastGridPoint": _latitude(float(last_lat)),
            "longitudeOfLastGridPoint": _longitude(float(last_lon)),
            "orientationOfTheGrid": 0,
        }
    keys = {"Nx": geometry.columns, "Ny": geometry.rows, "Dx": step, "Dy": step}
    keys["projectionCentreFlag"] = _SOUTH_POLE if geometry.true_lat < 0 else 0
    if geometry.projection == "polar":
        return keys | {"orientationOfTheGrid": _longitude(geometry.central_lon)}
    first, second = geometry.true_lats
    return keys | {
        "LoV": _longitude(geometry.central_lon),
        "Latin1": _latitude(first),
        "Latin2": _latitude(second),
        "latitudeOfSouthernPole": _latitude(-90),
        "longitudeOfSouthernPole": 0,
    }


def _latitude(degrees: float) -> int:
    return round(degrees * 1e6)


def _longitude(degrees: float) -> int:
    return round(degrees * 1e6) % 360_000_000


def geometry_from_grib(handle: int) -> Geometry:
    """The geometry of `grib_values(handle)`, whichever corner the message starts from."""
    stated = _stated_geometry(handle)
    mode = eccodes.codes_get_long(handle, "scanningMode")
    x, y = stated.origin_m
    x -= (stated.columns - 1) * stated.spacing_m if mode & _WESTWARD else 0
    y -= 0 if mode & _NORTHWARD else (stated.rows - 1) * stated.spacing_m
    geometry = stated.starting_at(x, y)
    if geometry.projection != "mercator":
        return geometry
    # The stated last point is wrong in some of NOAA's files, so the width comes from the spacing.
    parallel_m = geometry.earth_radius_m * math.cos(math.radians(geometry.true_lat))
    east = geometry.first_lon + math.degrees(geometry.columns * geometry.spacing_m / parallel_m)
    return replace(geometry, central_lon=mercator_meridian(geometry.first_lon, east))


def _stated_geometry(handle: int) -> Geometry:
    number = partial(eccodes.codes_get_double, handle)
    kind = eccodes.codes_get_string(handle, "gridType")
    if kind not in ("lambert", "polar_stereographic", "mercator"):
        raise InputError(f"the grid is {kind}, not Lambert, polar stereographic or Mercator")
    if number("earthIsOblate"):
        raise InputError("the grid is projected from an ellipsoid, not a sphere")
    if not math.isclose(number("DxInMetres"), number("DyInMetres"), rel_tol=1e-5):
        raise InputError("the grid's cells are not square")
    geometry = Geometry(
        "mercator",
        true_lat=round(number("LaDInDegrees"), 6),
        central_lon=0.0,
        first_lat=number("latitudeOfFirstGridPointInDegrees"),
        first_lon=number("longitudeOfFirstGridPointInDegrees"),
        rows=int(number("Ny")),
        columns=int(number("Nx")),
        spacing_m=round(number("DxInMetres"), 3),
        earth_radius_m=number("radius"),
    )
    if kind == "polar_stereographic":
        south = int(number("projectionCentreFlag")) & _SOUTH_POLE
        return replace(
            geometry,
            projection="polar",
            true_lat=-abs(geometry.true_lat) if south else geometry.true_lat,
            central_lon=signed_longitude(number("orientationOfTheGridInDegrees")),
        )
    if kind == "lambert":
        first, second = (round(number(f"Latin{n}InDegrees"), 6) for n in (1, 2))
        return replace(
            geometry,
            projection="lambert",
            true_lat=first,
            second_true_lat=None if second == first else second,
            central_lon=signed_longitude(number("LoVInDegrees")),
        )
    return geometry


def lat_lon_axes(handle: int) -> tuple[NDArray, float, float] | None:
    """The latitudes, west edge and step in longitude of `grib_values`; None if it is projected."""
    kind = eccodes.codes_get_string(handle, "gridType")
    if kind not in ("regular_ll", "regular_gg"):
        return None
    (first, last), (west, east) = (
        [eccodes.codes_get(handle, f"{axis}Of{end}GridPointInDegrees") for end in ("First", "Last")]
        for axis in ("latitude", "longitude")
    )
    if eccodes.codes_get(handle, "iScansNegatively"):
        west, east = east, west
    rows, columns = (eccodes.codes_get(handle, key) for key in ("Nj", "Ni"))
    if kind == "regular_ll":
        latitudes = np.linspace(first, last, rows)
    else:
        latitudes = eccodes.codes_get_array(handle, "distinctLatitudes")
    return np.sort(latitudes), west, ((east - west) % 360 or 360) / max(columns - 1, 1)


def grib_values(handle: int) -> NDArray[np.float32]:
    """Rows south to north, each west to east, with NaN for missing. Latitude-longitude too."""
    rows, columns = (eccodes.codes_get_long(handle, key) for key in ("Ny", "Nx"))
    check_size(rows, columns, limit=60_000_000)
    mode = eccodes.codes_get_long(handle, "scanningMode")
    eccodes.codes_set_double(handle, "missingValue", _MISSING)
    flat = eccodes.codes_get_values(handle)
    if flat.size != rows * columns:
        raise InputError(f"the message holds {flat.size:,} values for {columns} x {rows} points")
    flat[flat == _MISSING] = np.nan

    values = flat.astype(np.float32).reshape((columns, rows) if mode & _BY_COLUMN else (rows, -1))
    if mode & _ALTERNATING:
        values[1::2] = values[1::2, ::-1].copy()
    if mode & _BY_COLUMN:
        values = values.T
    row_step, column_step = 1 if mode & _NORTHWARD else -1, -1 if mode & _WESTWARD else 1
    return np.ascontiguousarray(values[::row_step, ::column_step])

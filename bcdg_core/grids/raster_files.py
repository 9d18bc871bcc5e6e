"""Terrain and land masks from GRIB2, netCDF and GeoTIFF files, told apart by their content."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import eccodes
import numpy as np
import pyproj
import xarray as xr
from numpy.typing import NDArray

from bcdg_core.base.errors import InputError
from bcdg_core.base.files import NETCDF_MAGIC, unpacked
from bcdg_core.grids.grib_keys import geometry_from_grib, grib_values, lat_lon_axes
from bcdg_core.grids.raster import Raster

_DEGREES = pyproj.CRS("+proj=longlat +datum=WGS84")
_TIFF = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_GRIB_SURFACE = 1
_EASTWARD = {"x", "e", "east", "easting", "rlon", "projection_x_coordinate", "grid_longitude"}


@dataclass(frozen=True)
class Layer:
    """How a quantity is known among others in a file."""

    title: str
    grib: dict[tuple[int, ...], str]  # the units, by discipline, category and number
    names: tuple[str, ...]  # netCDF variable names and standard names


TERRAIN = Layer(
    "terrain height",
    {(0, 3, 6): "m", (0, 3, 5): "m", (2, 0, 7): "m", (0, 3, 4): "m2 s-2"},
    ("terrain", "surface_altitude", "elevation", "altitude", "orog", "hgt", "height", "topo", "z"),
)
LAND_MASK = Layer(
    "land mask",
    {(2, 0, 0): ""},
    (
        "surface_type",
        "land_binary_mask",
        "land_area_fraction",
        "land",
        "landmask",
        "land_mask",
        "lsm",
    ),
)
DOMAIN = Layer("domain", {}, ("in_domain",))


class LayerAbsent(InputError):
    """The file is readable, but holds other things."""


def open_raster(path: Path, layer: Layer, stack: ExitStack, *, by_name: bool = False) -> Raster:
    """A file's raster, readable until the stack closes.

    A file that holds one unnamed field is taken at the user's word, unless `by_name` is set.
    """
    plain = stack.enter_context(unpacked(path))
    with plain.open("rb") as file:
        opening = file.read(200)
    with _naming(path):
        if opening.startswith(NETCDF_MAGIC):
            raster = _netcdf(plain, layer, stack, by_name)
        elif opening.startswith(_TIFF):
            if by_name:
                raise LayerAbsent(f"it holds no {layer.title}")
            raster = _geotiff(plain, layer, stack)
        elif b"GRIB" in opening:  # perhaps after a WMO heading
            raster = _grib(plain, layer)
        else:
            foreign = "not a GRIB2, netCDF or GeoTIFF file"
            raise InputError(foreign if opening else "the file is empty")
    return replace(raster, name=str(path), read=_naming(path)(raster.read))


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    """Errors within the block, or the decorated function, name the file."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{path}: {error}") from None
    except (OSError, RuntimeError, ValueError, KeyError, eccodes.CodesInternalError) as error:
        raise InputError(f"{path}: damaged or cut off ({error})") from None


def _grib(path: Path, layer: Layer) -> Raster:
    with path.open("rb") as file:
        while (handle := eccodes.codes_grib_new_from_file(file)) is not None:
            try:
                key = partial(eccodes.codes_get_long, handle)
                if key("edition") != 2:
                    raise InputError("GRIB edition 1; `grib_set -s edition=2` converts it")
                identity = key("discipline"), key("parameterCategory"), key("parameterNumber")
                aloft = identity[0] == 0 and key("typeOfFirstFixedSurface") != _GRIB_SURFACE
                if identity in layer.grib and not aloft:
                    return _grib_raster(str(path), handle, layer.grib[identity])
            finally:
                eccodes.codes_release(handle)
    raise LayerAbsent(f"no message in it holds the {layer.title}")


def _grib_raster(name: str, handle: int, units: str) -> Raster:
    axes = lat_lon_axes(handle)
    if axes is None:
        return Raster.on_geometry(name, geometry_from_grib(handle), grib_values(handle), units)
    (lat, west, step), values = axes, grib_values(handle)
    lon = west + step * np.arange(values.shape[1], dtype=float)
    return Raster(name, _DEGREES, lon, lat, lambda *part: values[part], units)


def _netcdf(path: Path, layer: Layer, stack: ExitStack, by_name: bool) -> Raster:
    file = stack.enter_context(xr.open_dataset(path, engine="netcdf4", decode_times=False))
    if _classic_size(file) > path.stat().st_size:
        raise InputError("the file is cut off")
    variable = _variable(file, layer, by_name).squeeze()
    if variable.ndim != 2 or not set(variable.dims) <= set(file.coords):
        raise InputError(f"{variable.name} needs two dimensions, each with its coordinate variable")
    y, x = (file[dimension] for dimension in variable.dims)
    if _is_eastward(y):
        x, y = y, x
    crs = _netcdf_crs(file, variable, x)
    scale = 1000 if str(x.attrs.get("units")).lower().startswith(("km", "kilomet")) else 1
    x_values, y_values = (axis.values.astype(float) * scale for axis in (x, y))
    if crs.is_geographic:
        x_values = np.unwrap(x_values, period=360)

    def read(rows: slice, columns: slice) -> NDArray:
        part = variable.isel({y.name: rows, x.name: columns}).load()
        return part.transpose(y.name, x.name).values

    units = str(variable.attrs.get("units", ""))
    return Raster(str(path), crs, x_values, y_values, read, units)


def _classic_size(file: xr.Dataset) -> int:
    """The least size of a netCDF-3 file, whose lost end the library would read as zeros."""
    return sum(
        data.size * data.encoding["dtype"].itemsize
        for data in file.data_vars.values()
        if "zlib" not in data.encoding and data.dtype.kind in "fiu"
    )


def _variable(file: xr.Dataset, layer: Layer, by_name: bool) -> xr.DataArray:
    maps = {str(name): data for name, data in file.data_vars.items() if data.squeeze().ndim == 2}
    maps = {name: data for name, data in maps.items() if min(data.squeeze().shape) > 2}  # no bounds
    for wanted in layer.names:
        for name, data in maps.items():
            if wanted in (name.lower(), data.attrs.get("standard_name")):
                return data
    if len(maps) == 1 and not by_name:
        return next(iter(maps.values()))
    raise LayerAbsent(
        f"cannot tell the {layer.title} among its variables ({', '.join(maps) or 'none'}); "
        f"name it {layer.names[0]}"
    )


def _is_eastward(axis: xr.DataArray) -> bool:
    names = axis.name, axis.attrs.get("axis"), axis.attrs.get("standard_name")
    return any(str(name).lower() in _EASTWARD for name in names) or _is_longitude(axis)


def _is_longitude(axis: xr.DataArray) -> bool:
    units = str(axis.attrs.get("units", "")).lower().replace("degrees", "degree")
    named = str(axis.name).lower().startswith("lon")
    named |= axis.attrs.get("standard_name") == "longitude"
    return named or units in ("degree_east", "degree_e")


def _netcdf_crs(file: xr.Dataset, variable: xr.DataArray, x: xr.DataArray) -> pyproj.CRS:
    if _is_longitude(x):
        return _DEGREES
    try:
        for name in (variable.attrs.get("grid_mapping"), "crs", "spatial_ref"):
            if name in file.variables:
                return pyproj.CRS.from_cf(file[name].attrs)
        return pyproj.CRS(file.attrs["proj"])
    except (KeyError, pyproj.exceptions.CRSError):
        raise InputError("it has neither longitudes nor a CF grid_mapping to place it") from None


def _geotiff(path: Path, layer: Layer, stack: ExitStack) -> Raster:
    try:
        import rasterio
    except ImportError:
        raise InputError('reading GeoTIFF needs rasterio: pip install ".[geotiff]"') from None
    file = stack.enter_context(rasterio.open(path.absolute(), driver="GTiff"))
    if file.crs is None or file.transform.b or file.transform.d:
        raise InputError("it is not georeferenced, or is turned; `gdalwarp` mends the latter")
    if layer is TERRAIN and file.count >= 3 and file.dtypes[0] == "uint8":
        raise InputError("it is a colour picture, not heights")
    x = file.transform.c + file.transform.a * (np.arange(file.width) + 0.5)
    y = file.transform.f + file.transform.e * (np.arange(file.height) + 0.5)
    crs = pyproj.CRS(file.crs.to_wkt())
    upwards = [axis.unit_name for axis in crs.axis_info if axis.direction == "up"]
    units = file.units[0] or "".join(upwards)
    return Raster(str(path), crs.to_2d(), x, y, partial(_band, file), units)


def _band(file: Any, rows: slice, columns: slice) -> NDArray:
    """Read in strips, because a raster that is to be thinned may not fit in memory."""
    strips, height = [], rows.step * max(1, 256 // rows.step)
    for top in range(rows.start, rows.stop, height):
        window = (top, min(top + height, rows.stop)), (columns.start, columns.stop)
        strip = file.read(1, window=window, masked=True)[:: rows.step, :: columns.step]
        strips.append(strip.astype(np.float32).filled(np.nan))
    return np.concatenate(strips) * file.scales[0] + file.offsets[0]

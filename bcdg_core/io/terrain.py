"""Terrain and land masks from GRIB, netCDF and GeoTIFF files, told apart by their content."""

from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyproj
import xarray as xr
from numpy.typing import NDArray

from bcdg_core.base.errors import InputError
from bcdg_core.base.files import NETCDF_MAGIC, unpacked
from bcdg_core.grids.build import Rasters
from bcdg_core.grids.mesh import Mesh, Raster
from bcdg_core.io.model.datasets import level_of
from bcdg_core.io.model.variables import ALOFT, grib_fields
from bcdg_core.io.netcdf import naming, on_mesh, open_netcdf

_TIFF = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")


class Layer(NamedTuple):
    """How a quantity is known among others in a file."""

    title: str
    variable: str  # as a model's is called
    names: str  # netCDF variable names and standard names


TERRAIN = Layer(
    "terrain height",
    "terrain",
    "terrain surface_altitude elevation altitude orog hgt hgt_m height topo surface_geopotential z",
)
LAND_MASK = Layer(
    "land mask",
    "land",
    "surface_type land_binary_mask land_area_fraction land landmask land_mask lsm sftlf",
)
_DOMAIN = Layer("domain", "", "in_domain")


class _LayerAbsent(InputError):
    """The file is readable, but holds other things."""


def open_rasters(
    terrain: Path, land: Path | None, stack: ExitStack, unit: str | None = None
) -> Rasters:
    """Masks that stand in the terrain's own file count too. `unit` overrules the file's."""
    heights = open_raster(terrain, TERRAIN, stack)
    mask, domain = open_raster(land, LAND_MASK, stack) if land else None, None
    with suppress(_LayerAbsent):
        mask = mask or open_raster(terrain, LAND_MASK, stack, by_name=True)
        domain = open_raster(terrain, _DOMAIN, stack, by_name=True)
    return Rasters(replace(heights, units=unit or heights.units), mask, domain)


def open_raster(path: Path, layer: Layer, stack: ExitStack, *, by_name: bool = False) -> Raster:
    """A file's raster, readable until the stack closes.

    A file that holds one unnamed field is taken at the user's word, unless `by_name` is set.
    """
    plain = stack.enter_context(unpacked(path))
    with plain.open("rb") as file:
        opening = file.read(200)
    with naming(path):
        if opening.startswith(NETCDF_MAGIC):
            raster = _netcdf(plain, layer, stack, by_name)
        elif opening.startswith(_TIFF):
            if by_name:
                raise _LayerAbsent(f"it holds no {layer.title}")
            raster = _geotiff(plain, layer, stack)
        elif b"GRIB" in opening:  # perhaps after a WMO heading
            raster = _grib(path, layer)
        else:
            foreign = "not a GRIB, netCDF or GeoTIFF file"
            raise InputError(foreign if opening else "the file is empty")
    return replace(raster, name=str(path), read=naming(path)(raster.read))


def _grib(path: Path, layer: Layer) -> Raster:
    for field in grib_fields(path):
        if field.variable.name == layer.variable:
            return Raster.of(str(path), field.model.mesh, field.read())
    raise _LayerAbsent(f"no message in it holds the {layer.title}")


def _netcdf(path: Path, layer: Layer, stack: ExitStack, by_name: bool) -> Raster:
    file = stack.enter_context(open_netcdf(path, decode_times=False))
    mesh, variable = on_mesh(file, _name(file, layer, by_name))

    def read(rows: slice, columns: slice) -> NDArray:
        first = dict.fromkeys(variable.dims, 0)  # of any times
        part = variable.isel(first | {"y": rows, "x": columns}).load()
        return part.transpose("y", "x").values

    return Raster(str(path), mesh, read, str(variable.attrs.get("units", "")))


def _name(file: xr.Dataset, layer: Layer, by_name: bool) -> str:
    maps = {
        str(name): data
        for name, data in file.data_vars.items()
        if sum(size > 2 for size in data.shape) >= 2 and level_of(data)[0] not in ALOFT
    }
    for wanted in layer.names.split():
        for name, data in maps.items():
            if wanted in (name.lower(), data.attrs.get("standard_name")):
                return name
    if len(maps) == 1 and not by_name:
        return next(iter(maps))
    raise _LayerAbsent(
        f"cannot tell the {layer.title} among its maps of the surface "
        f"({', '.join(maps) or 'none'}); name it {layer.names.split()[0]}"
    )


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
    return Raster(str(path), Mesh.of(crs.to_2d().to_wkt(), x, y), partial(_band, file), units)


def _band(file: Any, rows: slice, columns: slice) -> NDArray:
    """Read in strips, because a raster that is to be thinned may not fit in memory."""
    strips, height = [], rows.step * max(1, 256 // rows.step)
    for top in range(rows.start, rows.stop, height):
        window = (top, min(top + height, rows.stop)), (columns.start, columns.stop)
        strip = file.read(1, window=window, masked=True)[:: rows.step, :: columns.step]
        strips.append(strip.astype(np.float32).filled(np.nan))
    return np.concatenate(strips) * file.scales[0] + file.offsets[0]

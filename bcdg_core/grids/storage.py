"""The grid file: CF netCDF with `terrain`, `surface_type` and `in_domain`, and a format version."""

import re
from pathlib import Path

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from bcdg_core.errors import InputError
from bcdg_core.grids.geometry import Geometry
from bcdg_core.grids.grid import INLAND_WATER, LAND, OCEAN, Grid, check_size
from bcdg_core.output.atomic import replacing

FORMAT_VERSION = 1
_VERSION_ATTRIBUTE = "bcdg_grid_version"
_SURFACE_CODES = np.array([OCEAN, INLAND_WATER, LAND], np.int8)
_ATTRIBUTES: dict[str, dict[str, object]] = {
    "terrain": {"standard_name": "surface_altitude", "units": "m"},
    "surface_type": {"flag_values": _SURFACE_CODES, "flag_meanings": "ocean inland_water land"},
    "in_domain": {"long_name": "1 where products are published"},
}


def grid_name(path: Path) -> str:
    """A file's name without its suffix, made safe as the name of a folder and part of a URL."""
    return re.sub(r"[^\w.-]+", "-", path.stem)[:60].strip(".-") or "grid"


def save_grid(grid: Grid, path: str | Path) -> None:
    layers = grid.terrain, grid.surface.astype(np.int8), grid.in_domain.astype(np.int8)
    variables = {
        name: (("y", "x"), layer, attributes | {"grid_mapping": "crs"})
        for (name, attributes), layer in zip(_ATTRIBUTES.items(), layers, strict=True)
    }
    attributes = {"Conventions": "CF-1.10", _VERSION_ATTRIBUTE: FORMAT_VERSION}
    dataset = xr.Dataset(variables, grid.geometry.coordinates(), attributes).reset_coords("crs")
    encoding: dict[str, dict] = {name: {"zlib": True, "_FillValue": None} for name in variables}
    encoding |= {axis: {"_FillValue": None} for axis in "xy"}
    with replacing(Path(path)) as temporary:
        dataset.to_netcdf(temporary, engine="netcdf4", encoding=encoding)


def read_grid(path: Path) -> Grid:
    """A grid file, named after the file."""
    try:
        with xr.open_dataset(path, engine="netcdf4", decode_times=False) as file:
            _check_format(file)
            geometry = Geometry.from_cf(file["crs"].attrs, file["x"].values, file["y"].values)
            return Grid(grid_name(path), grid_name(path), geometry, *read_layers(file))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (OSError, RuntimeError, ValueError):
        raise InputError(
            f"{path}: not a grid file, or a damaged one; `bcdg grid build` makes them"
        ) from None


def _check_format(file: xr.Dataset) -> None:
    version = file.attrs.get(_VERSION_ATTRIBUTE)
    if version is None:
        raise InputError("not a grid file; `bcdg grid build --terrain FILE -o GRID.nc` makes one")
    if version != FORMAT_VERSION:
        raise InputError(f"grid format {version}, but this bcdg reads format {FORMAT_VERSION}")
    if absent := [name for name in (*_ATTRIBUTES, "crs", "x", "y") if name not in file.variables]:
        raise InputError(f"the grid file has no {', '.join(absent)}")
    check_size(file["y"].size, file["x"].size)


def read_layers(file: xr.Dataset) -> tuple[NDArray, NDArray, NDArray]:
    """Terrain, surface and domain, checked because people edit their masks."""
    terrain, surface, in_domain = (file[name].transpose("y", "x").values for name in _ATTRIBUTES)
    if not np.isfinite(terrain).all():
        raise InputError("terrain has missing values")
    if not np.isin(surface, _SURFACE_CODES, kind="sort").all():
        raise InputError(f"surface_type has values other than {OCEAN}, {INLAND_WATER} and {LAND}")
    return (
        np.ascontiguousarray(terrain, np.float32),
        np.ascontiguousarray(surface, np.uint8),
        np.ascontiguousarray(in_domain > 0),
    )

"""Grids by name or file. The named areas are NDFD's.

A grid file is CF netCDF with `terrain`, `surface_type` and `in_domain`.
"""

import re
from dataclasses import dataclass, replace
from functools import cache, lru_cache
from pathlib import Path
from threading import RLock

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.ndimage import convolve1d

from bcdg_core.base.errors import InputError
from bcdg_core.base.files import home, netcdf_in_turn, replacing
from bcdg_core.grids.geometry import Geometry
from bcdg_core.grids.grid import INLAND_WATER, LAND, OCEAN, Grid, check_size


@dataclass(frozen=True)
class Area:
    folder: str  # published under AR.<folder>
    geometry: Geometry
    ships: bool = False  # its terrain comes with bcdg; the others' is built once


_CONUS = Geometry("lambert", 25.0, -95.0, 20.191999, -121.554001, 1377, 2145, 2539.703)
_CONUS_5KM = replace(_CONUS, rows=689, columns=1073, spacing_m=5079.406)

AREAS = {
    "conus": Area("conus", _CONUS, ships=True),
    "conus5km": Area("conus5km", _CONUS_5KM, ships=True),
    "alaska": Area(
        "alaska", Geometry("polar", 60.0, -150.0, 40.5301, -178.571, 1105, 1649, 2976.56)
    ),
    "hawaii": Area("hawaii", Geometry("mercator", 20.0, 0.0, 18.0727, -161.525, 225, 321, 2500.0)),
    "puertorico": Area(
        "puertori", Geometry("mercator", 20.0, 0.0, 16.977485, -68.027833, 224, 339, 1250.0)
    ),
    "guam": Area("guam", Geometry("mercator", 20.0, 0.0, 12.349884, 143.686538, 193, 193, 2500.0)),
}


FORMAT_VERSION = 1
_VERSION_ATTRIBUTE = "bcdg_grid_version"
_CREDIT_ATTRIBUTE = "terrain_credit"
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
    attributes |= {_CREDIT_ATTRIBUTE: grid.credit} if grid.credit else {}
    dataset = xr.Dataset(variables, grid.geometry.coordinates(), attributes).reset_coords("crs")
    encoding: dict[str, dict] = {name: {"zlib": True, "_FillValue": None} for name in variables}
    encoding |= {axis: {"_FillValue": None} for axis in "xy"}
    with replacing(Path(path)) as temporary:
        dataset.to_netcdf(temporary, engine="netcdf4", encoding=encoding)


def _read_grid(path: Path) -> Grid:
    """A grid file, named after the file."""
    try:
        with netcdf_in_turn(path, decode_times=False) as file:
            _check_format(file)
            geometry = Geometry.from_cf(file["crs"].attrs, file["x"].values, file["y"].values)
            name, credit = grid_name(path), str(file.attrs.get(_CREDIT_ATTRIBUTE, ""))
            return Grid(name, name, geometry, *_read_layers(file), credit)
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


def _read_layers(file: xr.Dataset) -> tuple[NDArray, NDArray, NDArray]:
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


_loading = RLock()  # or threads that ask at once would each get a grid of their own


def load_grid(grid: str | Path | Grid) -> Grid:
    """A named area or a grid file. Asking again gives the same object until its file changes."""
    if isinstance(grid, Grid):
        return grid
    if isinstance(grid, str) and grid.lower() in AREAS:
        with _loading:
            return _area(grid.lower())
    path = Path(grid).expanduser()
    if not path.is_file():
        raise InputError(f"grid {str(grid)!r} is neither a file nor one of {', '.join(AREAS)}")
    with _loading:
        return _stored(path.absolute(), path.stat().st_mtime_ns)


def area_to_build(name: str) -> tuple[str, Geometry]:
    """The proper name and the geometry of an area whose terrain does not come with bcdg."""
    name, choices = name.lower(), [name for name, area in AREAS.items() if not area.ships]
    if name not in choices:
        cause = "comes with bcdg and needs no building" if name in AREAS else "is not an area"
        raise InputError(f"{name!r} {cause}; the areas to build are {', '.join(choices)}")
    return name, AREAS[name].geometry


def displaced_area(path: Path, geometry: Geometry) -> str | None:
    """The area, if any, whose published files a grid of this file name would replace."""
    for name, area in AREAS.items():
        if grid_name(path).lower() in (name, area.folder) and geometry != area.geometry:
            return name
    return None


def area_path(name: str) -> Path:
    """Where `bcdg grid build --area` keeps an area."""
    return home() / "grids" / f"{name}.nc"


def _area(name: str) -> Grid:
    if AREAS[name].ships:
        return _conus() if name == "conus" else _conus5km()
    path = area_path(name)
    if not path.is_file():
        raise InputError(
            f"the {name} grid has no terrain yet: run `bcdg grid build --area {name}`, "
            "which downloads NOAA's unless you add `--terrain FILE --land FILE`"
        )
    return _stored(path, path.stat().st_mtime_ns)


@lru_cache(maxsize=8)
def _stored(path: Path, _modified: int) -> Grid:
    grid = _read_grid(path)
    area = AREAS.get(grid.name)
    return replace(grid, area=area.folder) if area and area.geometry == grid.geometry else grid


@cache
def _conus() -> Grid:
    area = AREAS["conus"]
    path = Path(__file__).parents[1] / "data" / "conus-2p5km.nc"
    with netcdf_in_turn(path) as file:
        return Grid("conus", area.folder, area.geometry, *_read_layers(file))


@cache
def _conus5km() -> Grid:
    area, fine = AREAS["conus5km"], _conus()
    terrain = fine.terrain
    for axis in (0, 1):
        terrain = convolve1d(terrain, [0.25, 0.5, 0.25], axis=axis, mode="nearest")
    coarse = replace(fine, terrain=terrain).part(np.s_[::2], np.s_[::2], area.geometry)
    return replace(coarse, name="conus5km", area=area.folder)

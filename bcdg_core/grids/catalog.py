"""Grids by name or file."""

from dataclasses import replace
from functools import cache, lru_cache
from pathlib import Path

import numpy as np
import xarray as xr
from scipy.ndimage import convolve1d

from bcdg_core.errors import InputError
from bcdg_core.grids.areas import AREAS
from bcdg_core.grids.geometry import Geometry
from bcdg_core.grids.grid import Grid
from bcdg_core.grids.storage import grid_name, read_grid, read_layers
from bcdg_core.home import home


def load_grid(grid: str | Path | Grid) -> Grid:
    """A named area or a grid file. Asking again gives the same object until its file changes."""
    if isinstance(grid, Grid):
        return grid
    if isinstance(grid, str) and grid.lower() in AREAS:
        return _area(grid.lower())
    path = Path(grid).expanduser()
    if not path.is_file():
        raise InputError(f"grid {str(grid)!r} is neither a file nor one of {', '.join(AREAS)}")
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
    grid = read_grid(path)
    area = AREAS.get(grid.name)
    return replace(grid, area=area.folder) if area and area.geometry == grid.geometry else grid


@cache
def _conus() -> Grid:
    area = AREAS["conus"]
    path = Path(__file__).parents[1] / "data" / "conus-2p5km.nc"
    with xr.open_dataset(path, engine="netcdf4") as file:
        return Grid("conus", area.folder, area.geometry, *read_layers(file))


@cache
def _conus5km() -> Grid:
    area, fine = AREAS["conus5km"], _conus()
    terrain = fine.terrain
    for axis in (0, 1):
        terrain = convolve1d(terrain, [0.25, 0.5, 0.25], axis=axis, mode="nearest")
    coarse = replace(fine, terrain=terrain).part(np.s_[::2], np.s_[::2], area.geometry)
    return replace(coarse, name="conus5km", area=area.folder)

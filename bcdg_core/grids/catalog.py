"""Grids by name or file."""

from dataclasses import replace
from functools import cache
from pathlib import Path

import netCDF4
import numpy as np
from scipy.ndimage import convolve1d

from bcdg_core.errors import InputError
from bcdg_core.grids.geometry import Geometry
from bcdg_core.grids.grid import Grid

CONUS = Geometry("lambert", 25.0, -95.0, 20.191999, -121.554001, 1377, 2145, 2539.703)


def load_grid(grid: str | Path | Grid) -> Grid:
    if isinstance(grid, Grid):
        return grid
    if grid == "conus":
        return _conus()
    if grid == "conus5km":
        return _conus5km()
    raise InputError(f"unknown grid {grid!r}")


@cache
def _conus() -> Grid:
    with netCDF4.Dataset(Path(__file__).parents[1] / "data" / "conus-2p5km.nc") as file:
        file.set_auto_mask(False)
        terrain = file["terrain"][:].astype(np.float32)
        surface = file["surface_type"][:].astype(np.uint8)
        return Grid("conus", "conus", CONUS, terrain, surface, file["in_domain"][:] != 0)


@cache
def _conus5km() -> Grid:
    fine = _conus()
    terrain = fine.terrain
    for axis in (0, 1):
        terrain = convolve1d(terrain, [0.25, 0.5, 0.25], axis=axis, mode="nearest")
    geometry = replace(CONUS, rows=689, columns=1073, spacing_m=5079.406)
    layers = (layer[::2, ::2].copy() for layer in (terrain, fine.surface, fine.in_domain))
    return Grid("conus5km", "conus5km", geometry, *layers)

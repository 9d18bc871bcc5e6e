"""The grid that fields were made on. Their files give its projection, but no terrain or coast."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import chain
from pathlib import Path, PureWindowsPath

import numpy as np

from bcdg_core.base.errors import InputError
from bcdg_core.grids import Geometry, Grid, load_grid
from bcdg_core.grids.catalog import AREAS

_SAME_POINT = 0.02  # gridlengths; GRIB2 rounds the first point and the spacing


def find_grid(
    geometry: Geometry, grids: Sequence[Grid | str], near: Path | None = None
) -> Grid | None:
    """The first of `grids`, as names or files, that has the geometry's points, cut to those.

    `near` is where the fields lie. They may have moved along with their grid file, so a file of
    that name is sought in the folders above them too, and then the named areas are tried.
    """
    for candidate in chain(grids, _other_grids(geometry, grids, near) if near else ()):
        with suppress(InputError, OSError):
            grid = load_grid(candidate)
            if window := _window(geometry, grid.geometry):
                return (
                    grid if grid.geometry.shape == geometry.shape else grid.part(*window, geometry)
                )
    return None


def same_points(one: Geometry, other: Geometry) -> bool:
    """Whether two geometries differ by no more than the rounding of their files."""
    return one == other or (one.shape == other.shape and _window(one, other) is not None)


def _other_grids(geometry: Geometry, grids: Sequence[Grid | str], near: Path) -> Iterator[str]:
    # A Windows path splits at either kind of slash.
    files = [PureWindowsPath(grid).name for grid in grids if isinstance(grid, str)]
    for folder in (*near.absolute().parents, Path.cwd()):
        yield from (str(folder / name) for name in files if name.lower() not in AREAS)
    yield from (name for name, area in AREAS.items() if _window(geometry, area.geometry))


def _window(part: Geometry, whole: Geometry) -> tuple[slice, slice] | None:
    """The rows and columns of `whole` that are the points of `part`, if there are such."""
    corners = np.array([[0, 0, 1, 1], [0, 1, 0, 1]]) * [[part.columns - 1], [part.rows - 1]]
    found = np.array(whole.position(*part.place(*corners)))
    first = np.rint(found[:, :1])
    if not (whole.covers(*found).all() and np.abs(found - first - corners).max() < _SAME_POINT):
        return None
    column, row = first.ravel().astype(int)
    return slice(row, row + part.rows), slice(column, column + part.columns)

"""Values between gridpoints, and at stations from the gridpoints of their own surface."""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.ndimage import distance_transform_edt

from bcdg_core.base.compiled import in_bands, inlined, kernel
from bcdg_core.grids.geometry import Geometry
from bcdg_core.grids.grid import Grid

_SEARCH_KM = 15.0  # for a gridpoint of a station's own surface


def sample(values: NDArray, geometry: Geometry, lat: ArrayLike, lon: ArrayLike) -> NDArray:
    """Bilinear values at places, from an array whose last two axes are rows and columns."""
    return bilinear(values, *geometry.position(lat, lon))


def bilinear(values: NDArray, column: NDArray, row: NDArray) -> NDArray[np.float64]:
    """Values at fractional positions: NaN off the array, or where the nearest point is missing.

    The other missing corners are left out, so a value reaches to the edge of its own cell.
    """
    rows, columns = values.shape[-2:]
    inside = (column >= -0.5) & (column <= columns - 0.5) & (row >= -0.5) & (row <= rows - 0.5)
    column = np.clip(np.where(inside, column, 0), 0, columns - 1)
    row = np.clip(np.where(inside, row, 0), 0, rows - 1)
    left, below = column.astype(np.intp), row.astype(np.intp)
    right, above = np.minimum(left + 1, columns - 1), np.minimum(below + 1, rows - 1)

    total = weights = np.zeros(())
    for j, row_weight in ((below, 1 - (row - below)), (above, row - below)):
        for i, column_weight in ((left, 1 - (column - left)), (right, column - left)):
            corner = values[..., j, i]
            weight = np.where(np.isnan(corner), 0, row_weight * column_weight)
            total, weights = total + weight * np.nan_to_num(corner), weights + weight

    nearest = values[..., np.rint(row).astype(np.intp), np.rint(column).astype(np.intp)]
    return total / np.where(inside & ~np.isnan(nearest), weights, np.nan)


@inlined
def bilinear_at(values: NDArray, column: float, row: float) -> float:
    """`bilinear` for kernels, at a position within an array that has no gaps."""
    i, j = np.uint32(column), np.uint32(row)
    u, v = np.float32(column) - np.float32(i), np.float32(row) - np.float32(j)
    east, north = i + np.uint32(u > 0), j + np.uint32(v > 0)
    below = values[j, i] + u * (values[j, east] - values[j, i])
    above = values[north, i] + u * (values[north, east] - values[north, i])
    return below + v * (above - below)


@inlined
def between_cells(cells: NDArray, step: int, x: float, y: float) -> float:
    """At a position in gridlengths, from a value for each block of `step` x `step` gridpoints."""
    column = min(max((x + 0.5) / step - 0.5, 0.0), cells.shape[1] - 1.0)
    return bilinear_at(cells, column, min(max((y + 0.5) / step - 0.5, 0.0), cells.shape[0] - 1.0))


def enlarged(coarse: NDArray, step: int, shape: tuple[int, int]) -> NDArray[np.float32]:
    """Values at every gridpoint, from those at every `step`th and one beyond."""
    fine = np.empty(shape, np.float32)
    in_bands(lambda *band: _enlarge(coarse, step, fine, *band), shape[0], 128)
    return fine


@kernel
def _enlarge(coarse: NDArray, step: int, fine: NDArray, start: int, stop: int) -> None:
    for row in range(start, stop):
        south, v = row // step, np.float32(row % step / step)
        line = coarse[south] + v * (coarse[south + 1] - coarse[south])
        for west in range(0, fine.shape[1], step):
            first, cell = line[west // step], fine[row, west : west + step]
            slope = (line[west // step + 1] - first) / np.float32(step)
            for i in range(len(cell)):
                cell[i] = first + slope * np.float32(i)


def fill_from_nearest(values: NDArray, missing: NDArray) -> NDArray:
    if not missing.any():
        return values
    nearest = distance_transform_edt(missing, return_distances=False, return_indices=True)
    return values[tuple(nearest)]


class Stencils(NamedTuple):
    """For each place, four gridpoints by their flat indices, and the share of each in its value.

    They are bilinear if all four around match the place's surface. Otherwise the nearest that does
    has the whole share. The shares are NaN where there is none, and off the grid.
    """

    gridpoints: NDArray
    shares: NDArray

    @classmethod
    def at(cls, grid: Grid, x: ArrayLike, y: ArrayLike, surface: ArrayLike) -> Self:
        x, y = np.array(x, float), np.array(y, float)
        codes = np.broadcast_to(surface, x.shape).astype(np.uint8)
        search = max(3, round(_SEARCH_KM / grid.spacing_km))
        return cls(*_stencils(grid.surface, x, y, codes, search))

    def read(self, values: NDArray) -> NDArray[np.float64]:
        """From the values at `gridpoints`. Where one of four is missing, the nearest stands in."""
        found = np.einsum("nk,nk->n", self.shares, values)
        gaps = np.flatnonzero(np.isnan(found) & ~np.isnan(self.shares[:, 0]))
        found[gaps] = values[gaps, self.shares[gaps].argmax(axis=1)]
        return found


def at_stations(
    values: NDArray[np.float32], grid: Grid, x: ArrayLike, y: ArrayLike, surface: ArrayLike
) -> NDArray[np.float64]:
    """The field at places, as their `Stencils` read it."""
    stencils = Stencils.at(grid, x, y, surface)
    return stencils.read(values.take(stencils.gridpoints))


def guess_at_stations(
    guess: NDArray[np.float32], grid: Grid, x: NDArray, y: NDArray, surface: int
) -> NDArray[np.float64]:
    """A first guess has a value for every station: failing its own surface's, the nearest."""
    own_surface = at_stations(guess, grid, x, y, surface)
    any_surface = bilinear(guess, x.clip(0, guess.shape[1] - 1), y.clip(0, guess.shape[0] - 1))
    return np.where(np.isnan(own_surface), any_surface, own_surface)


@kernel
def _stencils(
    surface: NDArray, x: NDArray, y: NDArray, codes: NDArray, search: int
) -> tuple[NDArray, NDArray]:
    rows, columns = surface.shape
    gridpoints, shares = np.zeros((len(x), 4), np.int64), np.full((len(x), 4), np.nan)
    for n in range(len(x)):
        if not (-0.5 <= x[n] <= columns - 0.5 and -0.5 <= y[n] <= rows - 0.5):
            continue
        row, column = min(int(y[n]), rows - 2), min(int(x[n]), columns - 2)
        up, across, matches = y[n] - row, x[n] - column, True
        for corner in range(4):
            j, i = divmod(corner, 2)
            gridpoints[n, corner] = (row + j) * columns + column + i
            shares[n, corner] = (up if j else 1 - up) * (across if i else 1 - across)
            matches &= surface[row + j, column + i] == codes[n]
        if matches:
            continue
        nearest, shares[n] = np.inf, np.nan
        for j in range(max(row - search + 1, 0), min(row + search + 1, rows)):
            for i in range(max(column - search + 1, 0), min(column + search + 1, columns)):
                distance = (i - x[n]) ** 2 + (j - y[n]) ** 2
                if surface[j, i] == codes[n] and distance < nearest:
                    nearest, gridpoints[n], shares[n] = distance, j * columns + i, 0.0
                    shares[n, 0] = 1.0
    return gridpoints, shares

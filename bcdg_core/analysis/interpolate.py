"""A field's value at stations, taken only from gridpoints of the station's own surface."""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.ndimage import map_coordinates

from bcdg_core.base.compiled import kernel
from bcdg_core.grids import Grid

_SEARCH_KM = 15.0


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
    any_surface = map_coordinates(guess, [y, x], order=1, mode="nearest")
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

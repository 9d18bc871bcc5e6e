"""A field's value at stations, taken only from gridpoints of the station's own surface."""

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.ndimage import map_coordinates

from bcdg_core.compiled import kernel
from bcdg_core.grids import Grid

_SEARCH_KM = 15.0


def at_stations(
    values: NDArray[np.float32], grid: Grid, x: ArrayLike, y: ArrayLike, surface: ArrayLike
) -> NDArray[np.float64]:
    """Bilinear if all four gridpoints around match `surface`, else the nearest that does.

    NaN where there is none, and off the grid.
    """
    x, y = np.array(x, float), np.array(y, float)
    codes = np.broadcast_to(surface, x.shape).astype(np.uint8)
    search = max(3, round(_SEARCH_KM / grid.spacing_km))
    return _at_stations(np.ascontiguousarray(values, np.float32), grid.surface, x, y, codes, search)


def guess_at_stations(
    guess: NDArray[np.float32], grid: Grid, x: NDArray, y: NDArray, surface: int
) -> NDArray[np.float64]:
    """A first guess has a value for every station: failing its own surface's, the nearest."""
    own_surface = at_stations(guess, grid, x, y, surface)
    any_surface = map_coordinates(guess, [y, x], order=1, mode="nearest")
    return np.where(np.isnan(own_surface), any_surface, own_surface)


@kernel
def _at_stations(
    values: NDArray, surface: NDArray, x: NDArray, y: NDArray, codes: NDArray, search: int
) -> NDArray:
    rows, columns = values.shape
    found = np.full(len(x), np.nan)
    for n in range(len(x)):
        if not (-0.5 <= x[n] <= columns - 0.5 and -0.5 <= y[n] <= rows - 0.5):
            continue
        row, column = min(int(y[n]), rows - 2), min(int(x[n]), columns - 2)
        total = 0.0
        for j in range(row, row + 2):
            for i in range(column, column + 2):
                share = (y[n] - row if j > row else row + 1 - y[n]) * (
                    x[n] - column if i > column else column + 1 - x[n]
                )
                total += share * values[j, i] if surface[j, i] == codes[n] else np.nan
        found[n] = total
        if not np.isnan(total):
            continue
        nearest = np.inf
        for j in range(max(row - search + 1, 0), min(row + search + 1, rows)):
            for i in range(max(column - search + 1, 0), min(column + search + 1, columns)):
                distance = (i - x[n]) ** 2 + (j - y[n]) ** 2
                if surface[j, i] == codes[n] and distance < nearest:
                    nearest, found[n] = distance, values[j, i]
    return found

"""The two-gridlength terrain smoother of the LAMP wind paper."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from bcdg_core.compiled import in_bands, kernel
from bcdg_core.grids import LAND, Grid

# (row, column, weight) in the 5 x 5 box. With these weights a wave two gridlengths long vanishes.
_OWN_WEIGHT = 4
_NEIGHBOURS = (
    *((2, 1, 4), (2, 3, 4), (1, 2, 4), (3, 2, 4)),
    *((1, 1, 2), (1, 3, 2), (3, 1, 2), (3, 3, 2)),
    *((2, 0, 1), (2, 4, 1), (0, 2, 1), (4, 2, 1)),
)


def smooth_terrain(
    values: NDArray[np.float32], grid: Grid, *, height_m: float
) -> NDArray[np.float32]:
    """Average each land point with the land within two gridlengths and `height_m` of it.

    Water and the grid's two outermost rows and columns stay as they are.
    """
    values = np.ascontiguousarray(values, np.float32)
    heights, limit, smoothed = land_heights(grid), np.float32(height_m), values.copy()
    in_bands(lambda *band: _smooth(values, heights, limit, smoothed, *band), len(values), 128)
    return smoothed


@lru_cache(maxsize=2)
def land_heights(grid: Grid) -> NDArray[np.float32]:
    """The terrain, but NaN over water and outside the domain, where no height is like another."""
    return np.where((grid.surface == LAND) & grid.in_domain, grid.terrain, np.float32(np.nan))


@kernel
def _smooth(
    values: NDArray,
    heights: NDArray,
    height_m: np.float32,
    smoothed: NDArray,
    start: int,
    stop: int,
) -> None:
    rows, columns = values.shape
    totals, weights = np.empty(columns, np.float32), np.empty(columns, np.float32)
    for row in range(max(start, 2), min(stop, rows - 2)):
        centres, centre_heights = values[row, 2:-2], heights[row, 2:-2]
        totals[:] = 0
        weights[:] = _OWN_WEIGHT
        for up, right, weight in _NEIGHBOURS:
            others, other_heights = values[row - 2 + up, right:], heights[row - 2 + up, right:]
            for i in range(len(centres)):  # free of branches, so that it vectorises
                step = others[i] - centres[i]
                joins = (abs(other_heights[i] - centre_heights[i]) < height_m) & (step == step)
                totals[i] += np.float32(weight) * step if joins else np.float32(0)
                weights[i] += np.float32(weight) if joins else np.float32(0)
        for i in range(len(centres)):
            smoothed[row, i + 2] += totals[i] / weights[i]

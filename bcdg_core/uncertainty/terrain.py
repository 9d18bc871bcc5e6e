"""What the ground is like around each gridpoint."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter

from bcdg_core.compiled import in_bands, kernel
from bcdg_core.grids import LAND, Grid

_COAST_KM = 10
_MOST_STEPS = 8  # along the radius; on a very fine grid the circle is sampled


@lru_cache(maxsize=4)
def roughness(grid: Grid, radius: int) -> NDArray[np.float32]:
    """The mean absolute departure of the heights within `radius` gridlengths from their mean."""
    padded = np.pad(grid.terrain, radius, mode="edge")
    rows, columns = np.indices((2 * radius + 1, 2 * radius + 1)) - radius
    step = -(-radius // _MOST_STEPS)
    circle = np.argwhere((rows**2 + columns**2 <= radius**2) & (rows % step + columns % step == 0))
    result = np.zeros_like(grid.terrain)
    in_bands(lambda *band: _departures(padded, circle, result, *band), len(result), 64)
    return result


@lru_cache(maxsize=1)
def water_share(grid: Grid) -> NDArray[np.float32]:
    """How much of the square that reaches 10 km to each side is water."""
    radius = max(1, round(_COAST_KM / grid.spacing_km))
    water = (grid.surface != LAND).astype(np.float32)
    return uniform_filter(water, 2 * radius + 1, mode="nearest").clip(0, 1)


@kernel
def _departures(padded: NDArray, circle: NDArray, result: NDArray, start: int, stop: int) -> None:
    share = np.float32(1 / len(circle))
    means = np.empty(result.shape[1], np.float32)
    for row in range(start, stop):
        means[:] = 0
        for k in range(len(circle)):
            heights = padded[row + circle[k, 0], circle[k, 1] :]
            for i in range(len(means)):
                means[i] += heights[i]
        departures = result[row]
        for k in range(len(circle)):
            heights = padded[row + circle[k, 0], circle[k, 1] :]
            for i in range(len(means)):
                departures[i] += share * abs(heights[i] - share * means[i])

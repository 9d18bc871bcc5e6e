"""Local extremes: what is true at a station but not of its region is added around that station.

The patch fades with distance, and with height: a cold pool keeps to its valley's floor, and a gale
to its summit.
"""

from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from bcdg_core.base.compiled import kernel
from bcdg_core.grids import Grid
from bcdg_core.grids.neighbours import nearest

if TYPE_CHECKING:
    from bcdg_core.analysis.lattice.layer import LayerAnalysis

_LAND_RADIUS_KM, _WATER_RADIUS_KM = 20.0, 40.0
_SMALLEST_RADIUS = 2.5  # gridlengths
_DEPTH_M = 150.0


class Patches(NamedTuple):
    """Amounts to add at a few gridpoints."""

    gridpoints: NDArray  # flat indices, in rising order
    amounts: NDArray

    @classmethod
    def none(cls) -> Self:
        return cls(np.empty(0, int), np.empty(0))

    def at(self, gridpoints: NDArray) -> NDArray:
        if not len(self.gridpoints):
            return np.zeros(gridpoints.shape)
        found = np.searchsorted(self.gridpoints, gridpoints).clip(max=len(self.gridpoints) - 1)
        return np.where(self.gridpoints[found] == gridpoints, self.amounts[found], 0)


def local_detail(regional: "LayerAnalysis") -> Patches:
    """What the regional fit misses at each station, as far as the station's `detail` asks."""
    stations, grid = regional.used, regional.grid
    if not (shown := stations.detail > 0).any():
        return Patches.none()
    extreme, ordinary = stations[shown], stations[~shown]
    radius = np.where(extreme.on_land, _LAND_RADIUS_KM, _WATER_RADIUS_KM) / grid.spacing_km
    if len(ordinary):  # a station that reports nothing of the kind bounds the patch
        places = np.column_stack([extreme.x, extreme.y])
        radius = np.minimum(radius, nearest(ordinary.x, ordinary.y, 1, places)[0][:, 0])
    amounts = regional.residual[shown] * extreme.detail
    return patches_around(extreme.x, extreme.y, amounts, radius, grid)


def patches_around(
    x: NDArray, y: NDArray, amounts: NDArray, radius: NDArray, grid: Grid
) -> Patches:
    """Each amount in full at its place, and nothing at its radius. Overlaps are averaged."""
    gridpoints, weight, owner = _footprints(grid.terrain, x, y, radius.clip(_SMALLEST_RADIUS))
    touched, which = np.unique(gridpoints, return_inverse=True)
    sums, weights = np.bincount(which, weight * amounts[owner]), np.bincount(which, weight)
    return Patches(touched, sums / np.maximum(weights, 1))


@kernel
def _footprints(
    terrain: NDArray, x: NDArray, y: NDArray, radius: NDArray
) -> tuple[NDArray, NDArray, NDArray]:
    """For each gridpoint within a place's radius: its flat index, its weight, and the place."""
    rows, columns = terrain.shape
    room = int(np.minimum((2 * radius + 1) ** 2, terrain.size).sum())
    gridpoints, weight, owner = np.empty(room, np.int64), np.empty(room), np.empty(room, np.int64)
    count = 0
    for n in range(len(x)):
        # The site is the four gridpoints around the place, with all the heights between them.
        south, west = min(max(int(y[n]), 0), rows - 2), min(max(int(x[n]), 0), columns - 2)
        site = terrain[south : south + 2, west : west + 2]
        lowest, highest = site.min(), site.max()
        for j in range(max(int(y[n] - radius[n]), 0), min(int(y[n] + radius[n]) + 1, rows)):
            for i in range(max(int(x[n] - radius[n]), 0), min(int(x[n] + radius[n]) + 1, columns)):
                square = (i - x[n]) ** 2 + (j - y[n]) ** 2
                if square < radius[n] ** 2:
                    nearness = min((radius[n] ** 2 - square) / (radius[n] ** 2 - 1), 1.0) ** 2
                    off_level = max(terrain[j, i] - highest, lowest - terrain[j, i], 0.0)
                    weight[count] = nearness * np.exp(-((off_level / _DEPTH_M) ** 2))
                    gridpoints[count], owner[count] = j * columns + i, n
                    count += 1
    return gridpoints[:count], weight[:count], owner[:count]

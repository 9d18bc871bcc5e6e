"""Which stations to withhold."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.spatial import KDTree

from bcdg_core.grids import LAND, Grid

_DARTS = 200_000  # about this many evenly spaced gridpoints measure each station's area


def on_water(stations: pd.DataFrame) -> NDArray[np.bool_]:
    return stations["surface"].isin(["ocean", "inland_water"]).to_numpy()


def areas(stations: pd.DataFrame, grid: Grid) -> NDArray[np.float64]:
    """How much of the domain's land, or water, is nearer to each station than to any other."""
    step = int(np.sqrt(grid.terrain.size / _DARTS)) + 1
    inside, wet = grid.in_domain[::step, ::step], grid.surface[::step, ::step] != LAND
    water = on_water(stations)
    sizes = np.zeros(len(stations))
    for group, region in ((~water, inside & ~wet), (water, inside & wet)):
        if group.any():
            tree = KDTree(stations.loc[group, ["y", "x"]].to_numpy(float))
            # One more each, so that a station hemmed in by others can still be drawn.
            sizes[group] = (
                np.bincount(tree.query(np.argwhere(region) * step)[1], None, tree.n) + 0.1
            )
    return sizes


def draw(
    sizes: NDArray, among: NDArray[np.bool_], count: int, random: np.random.Generator
) -> NDArray:
    """Positions of `count` stations, as if each were the nearest to a random place.

    Drawing from the list instead would favour the regions where stations are dense, and easy.
    At most a fifth of the stations are drawn, so that the analysis stays much what it was.
    """
    candidates = np.flatnonzero(among)
    count = min(count, -(-len(candidates) // 5))
    if count == 0:
        return candidates[:0]
    chances = sizes[candidates] / sizes[candidates].sum()
    return random.choice(candidates, count, replace=False, p=chances)


def deal(count: int, folds: int, random: np.random.Generator) -> list[NDArray]:
    """The positions below `count`, shuffled into folds of equal size."""
    return [fold for fold in np.array_split(random.permutation(count), folds) if len(fold)]

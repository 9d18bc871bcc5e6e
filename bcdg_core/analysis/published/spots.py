"""Two smoothers of the LAMP wind paper: the two-gridlength terrain smoother, and the spot remover,
which smooths the more, the farther a gridpoint is from a station.

MDL visits every gridpoint of every circle. Here a wide circle is sampled at every second, fourth...
row and column, so that no circle costs more than about a hundred points.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from bcdg_core.base.compiled import in_bands, kernel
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
    in_bands(
        lambda *band: _smooth_along_terrain(values, heights, limit, smoothed, *band),
        len(values),
        128,
    )
    return smoothed


@lru_cache(maxsize=2)
def land_heights(grid: Grid) -> NDArray[np.float32]:
    """The terrain, but NaN over water and outside the domain, where no height is like another."""
    return np.where((grid.surface == LAND) & grid.in_domain, grid.terrain, np.float32(np.nan))


@kernel
def _smooth_along_terrain(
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


_MOST_SAMPLES = 6  # along a circle's radius
_TILE = 8  # neighbouring circles share most of their samples, so a tile is averaged at once
_BLOCK = 32  # gridpoints in a block of this size share a short list of stations


def remove_spots(
    values: NDArray[np.float32],
    grid: Grid,
    x: NDArray,
    y: NDArray,
    *,
    factor: float,
    power: float,
    height_m: float,
    max_distance: float,
) -> NDArray[np.float32]:
    """Average each land point over a circle, but keep the four around each station at (x, y).

    With d the distance to the nearest station, from 1 to `max_distance`, the radius is
    `int(factor * d + 1)`. The land in the circle within `height_m` of the centre's height counts,
    each point with the weight 1 / d ** `power` of its own d.
    """
    values = np.ascontiguousarray(values, np.float32)
    x, y = np.asarray(x, np.float32), np.asarray(y, np.float32)
    heights, smoothed = land_heights(grid), values.copy()
    distances = np.empty_like(values)
    cap = np.float32(max_distance)
    in_bands(lambda *band: _measure(x, y, cap, distances, *band), len(values), _BLOCK)
    weights = distances ** np.float32(-power)
    layers = values, heights, distances, weights
    options = np.float32(factor), float(power), np.float32(height_m)
    in_bands(lambda *band: _smooth(*layers, *options, smoothed, *band), len(values), 8 * _TILE)

    rows = np.floor(y).astype(int)[:, None] + [0, 0, 1, 1]
    columns = np.floor(x).astype(int)[:, None] + [0, 1, 0, 1]
    inside = (rows >= 0) & (rows < values.shape[0]) & (columns >= 0) & (columns < values.shape[1])
    kept = rows[inside], columns[inside]
    smoothed[kept] = values[kept]
    return smoothed


@kernel
def _measure(
    x: NDArray, y: NDArray, cap: np.float32, distances: NDArray, start: int, stop: int
) -> None:
    """The distance from each gridpoint to its nearest station, held between 1 and `cap`."""
    near = np.flatnonzero((y > start - cap) & (y < stop + cap))
    x, y = x[near], y[near]
    from_middle = np.empty(len(x), np.float32)
    squares = np.empty(_BLOCK * _BLOCK, np.float32)
    across = (np.arange(_BLOCK * _BLOCK) % _BLOCK).astype(np.float32)
    up = (np.arange(_BLOCK * _BLOCK) // _BLOCK).astype(np.float32)
    for left in range(0, distances.shape[1], _BLOCK):
        nearest = cap
        for k in range(len(x)):
            dx, dy = x[k] - np.float32(left + _BLOCK / 2), y[k] - np.float32(start + _BLOCK / 2)
            from_middle[k] = np.sqrt(dx * dx + dy * dy)
            nearest = min(nearest, from_middle[k])
        squares[:] = cap * cap
        for k in range(len(x)):
            if from_middle[k] <= nearest + 1.42 * _BLOCK:
                at_x, at_y = x[k] - np.float32(left), y[k] - np.float32(start)
                for i in range(len(squares)):
                    square = (across[i] - at_x) ** 2 + (up[i] - at_y) ** 2
                    squares[i] = min(squares[i], square)
        for row in range(start, stop):
            source, target = squares[(row - start) * _BLOCK :], distances[row, left : left + _BLOCK]
            for i in range(len(target)):
                target[i] = max(np.sqrt(source[i]), np.float32(1))


@kernel
def _smooth(
    values: NDArray,
    heights: NDArray,
    distances: NDArray,
    weights: NDArray,
    factor: np.float32,
    power: float,
    height_m: np.float32,
    smoothed: NDArray,
    start: int,
    stop: int,
) -> None:
    # The tile's land points. `reach` is the radius squared; `total` and `weight` are their sums.
    tile = np.zeros((7, _TILE * _TILE), np.float32)
    x, y, height, radius, reach, total, weight = (
        tile[0], tile[1], tile[2], tile[3], tile[4], tile[5], tile[6]
    )  # fmt: skip
    for bottom in range(start, stop, _TILE):
        for left in range(0, values.shape[1], _TILE):
            count, widest = 0, 0.0
            for row in range(bottom, min(bottom + _TILE, stop)):
                for column in range(left, min(left + _TILE, values.shape[1])):
                    if not np.isnan(heights[row, column] + values[row, column]):
                        x[count], y[count], height[count] = column, row, heights[row, column]
                        radius[count] = np.floor(factor * distances[row, column] + np.float32(1))
                        widest = max(widest, radius[count])
                        count += 1
            if count == 0:
                continue
            stride = 1
            while widest > stride * _MOST_SAMPLES:
                stride *= 2
            # A sample stands for the gridpoints around it, which cannot all be at a station.
            heaviest = np.float32(max(1.0, stride / 2) ** -power)
            for i in range(count):
                row, column = int(y[i]), int(x[i])
                is_sample = (row | column) & (stride - 1) == 0
                weight[i] = 0 if is_sample else min(weights[row, column], heaviest)
                total[i] = weight[i] * values[row, column]
                reach[i] = radius[i] ** 2
            _gather(
                values, heights, weights, heaviest, height_m, bottom, left, widest, stride, tile
            )
            for i in range(count):
                smoothed[int(y[i]), int(x[i])] = total[i] / weight[i]


@kernel
def _gather(
    values: NDArray,
    heights: NDArray,
    weights: NDArray,
    heaviest: np.float32,
    height_m: np.float32,
    bottom: int,
    left: int,
    widest: float,
    stride: int,
    tile: NDArray,
) -> None:
    """Add each sample near a tile to the sums of those of its points whose circles hold it."""
    x, y, height, reach, total, weight = tile[0], tile[1], tile[2], tile[4], tile[5], tile[6]
    margin = int(widest)
    top = min(bottom + _TILE + margin, values.shape[0])
    for row in range(-(-max(bottom - margin, 0) // stride) * stride, top, stride):
        off_tile = max(bottom - row, row - bottom - _TILE + 1, 0)
        chord = int(np.sqrt(margin**2 - off_tile**2))
        right = min(left + _TILE + chord, values.shape[1])
        for column in range(-(-max(left - chord, 0) // stride) * stride, right, stride):
            value, its_height = values[row, column], heights[row, column]
            if np.isnan(value + its_height):
                continue
            its_weight = min(weights[row, column], heaviest)
            at_x, at_y = np.float32(column), np.float32(row)
            for i in range(len(x)):
                inside = (x[i] - at_x) ** 2 + (y[i] - at_y) ** 2 <= reach[i]
                joins = inside & (abs(height[i] - its_height) < height_m)
                share = its_weight if joins else np.float32(0)
                total[i] += share * value
                weight[i] += share

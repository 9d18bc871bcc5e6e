"""The places at which errors are estimated, and the terrain around them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter, uniform_filter

from bcdg_core.base.compiled import in_bands, kernel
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


# Takes x, y and height, and gives an array [quantity, place].
Measure = Callable[[NDArray, NDArray, NDArray], NDArray]

_MOST_NODES, _CLOSEST_NODES_KM = 30_000, 15.0
_WATER_BLUR_KM = 50


@dataclass(frozen=True)
class Places:
    """Positions in gridlengths, each measured exactly."""

    x: NDArray
    y: NDArray
    height_m: NDArray

    def measure(self, measure: Measure, *, fine: bool = False) -> NDArray:
        return measure(self.x, self.y, self.height_m)

    def spread(self, measured: NDArray) -> NDArray:
        return measured

    def pick(self, layer: NDArray) -> NDArray:
        """A grid's value at the gridpoint nearest to each place."""
        rows, columns = np.rint(self.y).astype(int), np.rint(self.x).astype(int)
        return layer[rows.clip(0, layer.shape[0] - 1), columns.clip(0, layer.shape[1] - 1)]


@dataclass(frozen=True)
class Gridpoints:
    """The domain's land, or its water.

    What comes from the stations changes slowly, so it is measured on a lattice of every few
    gridpoints and spread from there. What comes from the terrain keeps its full detail.
    """

    grid: Grid
    water: bool

    @cached_property
    def mask(self) -> NDArray[np.bool_]:
        return self.grid.in_domain & ((self.grid.surface != LAND) == self.water)

    @cached_property
    def height_m(self) -> NDArray[np.float32]:
        return self.pick(self.grid.terrain)

    def measure(self, measure: Measure, *, fine: bool = False) -> NDArray:
        """[quantity, row, column] on the lattice, which is three times as close if `fine`."""
        needed, x, y, height_m = self._fine_lattice if fine else self._lattice
        found = measure(x, y, height_m)
        measured = np.zeros((len(found), *needed.shape), np.float32)
        measured[:, needed] = found
        if self.water:
            # Predictors jump halfway between stations, and at sea nothing else hides the seams.
            width = _WATER_BLUR_KM / self.grid.spacing_km / self._step(fine=fine)
            blur = partial(gaussian_filter, sigma=width, axes=(-2, -1), truncate=2.5)
            measured[:, needed] = (
                blur(measured)[:, needed] / blur(needed.astype(np.float32))[needed]
            )
        return measured

    def spread(self, measured: NDArray) -> NDArray[np.float32]:
        """One quantity from `measure`, interpolated bilinearly to the gridpoints."""
        step = self._step(fine=measured.shape != self._lattice[0].shape)
        spans, values = self._spans, np.empty_like(self.height_m)
        in_bands(lambda a, b: _spread(measured, step, spans[a:b], values), len(spans), 2048)
        return values

    def pick(self, layer: NDArray) -> NDArray:
        return layer[self.mask]

    def _step(self, *, fine: bool) -> int:
        step = max(np.sqrt(self.mask.size / _MOST_NODES), _CLOSEST_NODES_KM / self.grid.spacing_km)
        return int(np.ceil(step / 3 if fine else step))

    @cached_property
    def _lattice(self) -> tuple[NDArray, NDArray, NDArray, NDArray]:
        return self._nodes(self._step(fine=False))

    @cached_property
    def _fine_lattice(self) -> tuple[NDArray, NDArray, NDArray, NDArray]:
        return self._nodes(self._step(fine=True))

    def _nodes(self, step: int) -> tuple[NDArray, NDArray, NDArray, NDArray]:
        """Which nodes are corners of a cell that holds a gridpoint; their x, y and height."""
        cells = self.mask
        for axis in (0, 1):
            cells = np.logical_or.reduceat(cells, np.arange(0, cells.shape[axis], step), axis)
        cells = np.pad(cells, 1)
        needed = cells[1:, 1:] | cells[:-1, 1:] | cells[1:, :-1] | cells[:-1, :-1]
        y, x = np.argwhere(needed).T * float(step)
        return needed, x, y, Places(x, y, x).pick(self.grid.terrain).astype(float)

    @cached_property
    def _spans(self) -> NDArray[np.intp]:
        """Row, first column, length and position among the gridpoints of each unbroken stretch."""
        rows, columns = np.nonzero(np.diff(self.mask, axis=1, prepend=False, append=False))
        lengths = columns[1::2] - columns[::2]
        return np.column_stack([rows[::2], columns[::2], lengths, lengths.cumsum() - lengths])


@lru_cache(maxsize=2)
def gridpoints(grid: Grid, *, water: bool) -> Gridpoints:
    return Gridpoints(grid, water)


@kernel
def _spread(lattice: NDArray, step: int, spans: NDArray, values: NDArray) -> None:
    for index in range(len(spans)):
        row, first, length, offset = spans[index]
        below, up = row // step, np.float32(row % step / step)
        for node in range(first // step, (first + length - 1) // step + 1):
            west = (1 - up) * lattice[below, node] + up * lattice[below + 1, node]
            east = (1 - up) * lattice[below, node + 1] + up * lattice[below + 1, node + 1]
            slope = (east - west) / step
            for column in range(max(first, node * step), min(first + length, (node + 1) * step)):
                values[offset + column - first] = west + slope * (column - node * step)

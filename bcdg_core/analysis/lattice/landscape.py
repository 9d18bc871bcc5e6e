"""The terms of the landscape that an element can follow, at stations and at gridpoints."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import minimum_filter, uniform_filter

from bcdg_core.analysis.compiled import in_bands, kernel
from bcdg_core.grids import LAND, Grid

TERMS = (
    "altitude",  # km above the sea
    "height",  # km above the region
    "ridge",  # -1 in a valley to 1 on a ridge
    "floor",  # rises steeply from a valley's floor, where cold air pools
    "shore",  # the share of water within about 20 km,
    "coast",  # 80 km
    "sea",  # and 200 km
    "roughness",  # about 0 on a plain and 1 in high mountains
)
ALTITUDE, HEIGHT, ROUGHNESS = (TERMS.index(name) for name in ("altitude", "height", "roughness"))
STORED_SCALE = 1000  # terms at gridpoints are kept as whole thousandths

_SURROUNDINGS_KM = 5.0  # the spacing at which a place's surroundings are described


def terms_at(grid: Grid, x: NDArray, y: NDArray, height_m: NDArray) -> NDArray:
    """The terms, [place, term], for places at these heights."""
    step, surroundings = _surroundings(grid)
    return _terms(surroundings, x / step, y / step, height_m / 1000)


@lru_cache(maxsize=2)
def terms_on(grid: Grid) -> NDArray[np.int16]:
    """The terms, [row, term, column], at every gridpoint of the domain."""
    rows, columns = grid.geometry.shape
    stored = np.zeros((rows, len(TERMS), columns), np.int16)
    step, surroundings = _surroundings(grid)
    in_bands(
        lambda *band: _store(surroundings, step, grid.terrain, grid.in_domain, stored, *band), rows
    )
    return stored


@lru_cache(maxsize=2)
def _surroundings(grid: Grid) -> tuple[int, NDArray]:
    """Smooth fields, [row, column, field], at every `step`-th gridpoint."""
    step = max(1, round(_SURROUNDINGS_KM / grid.spacing_km))

    def points(km: float) -> int:
        return 2 * int(km / (grid.spacing_km * step) / 2) + 1

    def blurred(field: NDArray, km: float) -> NDArray:
        size = points(km)
        return uniform_filter(uniform_filter(field, size, mode="nearest"), size, mode="nearest")

    height = grid.terrain[::step, ::step] / np.float32(1000)
    water = (grid.surface[::step, ::step] != LAND).astype(np.float32)
    local = blurred(height, 25)
    floor = blurred(minimum_filter(height, points(36), mode="nearest"), 16)
    waters = [blurred(water, km) for km in (25, 80, 205)]
    roughness = blurred(np.abs(height - local), 36)
    return step, np.stack([blurred(height, 80), local, floor, *waters, roughness], axis=-1)


@kernel
def _terms(surroundings: NDArray, x: NDArray, y: NDArray, height: NDArray) -> NDArray:
    rows, columns, count = surroundings.shape
    terms = np.empty((len(x), len(TERMS)))
    around = np.empty(count)
    for n in range(len(x)):
        at_x, at_y = min(max(x[n], 0.0), columns - 1.0), min(max(y[n], 0.0), rows - 1.0)
        west, south = int(at_x), int(at_y)
        east, north = min(west + 1, columns - 1), min(south + 1, rows - 1)
        u, v = at_x - west, at_y - south
        for k in range(count):
            below = (1 - u) * surroundings[south, west, k] + u * surroundings[south, east, k]
            above = (1 - u) * surroundings[north, west, k] + u * surroundings[north, east, k]
            around[k] = (1 - v) * below + v * above
        region, local, floor, shore, coast, sea, roughness = around
        exposure, rise = height[n] - local, max(height[n] - floor, 0.0) + 0.01
        terms[n, 0] = height[n]
        terms[n, 1] = height[n] - region
        terms[n, 2] = exposure / np.sqrt(0.15**2 + exposure**2)
        terms[n, 3] = np.sqrt(rise / (1 + rise)) - 0.25
        terms[n, 4], terms[n, 5], terms[n, 6] = shore, coast, sea
        terms[n, 7] = 2 * np.sqrt(max(roughness, 0.0)) - 0.2
    return terms


@kernel
def _store(
    surroundings: NDArray,
    step: int,
    terrain: NDArray,
    in_domain: NDArray,
    stored: NDArray,
    start: int,
    stop: int,
) -> None:
    for row in range(start, stop):
        columns = np.flatnonzero(in_domain[row])
        height = np.array([terrain[row, column] / 1000.0 for column in columns])
        terms = _terms(surroundings, columns / step, np.full(len(columns), row / step), height)
        for k in range(len(TERMS)):
            for n, column in enumerate(columns):
                stored[row, k, column] = np.rint(terms[n, k] * STORED_SCALE)

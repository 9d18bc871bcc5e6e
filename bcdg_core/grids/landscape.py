"""The terms of the landscape that an element can follow, at stations and at gridpoints."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import minimum_filter, uniform_filter

from bcdg_core.base.compiled import in_bands, kernel
from bcdg_core.grids import LAND, Geometry, Grid
from bcdg_core.grids.catalog import AREAS, load_grid
from bcdg_core.grids.neighbours import once_per_grid
from bcdg_core.grids.sampling import between_cells

TERMS = (
    # These depend on a place's own height.
    "altitude",  # km above the sea
    "height",  # km above the region
    "ridge",  # -1 in a valley to 1 on a ridge
    "floor",  # rises steeply from a valley's floor, where cold air pools
    # These describe its surroundings.
    "relief",  # `height`, but of the ground within some 10 km, and less than 1
    "basin",  # -1 in a broad basin to 1 on a broad upland
    "roughness",  # about 0 on a plain and 1 in high mountains
    "shore",  # the share of water within about 25 km
    "slope_east",  # -1 to 1 as the ground falls or rises that way over 45 km: windward and lee
    "slope_north",
)
OWN_TERMS = 4
ALTITUDE, HEIGHT, RIDGE, FLOOR = range(OWN_TERMS)
ROUGHNESS, SHORE = TERMS.index("roughness"), TERMS.index("shore")
STORED_SCALE = 1000  # terms at gridpoints are kept as whole thousandths

SURROUNDINGS_KM = 10.0  # the spacing at which a place's surroundings are described
_COAST_KM = 10
_MOST_STEPS = 8  # along a radius; on a very fine grid the circle is sampled


def terms_at(grid: Grid, x: NDArray, y: NDArray, height_m: NDArray) -> NDArray:
    """The terms, [place, term], for places at these heights."""
    whole, west, south = whole_of(grid)
    return _terms(*_surroundings(whole), x + west, y + south, height_m, len(TERMS))


@once_per_grid
def whole_of(grid: Grid) -> tuple[Grid, int, int]:
    """The built-in grid of which this is a window, or else itself, and its first column and row.

    Stations beyond a window's edge count too, and only so is their terrain known.
    """
    own = grid.geometry
    for name, area in AREAS.items():
        if area.ships and replace(area.geometry, **_extent(own)) == own:
            offset = np.subtract(own.origin_m, area.geometry.origin_m) / own.spacing_m
            west, south = map(round, offset)
            if np.allclose(offset, (west, south), atol=0.01):
                part = load_grid(name).terrain[south:, west:][: own.rows, : own.columns]
                if np.array_equal(part, grid.terrain):
                    return load_grid(name), west, south
    return grid, 0, 0


def _extent(geometry: Geometry) -> dict[str, Any]:
    return {key: getattr(geometry, key) for key in ("first_lat", "first_lon", "rows", "columns")}


class Surroundings(NamedTuple):
    """How far each station's site is of each kind, from 0 to 1, and how dry the air is around."""

    valley: NDArray
    summit: NDArray
    mountains: NDArray
    depression: NDArray | float = np.nan  # the neighbours', of the dew point


def surroundings_of(terms: NDArray) -> Surroundings:
    """A summit is a ridge some 500 m above its region. Even a shallow valley holds cold air."""
    ridge = terms[:, RIDGE]
    summit = ridge.clip(0) * (terms[:, HEIGHT] / 0.5).clip(0, 1)
    return Surroundings((-3 * ridge).clip(0, 1), summit, (3 * terms[:, ROUGHNESS]).clip(0, 1))


@once_per_grid
def own_terms_on(grid: Grid) -> NDArray[np.int16]:
    """The terms, [row, term, column], that depend on the height of each gridpoint."""
    rows, columns = grid.geometry.shape
    stored = np.empty((rows, OWN_TERMS, columns), np.int16)
    whole, west, south = whole_of(grid)
    ground = _surroundings(whole)

    def store(start: int, stop: int) -> None:
        y, x = np.mgrid[start:stop, :columns].reshape(2, -1).astype(float)
        heights = grid.terrain[start:stop].ravel().astype(float)
        terms = _terms(*ground, x + west, y + south, heights, OWN_TERMS)
        stored[start:stop] = np.rint(terms * STORED_SCALE).reshape(-1, columns, OWN_TERMS).mT

    in_bands(store, rows, band=8)
    return stored


@once_per_grid
def _surroundings(grid: Grid) -> tuple[int, NDArray]:
    """Smooth fields, [field, row, column], for blocks of `step` x `step` gridpoints.

    First come the heights that `height`, `ridge` and `floor` count from, then the other terms.
    """
    step = max(1, round(SURROUNDINGS_KM / grid.spacing_km))
    cell_km = grid.spacing_km * step

    def blurred(field: NDArray, km: float) -> NDArray:
        size = 2 * int(km / cell_km / 2) + 1
        return uniform_filter(uniform_filter(field, size, mode="nearest"), size, mode="nearest")

    terrain = grid.terrain / np.float32(1000)
    height = _blocks(np.add, terrain, step) / step**2
    water = _blocks(np.add, (grid.surface != LAND).astype(np.float32), step) / step**2
    local = blurred(height, 25)
    variance = _blocks(np.add, terrain**2, step) / step**2 - height**2 + (height - local) ** 2
    lowest = minimum_filter(_blocks(np.minimum, terrain, step), 2 * int(18 / cell_km) + 1)
    region = blurred(height, 80)
    north, east = np.gradient(np.pad(blurred(height, 45), 1, mode="edge"), cell_km)
    fields = [
        region,
        local,
        blurred(lowest, 25),
        _saturated(height - region, 1.0),
        _saturated(local - blurred(height, 205), 0.2),
        2 * np.sqrt(blurred(0.8 * np.sqrt(variance.clip(0)), 36).clip(0)) - 0.2,
        blurred(water, 25),
        *(_saturated(rise[1:-1, 1:-1], 0.01) for rise in (east, north)),
    ]
    return step, np.array(fields, np.float32)


def _blocks(combine: np.ufunc, field: NDArray, step: int) -> NDArray:
    padded = np.pad(field, [(0, -size % step) for size in field.shape], mode="edge")
    rows = combine.reduce([padded[offset::step] for offset in range(step)])
    return combine.reduce([rows[:, offset::step] for offset in range(step)])


def _saturated(values: NDArray, scale: float) -> NDArray:
    return values / np.sqrt(scale**2 + values**2)


@kernel
def _terms(
    step: int,
    surroundings: NDArray,
    x: NDArray,
    y: NDArray,
    height_m: NDArray,
    count: int,
) -> NDArray:
    """The first `count` terms."""
    terms = np.empty((len(x), count))
    for term in range(1, count):
        cells = surroundings[term - 1]
        for n in range(len(x)):
            terms[n, term] = between_cells(cells, step, x[n], y[n])
    for n in range(len(x)):
        altitude = height_m[n] / 1000
        exposure, rise = altitude - terms[n, RIDGE], max(altitude - terms[n, FLOOR], 0.0) + 0.01
        terms[n, ALTITUDE] = altitude
        terms[n, HEIGHT] = altitude - terms[n, HEIGHT]
        terms[n, RIDGE] = exposure / np.sqrt(0.15**2 + exposure**2)
        terms[n, FLOOR] = np.sqrt(rise / (1 + rise)) - 0.25
    return terms


@once_per_grid
def roughness(grid: Grid, radius: int) -> NDArray[np.float32]:
    """The mean absolute departure of the heights within `radius` gridlengths from their mean."""
    padded = np.pad(grid.terrain, radius, mode="edge")
    rows, columns = np.indices((2 * radius + 1, 2 * radius + 1)) - radius
    step = -(-radius // _MOST_STEPS)
    circle = np.argwhere((rows**2 + columns**2 <= radius**2) & (rows % step + columns % step == 0))
    result = np.zeros_like(grid.terrain)
    in_bands(lambda *band: _departures(padded, circle, result, *band), len(result), 64)
    return result


@once_per_grid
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

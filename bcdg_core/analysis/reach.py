"""How far stations reach: radii that follow their density, and the gridpoints beyond them all.

A gridpoint that no report reaches is missing, unless it is on an island in a sea that has values.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from bcdg_core.analysis.layers import Layer
from bcdg_core.analysis.preset import AnalysisSettings
from bcdg_core.analysis.stations import Stations
from bcdg_core.base.compiled import in_bands, kernel
from bcdg_core.grids import Grid
from bcdg_core.grids.neighbours import by_station_set, closest_stations, nearest
from bcdg_core.grids.surface import beside, islands

_PROBES_ACROSS = 200


def density_radii(
    stations: Stations, layer: Layer, grid: Grid, count: int, largest: float
) -> NDArray:
    """The distance to the farthest gridpoint that has the station among its `count` nearest."""
    step = max(1, max(grid.geometry.shape) // _PROBES_ACROSS)
    rows, columns = np.nonzero(layer.mask[::step, ::step] & grid.in_domain[::step, ::step])
    probes = np.column_stack([columns, rows]) * float(step)
    return _farthest_probe(stations.x, stations.y, probes, count, step, largest)


@by_station_set
def _farthest_probe(
    x: NDArray, y: NDArray, probes: NDArray, count: int, step: int, largest: float
) -> NDArray:
    if len(x) <= count:
        return np.full(len(x), largest)
    # In a tight cluster a station may be among the nearest of no probe.
    radii = closest_stations(x, y, count)[0][:, -1].copy()
    distance, index = nearest(x, y, count, probes)
    np.maximum.at(radii, index.ravel(), distance.ravel())
    return np.minimum(radii + step, largest)


_CELLS_PER_REACH = 12


def blank_unreached(values: NDArray, grid: Grid, layer: Layer, x: NDArray, y: NDArray) -> None:
    """Set the layer's gridpoints to NaN where they are beyond its reach from all of (x, y)."""
    _blank_beyond(values, grid, layer.mask, layer.reach, x, y)
    if layer.shorter_reach:
        _blank_beyond(values, grid, *layer.shorter_reach, x, y)


def is_reached(gridpoints: NDArray, grid: Grid, layer: Layer, x: NDArray, y: NDArray) -> NDArray:
    """Which of the layer's gridpoints, by their flat indices, `blank_unreached` would leave."""
    reach = np.full(len(gridpoints), layer.reach)
    if layer.shorter_reach:
        reach[layer.shorter_reach[0].take(gridpoints)] = layer.shorter_reach[1]
    rows, columns = np.divmod(gridpoints, grid.geometry.columns)
    return nearest(x, y, 1, np.column_stack([columns, rows]))[0][:, 0] <= reach


def fill_islands(values: NDArray, grid: Grid, settings: AnalysisSettings) -> None:
    """Reports reach farther over water, so a remote island would be a hole in the sea. It takes
    the value of the nearest water, with the element's usual change with height."""
    if not (np.isnan(values) & grid.in_domain).any():
        return
    island, water = _islands_and_nearest_water(grid)
    slope = settings.lattice.slopes.get("height") if settings.method == "lattice" else None
    per_km = slope.usual if slope else settings.cressman.usual_vce
    rise = grid.terrain[island] / 1000 if settings.vce == "data" else 0
    own = values[island]
    values[island] = np.where(np.isnan(own), values[water] + per_km * rise, own)


@lru_cache(maxsize=2)
def _islands_and_nearest_water(grid: Grid) -> tuple[tuple[NDArray, ...], tuple[NDArray, ...]]:
    land = islands(grid.surface, grid.spacing_km)
    points, shore = np.argwhere(land & grid.in_domain), np.argwhere(beside(land) & ~land)
    nearest = shore[KDTree(shore).query(points)[1]] if len(points) else points
    return tuple(points.T), tuple(nearest.T)


def _blank_beyond(
    values: NDArray, grid: Grid, mask: NDArray, reach: float, x: NDArray, y: NDArray
) -> None:
    """One station stands for all in its cell of a coarse mesh, so the edge is good to a tenth."""
    cell = max(1, int(reach / _CELLS_PER_REACH))
    keys = (y // cell + 2**15) * 2**16 + x // cell
    chosen = np.unique(keys, return_index=True)[1]
    x, y = x[chosen], y[chosen]
    domain = _domain_cells(grid, cell)
    covered = _covered_cells(x, y, reach, cell, domain.shape)
    doubtful = domain & ~covered

    def blank(start: int, stop: int) -> None:
        _blank(values, mask, doubtful, cell, x, y, reach, start, stop)

    in_bands(blank, len(doubtful), band=max(1, 256 // cell))


@lru_cache(maxsize=8)
def _domain_cells(grid: Grid, cell: int) -> NDArray:
    rows, columns = (np.arange(0, size, cell) for size in grid.geometry.shape)
    return np.logical_or.reduceat(np.logical_or.reduceat(grid.in_domain, rows), columns, axis=1)


@kernel
def _covered_cells(
    x: NDArray, y: NDArray, reach: float, cell: int, shape: tuple[int, int]
) -> NDArray:
    """The cells that lie wholly within one station's reach."""
    covered = np.zeros(shape, np.bool_)
    sure = reach / cell - 0.75
    for n in range(len(x)):
        at_x, at_y = x[n] / cell - 0.5, y[n] / cell - 0.5
        for row in range(max(int(np.ceil(at_y - sure)), 0), min(int(at_y + sure) + 1, shape[0])):
            half = np.sqrt(max(sure**2 - (row - at_y) ** 2, 0.0))
            west, east = max(int(np.ceil(at_x - half)), 0), max(int(np.floor(at_x + half)) + 1, 0)
            covered[row, west:east] = True
    return covered


@kernel
def _blank(
    values: NDArray,
    mask: NDArray,
    doubtful: NDArray,
    cell: int,
    x: NDArray,
    y: NDArray,
    reach: float,
    start: int,
    stop: int,
) -> None:
    candidates = np.empty(len(x), np.int64)
    for j in range(start, stop):
        for i in range(doubtful.shape[1]):
            if not doubtful[j, i]:
                continue
            count = 0
            for n in range(len(x)):
                distance = ((i + 0.5) * cell - x[n]) ** 2 + ((j + 0.5) * cell - y[n]) ** 2
                if distance < (reach + cell) ** 2:
                    candidates[count] = n
                    count += 1
            for row in range(j * cell, min((j + 1) * cell, values.shape[0])):
                for column in range(i * cell, min((i + 1) * cell, values.shape[1])):
                    if not mask[row, column]:
                        continue
                    for n in candidates[:count]:
                        if (column - x[n]) ** 2 + (row - y[n]) ** 2 <= reach**2:
                            break
                    else:
                        values[row, column] = np.nan

"""How far stations reach: radii that follow their density, and the gridpoints beyond them all.

A gridpoint that no report reaches is missing, unless it is on an island in a sea that has values.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from bcdg_core.analysis.layers import Layer
from bcdg_core.analysis.preset import AnalysisSettings
from bcdg_core.analysis.stations import Stations
from bcdg_core.base.compiled import kernel
from bcdg_core.grids import Grid
from bcdg_core.grids.neighbours import by_station_set, closest_stations, nearest, once_per_grid
from bcdg_core.grids.sampling import bilinear_at
from bcdg_core.grids.surface import beside, islands

_PROBES_ACROSS = 200
_NODES_PER_REACH = 8  # between these, the distance to the nearest station is interpolated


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


def blank_unreached(values: NDArray, grid: Grid, layer: Layer, x: NDArray, y: NDArray) -> None:
    """Set the layer's gridpoints to NaN where they are beyond its reach from all of (x, y)."""
    for mask, reach in filter(None, [(layer.mask, layer.reach), layer.shorter_reach]):
        step = max(1, int(reach / _NODES_PER_REACH))
        _blank(values, mask, _distances(grid, step, x, y), step, reach)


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


@once_per_grid
def _islands_and_nearest_water(grid: Grid) -> tuple[tuple[NDArray, ...], tuple[NDArray, ...]]:
    land = islands(grid.surface, grid.spacing_km)
    points, shore = np.argwhere(land & grid.in_domain), np.argwhere(beside(land) & ~land)
    nearest = shore[KDTree(shore).query(points)[1]] if len(points) else points
    return tuple(points.T), tuple(nearest.T)


@by_station_set
def _distances(grid: Grid, step: int, x: NDArray, y: NDArray) -> NDArray[np.float32]:
    """To the nearest station, from every `step`th gridpoint and one beyond."""
    rows, columns = (np.arange(0, size + step, step) for size in grid.geometry.shape)
    nodes = np.stack(np.meshgrid(columns, rows), axis=-1)
    return nearest(x, y, 1, nodes.reshape(-1, 2))[0].reshape(nodes.shape[:2]).astype(np.float32)


@kernel
def _blank(values: NDArray, mask: NDArray, distances: NDArray, step: int, reach: float) -> None:
    rows, columns = values.shape
    for j in range(distances.shape[0] - 1):
        for i in range(distances.shape[1] - 1):
            if distances[j : j + 2, i : i + 2].max() <= reach:
                continue
            for row in range(j * step, min((j + 1) * step, rows)):
                for column in range(i * step, min((i + 1) * step, columns)):
                    if (
                        mask[row, column]
                        and bilinear_at(distances, column / step, row / step) > reach
                    ):
                        values[row, column] = np.nan

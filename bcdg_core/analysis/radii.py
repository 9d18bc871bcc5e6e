"""Radii of influence that follow the density of the stations."""

import numpy as np
from numpy.typing import NDArray

from bcdg_core.analysis.layers import Layer
from bcdg_core.analysis.neighbours import by_station_set, closest_stations, nearest
from bcdg_core.analysis.stations import Stations
from bcdg_core.grids import Grid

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

"""Other analyses, called as their users would. They come with the `peers` extra."""

import gridpp
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bcdg_core.grids import Grid


def gridpp_grid(grid: Grid) -> gridpp.Grid:
    rows, columns = np.indices(grid.geometry.shape)
    return gridpp.Grid(*grid.geometry.place(columns, rows), grid.terrain)


def optimal_interpolation(
    stations: pd.DataFrame,
    target: gridpp.Grid | gridpp.Points,
    *,
    length_km: float = 75,
    depth_m: float = 1000,
    noise: float = 0.3,
    neighbours: int = 10,
) -> NDArray:
    """gridpp's analysis of `stations.value`, over a trend in position and height."""
    places = stations.lat.to_numpy(), stations.lon.to_numpy(), stations.height_m.to_numpy()
    known = _trend_terms(*places)
    trend = np.linalg.lstsq(known, stations.value.to_numpy())[0]
    background = _trend_terms(target.get_lats(), target.get_lons(), target.get_elevs()) @ trend
    return gridpp.optimal_interpolation(
        target,
        background,
        gridpp.Points(*places),
        stations.value.to_numpy(),
        np.full(len(stations), noise),
        known @ trend,
        gridpp.BarnesStructure(length_km * 1000, depth_m),
        neighbours,
    )


def _trend_terms(lat: NDArray, lon: NDArray, height: NDArray) -> NDArray:
    y, x = (np.asarray(lat) - 40) / 10, (np.asarray(lon) + 100) / 20
    return np.stack(
        [np.ones_like(x), x, y, x * x, x * y, y * y, np.asarray(height) / 1000], axis=-1
    )


def fast_barnes(stations: pd.DataFrame, grid: Grid) -> NDArray:
    from fastbarnes.interpolation import barnes

    places, sigma = stations[["x", "y"]].to_numpy(), 75 / grid.spacing_km
    return barnes(
        places, stations.value.to_numpy(), sigma, np.zeros(2), 1.0, grid.geometry.shape[::-1]
    )


def metpy_cressman(stations: pd.DataFrame, grid: Grid, every: int) -> NDArray:
    """MetPy's one pass, at every `every`-th row and column."""
    from metpy.interpolate import inverse_distance_to_grid

    rows, columns = np.indices(grid.geometry.shape)[:, ::every, ::every]
    x, y, value = (stations[name].to_numpy() for name in ("x", "y", "value"))
    return inverse_distance_to_grid(
        x, y, value, columns, rows, 100 / grid.spacing_km, min_neighbors=1
    )

"""Where stations stand, and which are near each other."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.spatial import KDTree

from bcdg_core.analysis import AnalysisSettings
from bcdg_core.analysis.stations import Stations, locate
from bcdg_core.elements import ELEMENTS
from bcdg_core.grids import Grid
from bcdg_core.grids.geometry import NDFD_EARTH_RADIUS_M

_LAND_TO_WATER_KM = 1e6  # a fourth coordinate, which puts land and water out of each other's reach


def survey(places: pd.DataFrame, grid: Grid) -> Stations:
    """Each place's position, height and surface, as the analysis will see them."""
    return locate(places, ELEMENTS["temp"], grid, AnalysisSettings().shoreline_km)[0]


def nearest(
    places: pd.DataFrame, among: pd.DataFrame, count: int, within_km: float
) -> NDArray[np.intp]:
    """[place, rank]: rows of `among` on the same surface, nearest first; then `len(among)`."""
    tree = KDTree(_coordinates_km(among))
    ranks = range(1, count + 1)
    return tree.query(_coordinates_km(places), ranks, distance_upper_bound=within_km)[1]


def _coordinates_km(places: pd.DataFrame) -> NDArray[np.float64]:
    lat, lon = np.radians(places[["lat", "lon"]].to_numpy(float).T)
    sphere = np.array([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    surface = places["on_water"].to_numpy(float) * _LAND_TO_WATER_KM
    return np.column_stack([*(sphere * NDFD_EARTH_RADIUS_M / 1000), surface])

"""The smoothers. Each returns a new array, skips missing values and measures in gridlengths."""

from numpy.typing import NDArray

from bcdg_core.analysis.preset import SmoothingSettings
from bcdg_core.analysis.published.contours import smooth_contours
from bcdg_core.analysis.published.rays import smooth_rays
from bcdg_core.analysis.published.spots import remove_spots, smooth_terrain
from bcdg_core.analysis.stations import Stations
from bcdg_core.grids import Grid

__all__ = ["remove_spots", "smooth", "smooth_contours", "smooth_rays", "smooth_terrain"]

_SPOT_POWER = 2.0
_SPOT_DISTANCE_KM = 100.0


def smooth(values: NDArray, grid: Grid, used: Stations, settings: SmoothingSettings) -> NDArray:
    """Those that the settings ask for, one after another."""
    height_m = settings.height_m
    if settings.spots:
        values = remove_spots(
            values,
            grid,
            used.x,
            used.y,
            factor=settings.spots,
            power=_SPOT_POWER,
            height_m=height_m,
            max_distance=_SPOT_DISTANCE_KM / grid.spacing_km,
        )
    if settings.terrain:
        values = smooth_terrain(values, grid, height_m=height_m)
    if settings.contours:
        values = smooth_contours(
            values,
            grid,
            strength=settings.contours,
            height_m=height_m,
            mix_coasts=settings.mix_coasts,
        )
    if settings.rays_km:
        values = smooth_rays(values, grid, radius=settings.rays_km / grid.spacing_km)
    return values

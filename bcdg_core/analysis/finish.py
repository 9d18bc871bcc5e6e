"""The scale on which values are analysed, and the way back from it to a finished field."""

import numpy as np
from numpy.typing import NDArray

from bcdg_core.analysis.settings import AnalysisSettings, SmoothingSettings
from bcdg_core.analysis.smoothers import remove_spots, smooth_contours, smooth_rays, smooth_terrain
from bcdg_core.analysis.stations import Stations
from bcdg_core.compiled import in_bands, kernel
from bcdg_core.elements import Element
from bcdg_core.grids import Grid

_SPOT_POWER = 2.0
_SPOT_DISTANCE_KM = 100.0


def to_analysis_scale(values: NDArray, settings: AnalysisSettings) -> NDArray:
    if settings.zero_as:
        values = np.where(values == 0, settings.zero_as, values)
    return np.sign(values) * np.sqrt(np.abs(values)) if settings.square_root else values


def smooth(values: NDArray, grid: Grid, used: Stations, settings: SmoothingSettings) -> NDArray:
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


def to_element_scale(
    values: NDArray, reported: NDArray, element: Element, settings: AnalysisSettings
) -> None:
    """Undo `to_analysis_scale` in place, and keep the field within what is possible."""
    low, high = element.limits
    if settings.overshoot is not None:
        low = max(low, reported.min() - settings.overshoot)
        high = min(high, reported.max() + settings.overshoot)
    bounds = np.float32(low), np.float32(high), np.float32(settings.trace or -np.inf)

    def restore(start: int, stop: int) -> None:
        _restore(values[start:stop].reshape(-1), settings.square_root, *bounds)

    in_bands(restore, len(values), band=256)


@kernel
def _restore(
    values: NDArray, square: bool, low: np.float32, high: np.float32, trace: np.float32
) -> None:
    for n in range(len(values)):
        value = values[n] * abs(values[n]) if square else values[n]
        value = np.float32(0) if value < trace else value
        value = low if value < low else value
        values[n] = high if value > high else value

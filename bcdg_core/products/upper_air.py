"""The wind's change with height (VCE), from a model's winds on pressure levels."""

from collections.abc import Sequence
from datetime import datetime
from functools import lru_cache
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter

from bcdg_core.base.errors import InputError
from bcdg_core.base.times import iso
from bcdg_core.grids import Grid
from bcdg_core.io.model import ModelFiles
from bcdg_core.products.product import Preparation
from bcdg_core.products.station_series import survey

_FALL_BACK = "the wind's change with height comes from the stations"

_REACH_KM = 75  # of the search for the highest terrain, along each axis of the grid
# Over less than this, the step from a 10-m wind to the free air is friction rather than height.
_LEAST_RISE_M = 500
# GFS files run from the top down, so one that is cut short would put the jet stream on the hills.
_BEYOND_LEVELS_M = 1500


def with_upper_air_vce(
    points: pd.DataFrame,
    cycle: datetime,
    model_files: Sequence[Path],
    grid: Grid,
    log: Preparation,
    *,
    expected: bool,
) -> pd.DataFrame:
    """Add the wind's VCE: the model's wind at the highest terrain near each station, less the
    station's own, for each metre between them. It is NaN where the model has no wind.

    Where winds aloft are `expected`, files that have them but not for these times are a problem.
    """
    model = ModelFiles(model_files, latest_cycle=cycle)
    if not any(variable.unit == "hpa" for fields in model.fields.values() for variable in fields):
        # A download that failed is a problem already, and a feed need not have models.
        log.warnings += [f"no GFS winds, so {_FALL_BACK}"] * expected
        return points
    station, _ = pd.factorize(points["station"])
    places = points.drop_duplicates("station")
    ground, top = _ground_and_top(places, grid)
    aloft = np.full((2, len(points)), np.nan)
    uncovered: dict[datetime, str] = {}
    for time, rows in sorted(points.groupby("time").indices.items()):
        try:
            height, *wind = model.wind_profiles(time, places["lat"], places["lon"])
        except InputError as error:
            uncovered[time] = str(error)
            continue
        aloft[:, rows] = np.array([_at(top, height, part) for part in wind])[:, station[rows]]
        if np.isnan(aloft[:, rows]).all():
            uncovered[time] = f"the model has no winds near this grid's terrain at {iso(time)}"
    if uncovered:
        cause, more = next(iter(uncovered.values())), len(uncovered) - 1
        others = f" (and at {more} more of the hours)" * bool(more)
        log.lack("GFS winds", f"{cause}{others}, so {_FALL_BACK}", expected=expected)
    if np.isnan(aloft).all():
        return points

    rise = (top - ground)[station]
    surface = points.reindex(columns=["wind_u_kt", "wind_v_kt", "wind_speed_kt"]).to_numpy().T
    u, v, speed = (np.array([*aloft, np.hypot(*aloft)]) - surface) / rise
    # A gusty valley does not make its ridges calm, and gusts grow with height as the speed does.
    speed = np.maximum(speed, 0)
    return points.assign(wind_u_vce=u, wind_v_vce=v, wind_speed_vce=speed, wind_gust_vce=speed)


def _ground_and_top(places: pd.DataFrame, grid: Grid) -> tuple[NDArray, NDArray]:
    at = survey(places, grid)
    row = np.clip(np.rint(at.y), 0, grid.geometry.rows - 1).astype(int)
    column = np.clip(np.rint(at.x), 0, grid.geometry.columns - 1).astype(int)
    return at.height, np.maximum(_highest_terrain(grid)[row, column], at.height + _LEAST_RISE_M)


@lru_cache(maxsize=1)
def _highest_terrain(grid: Grid) -> NDArray[np.float32]:
    return maximum_filter(grid.terrain, 2 * round(_REACH_KM / grid.spacing_km) + 1, mode="nearest")


def _at(height: NDArray, heights: NDArray, profiles: NDArray) -> NDArray:
    """Each place's profile at its own height: linear between levels, constant a little beyond
    them, and NaN further off. Levels that a model leaves blank under its ground are skipped."""
    above = np.where(np.isnan(profiles), np.nan, heights - height[:, None])
    distances = np.array([np.where(side >= 0, side, np.inf) for side in (above, -above)])
    values = np.take_along_axis(profiles, distances.argmin(axis=2).T, axis=1).T
    up, down = gaps = distances.min(axis=2)
    weights = 1 / np.maximum(gaps, 1e-6)
    known = np.isfinite(up + down) | (np.minimum(up, down) <= _BEYOND_LEVELS_M)
    total = (weights * np.nan_to_num(values)).sum(axis=0)
    return total / np.where(known, weights.sum(axis=0), np.nan)

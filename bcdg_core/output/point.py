"""A run's values at one place."""

import numpy as np
import pandas as pd
import xarray as xr

from bcdg_core.elements import FIELDS
from bcdg_core.errors import InputError
from bcdg_core.grids import Geometry


def series_at(run: xr.Dataset, lat: float, lon: float) -> pd.DataFrame:
    """A row for each valid time, with columns named as in the reports table.

    The values are the nearest gridpoint's. Interpolating would blend land with water, north
    with north-west through south, and an unlimited ceiling with fog.
    """
    if not (abs(lat) <= 90 and -180 <= lon <= 360):
        raise InputError(f"{lat:g}, {lon:g} is not a latitude and a longitude, in that order")
    geometry = Geometry.from_field(next(iter(run.data_vars.values())))
    column, row = geometry.position(lat, lon)
    if not geometry.covers(column, row):
        raise InputError(f"{lat:g}, {lon:g} is off the grid (south and west are negative)")
    nearest = run.isel(
        x=int(np.clip(np.rint(column), 0, geometry.columns - 1)),
        y=int(np.clip(np.rint(row), 0, geometry.rows - 1)),
    )
    table = pd.DataFrame({_column(str(name)): np.ravel(nearest[name]) for name in run.data_vars})
    if table.isna().all(axis=None):
        raise InputError(f"{lat:g}, {lon:g} has no values: outside the domain, or far from reports")
    table = table.astype(float).round(2)
    if "time" in run.coords:  # a grid file has none
        table.index = pd.to_datetime(np.ravel(run["time"]), utc=True).rename("time")
    return table.dropna(how="all").reset_index(drop="time" not in run.coords)


def _column(name: str) -> str:
    return FIELDS[name].column if name in FIELDS else name

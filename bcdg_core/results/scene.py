"""What a map shows: the one field that a user means, with its stations, coasts and wind."""

from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bcdg_core.base.errors import InputError
from bcdg_core.base.labels import time_of
from bcdg_core.base.times import iso
from bcdg_core.grids import Geometry, Grid
from bcdg_core.grids.geometry import Box
from bcdg_core.grids.regions import MIN_SIDE_POINTS, window_around
from bcdg_core.results.archive import archived_fields
from bcdg_core.results.lat_lon import open_lat_lon
from bcdg_core.results.maps import Wind
from bcdg_core.results.open_run import open_fields
from bcdg_core.results.own_grid import find_grid, same_points
from bcdg_core.results.run_stations import RunStations
from bcdg_core.results.series import EVERYWHERE, Fields
from bcdg_core.runs import layout

_BARBS = ("wind_speed", "wind_dir")
_WITH_BARBS = (*_BARBS, "wind_gust")


class Scene(NamedTuple):
    field: xr.DataArray
    stations: pd.DataFrame | None
    grid: Grid | None
    wind: Wind | None


def scene_of(
    path: Path, name: str | None, time: datetime | None, region: Box | None, grid: Grid | None
) -> Scene:
    """The first element and the first time at which it has values, unless others are named."""
    moved = open_lat_lon(path, region) if path.is_file() else None
    fields = moved or archived_fields(path)
    fields = fields.on(grid) if grid else fields
    if name and name.strip().lower() == "wind":
        name = "wind_speed"
    name = fields.named([name] if name else [])[0].name
    rows, columns = _window(fields, region) if region and not moved else EVERYWHERE
    field = _one_field(fields, name, time, rows, columns)

    valid = time_of(field)
    folder = path if path.is_dir() else path.parent
    if fields.many_runs and valid:
        folder = path / layout.run_name(time_of(field, "cycle") or valid)
    stations = None
    # Outside a run, a stations.csv is the user's own table.
    if (folder / layout.RECORD).is_file() and valid and name in fields.stored:
        stations = RunStations(folder).behind(name, valid)
    wind = _wind(fields, field, rows, columns) if name in _WITH_BARBS else None
    coasts = fields.grid and find_grid(Geometry.from_field(field), [fields.grid])
    return Scene(field, stations, coasts, wind)


def _one_field(
    fields: Fields, name: str, time: datetime | None, rows: slice, columns: slice
) -> xr.DataArray:
    """At `time`, or else the first at which it has values. Of several cycles, from the newest."""
    series, steps = fields.dataset("us")[name].isel(y=rows, x=columns), fields.steps
    if time and "time" not in steps.coords:
        raise InputError(f"{fields.path}: has no times to choose from")
    order = np.arange(steps.size).reshape(steps.shape)
    order = (order[::-1] if "cycle" in steps.dims else order).ravel()
    if time:
        away = abs(pd.to_datetime(steps["time"].to_numpy().ravel(), utc=True) - time)
        order = order[np.argsort(away[order], kind="stable")]
    for position in order:
        field = series[np.unravel_index(position, steps.shape) if steps.dims else ()].load()
        if field.notnull().any():
            if time and (valid := time_of(field)) and valid != time:
                cause = f"has no field valid at {iso(time)}; the nearest is {iso(valid)}"
                raise InputError(f"{fields.path}: {cause}")
            return field
    raise InputError(f"{fields.path}: {name} has no values{' there' * (rows != slice(None))}")


def _window(fields: Fields, region: Box) -> tuple[slice, slice]:
    rows, columns = window_around(region, fields.geometry)
    if (points := min(rows.stop - rows.start, columns.stop - columns.start)) < MIN_SIDE_POINTS:
        cause = "too small to draw" if points else "off the grid (south and west are negative)"
        raise InputError(f"{fields.path}: the region is {cause}")
    return rows, columns


def _wind(fields: Fields, field: xr.DataArray, rows: slice, columns: slice) -> Wind | None:
    """Speed and direction have a file each, so the files beside one of them are looked at too."""
    geometry, valid = fields.geometry, time_of(field)
    try:
        if fields.path.match("ds.*.bin"):
            fields = open_fields(fields.path.parent)
        if fields.stored.keys() >= set(_BARBS) and same_points(geometry, fields.geometry):
            parts = (_one_field(fields, name, valid, rows, columns) for name in _BARBS)
            return Wind(*(part.to_numpy() for part in parts))
    except InputError:
        pass  # the field is drawn all the same
    return None

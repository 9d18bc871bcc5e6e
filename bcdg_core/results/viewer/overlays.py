"""What the viewer draws over every field of a run: outlines, towns and the stations."""

from datetime import datetime
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bcdg_core.grids import LAND, Geometry, Grid
from bcdg_core.grids.sites import AGROUND_KM, SiteSampler
from bcdg_core.quality.listing import station_records
from bcdg_core.results.outlines import outlines
from bcdg_core.results.run_stations import RunStations
from bcdg_core.results.viewer.codec import pack
from bcdg_core.results.viewer.rendering import numbers


def base_map(geometry: Geometry, grid: Grid | None) -> dict[str, Any]:
    """Lines, land, and the towns from the largest to the smallest, at (column, row) positions."""
    towns = _towns()
    x, y = geometry.position(towns["lat"], towns["lon"])
    shown = geometry.covers(x, y)
    return {
        "lines": [numbers(line.ravel(), 1) for line in outlines(geometry, grid)],
        "land": grid and {"field": pack((grid.surface == LAND).astype(np.float32), 1), "stride": 1},
        "agroundKm": AGROUND_KM,
        "towns": {
            "name": towns["name"][shown].tolist(),
            "region": towns["region"][shown].tolist(),
            "x": numbers(x[shown], 1),
            "y": numbers(y[shown], 1),
        },
    }


def locate(places: pd.DataFrame, geometry: Geometry, grid: Grid | None) -> pd.DataFrame:
    """Add each station's position (x, y), and the gridpoint (column, row) of its meteogram."""
    x, y = geometry.position(places["lat"], places["lon"])
    sites = SiteSampler(places[["lat", "lon", "network"]], grid or geometry)
    column, row = np.where(sites.on_grid, (sites.columns, sites.rows), np.nan)
    return places.assign(x=x, y=y, column=column, row=row)


def station_list(stations: RunStations, located: pd.DataFrame) -> dict[str, Any]:
    """The stations, in the order that frames count them, and why any report was set aside."""
    set_aside: dict[str, list[str]] = {}
    for station, reason in stations.set_aside[["station", "reason"]].drop_duplicates().to_numpy():
        set_aside.setdefault(station, []).append(reason)
    names = _airport_names()
    return {
        **{name: located[name].tolist() for name in ("station", "network", "provider")},
        **{name: numbers(located[name], 2) for name in ("x", "y", "column", "row")},
        "elevation": numbers(located["elevation_m"], 0),
        # As pairs, since a station's name may be one that JavaScript's objects have already.
        "setAside": list(set_aside.items()),
        "names": [
            [id_, names[id_]] for id_ in sorted(names.keys() & {*located["station"], *set_aside})
        ],
    }


def records_of(history: Path, time: datetime) -> dict[str, Any]:
    """By element, the columns of `bcdg stations` as they stood at a run's time."""
    table = station_records(history, time, quick=True)
    return {str(element): _columns(rows) for element, rows in table.groupby("element")}


def _columns(records: pd.DataFrame) -> dict[str, list]:
    figures = ("hours", "bias", "bias_night", "bias_day", "exposure", "noise", "weight")
    since = (records["since"] - pd.Timestamp(0, tz="UTC")) / pd.Timedelta(milliseconds=1)
    return {
        **{name: records[name].tolist() for name in ("station", "verdict")},
        **{name: numbers(records[name], 2) for name in figures},
        "since": numbers(since.where(~records["verdict"].isin(["ok", "new"])), 0),
    }


@cache
def _towns() -> pd.DataFrame:
    with files("bcdg_core").joinpath("data/towns.csv.gz").open("rb") as file:
        return pd.read_csv(file, compression="gzip", keep_default_na=False)


@cache
def _airport_names() -> dict[str, str]:
    import airportsdata

    return {
        id_: ", ".join(filter(None, (airport["name"], airport["city"], airport["subd"])))
        for id_, airport in airportsdata.load().items()
    }

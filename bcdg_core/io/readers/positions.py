"""Where the stations are, and the values that depend on their heights."""

import re
from functools import cache
from importlib.resources import files

import numpy as np
import pandas as pd

from bcdg_core.base.reports import Network, Surface
from bcdg_core.base.text import shortened
from bcdg_core.base.units import convert
from bcdg_core.io.readers.quantities import ALTIMETER, STANDARD_WIND_HEIGHT_M, with_wind_at_10_m
from bcdg_core.io.readers.tidy import POSITION, fill, tidy_positions

NO_POSITION = "no position for the station; give one with --stations"
# A list's elevation is of use only if the list means the same spot as the report.
_SAME_SPOT_DEGREES = 0.05
_LOWEST_GREAT_LAKE_M = 70.0
_ANEMOMETERS_M = (0.5, 200.0)
_PROFILE_OVER_WATER = 0.11  # the exponent of Hsu, Meindl and Gilhousen (1994), for neutral air
_NUMBER = re.compile(r"\d+|\d{1,3}\.\d{3}")


def locate(reports: pd.DataFrame, lists: list[pd.DataFrame]) -> pd.DataFrame:
    """Fill in positions from the lists in turn, the bundled one, then a station's other reports."""
    ids = reports["station"].str.upper()
    places = reports[POSITION]
    entries = [_entries(_as_listed(ids, stations), reports["time"], stations) for stations in lists]
    for listed in entries:
        places = _filled(places, listed)
    airport_height_unknown = places["elevation_m"].isna() & (reports["network"] == Network.METAR)
    if places["lat"].isna().any() or airport_height_unknown.any():
        places = _filled(places, bundled_stations().reindex(ids))
    if places["lat"].isna().any():
        places = _filled(places, places.groupby(ids.mask(ids == "")).last().reindex(ids))
    reports = reports.assign(**places)
    if "surface" in reports:  # several lists put Great Lakes buoys at sea level
        too_low = (reports["surface"] == Surface.WATER) & (
            places["elevation_m"] < _LOWEST_GREAT_LAKE_M
        )
        reports.loc[too_low & ids.str.match(r"45\d{3}$"), "elevation_m"] = np.nan
    if ALTIMETER.column in reports:  # undo its reduction through the standard atmosphere
        reduced = reports.pop(ALTIMETER.column) ** 0.190263 - 8.417286e-5 * reports["elevation_m"]
        fill(reports, "surface_pressure_hpa", (reduced ** (1 / 0.190263)).round(2))
    return _with_marine_winds_at_10_m(reports, entries) if "wind_speed_kt" in reports else reports


def places_in_doubt(reports: pd.DataFrame, lists: list[pd.DataFrame]) -> list[str]:
    """A line on the stations that need a list which gives them several places, with no dates."""
    needed, doubtful = set(reports["station"][reports["lat"].isna()].str.upper().unique()), []
    for stations in lists:
        period = [stations.index, stations["start"], stations["end"]]
        places = stations[["lat", "lon"]].groupby(period, dropna=False)
        apart = (places.transform("max") - places.transform("min") > _SAME_SPOT_DEGREES).any(axis=1)
        doubtful += sorted(needed.intersection(stations.index[apart]))
        needed -= set(stations.index[stations["lat"].notna()])
    line = "listed at several places, of which the first is used: {}; add columns start and end"
    return [line.format(shortened(", ".join(doubtful), 100))] if doubtful else []


def with_listed_names(reports: pd.DataFrame, lists: list[pd.DataFrame]) -> pd.DataFrame:
    """A logger goes by whichever of its serial number, title and file name a list has."""
    if "aliases" not in reports:
        return reports
    listed = {name for stations in lists for name in stations.index}
    names = reports["station"] + "\n" + reports["aliases"]
    chosen = {
        each: next((name for name in each.split("\n") if name.upper() in listed), None)
        for each in names.dropna().unique()
    }
    return reports.assign(station=names.map(chosen).astype("str").fillna(reports["station"]))


def _as_listed(ids: pd.Series, stations: pd.DataFrame) -> pd.Series:
    """A spreadsheet may have saved the id 010384 as 10384 or 10.384, in the reports or the list."""
    unlisted = list(filter(_NUMBER.fullmatch, set(ids.unique()).difference(stations.index)))
    if not unlisted:
        return ids
    listed = {name.replace(".", "").lstrip("0"): name for name in stations.index}
    spellings = {name: listed.get(name.replace(".", "").lstrip("0"), name) for name in unlisted}
    return ids.map(spellings).fillna(ids)


def _entries(ids: pd.Series, times: pd.Series, stations: pd.DataFrame) -> pd.DataFrame:
    """Each report's row of a list. A station that has moved has that of the nearest period."""
    first = ~stations.index.duplicated()
    rows = np.append(np.flatnonzero(first), -1)[stations.index[first].get_indexer(ids)]
    numbered = stations.reset_index(names="id").reset_index(names="row")
    moved = numbered[numbered["id"].duplicated(keep=False)]
    if len(moved):
        reports = pd.DataFrame({"id": ids.array, "time": times.array}).reset_index(names="report")
        pairs = reports.merge(moved[["id", "row", "start", "end"]], on="id")
        outside = pd.concat([pairs["start"] - pairs["time"], pairs["time"] - pairs["end"]], axis=1)
        gap = outside.max(axis=1).fillna(pd.Timedelta(0)).clip(lower=pd.Timedelta(0))
        nearest = pairs.loc[gap.groupby(pairs["report"]).idxmin()]
        rows[nearest["report"]] = nearest["row"]
    return numbered.reindex(rows).set_axis(ids.index)


def _with_marine_winds_at_10_m(reports: pd.DataFrame, entries: list[pd.DataFrame]) -> pd.DataFrame:
    """Over land the wind's profile depends on the site, so those winds stay as they are."""
    known = reports.reindex(columns=["wind_height_m", "surface", "cycle"])
    observed = known["cycle"].isna()
    height = known["wind_height_m"].astype(float)
    for listed in entries:
        height = height.fillna(listed["wind_height_m"].where(observed))
    height = height.where(height.between(*_ANEMOMETERS_M))
    reports = reports.assign(wind_height_m=height)
    marine = (reports["network"] == Network.MARINE) | (known["surface"] == Surface.WATER)
    factor = (STANDARD_WIND_HEIGHT_M / height.where(marine)) ** _PROFILE_OVER_WATER
    return with_wind_at_10_m(reports, reports["wind_speed_kt"] * factor)


def _filled(places: pd.DataFrame, entries: pd.DataFrame) -> pd.DataFrame:
    known = places.to_numpy(float)
    listed = entries[POSITION].to_numpy(float)
    same_spot = ~(abs(known - listed)[:, :2] > _SAME_SPOT_DEGREES).any(axis=1)
    filled = np.where(np.isnan(known) & same_spot[:, None], listed, known)
    return pd.DataFrame(filled, places.index, POSITION)


@cache
def _airports() -> pd.DataFrame:
    import airportsdata

    rows = airportsdata.load().values()
    return pd.DataFrame(list(rows), columns=["icao", "lat", "lon", "elevation", "tz"])


def zones_near(lat: float, lon: float) -> list[str]:
    """The time zones of the three nearest airports."""
    airports = _airports()
    east = ((airports["lon"] - lon + 180) % 360 - 180) * np.cos(np.radians(lat))
    return list(airports["tz"][np.hypot(airports["lat"] - lat, east).nsmallest(3).index])


@cache
def bundled_stations() -> pd.DataFrame:
    """The world's airports, then the other stations of MDL's hourly archive, indexed by id."""
    airports = _airports().drop(columns="tz").set_axis(["station", *POSITION], axis=1)
    airports["elevation_m"] = convert(airports["elevation_m"], "ft", "m").round(1)
    with files("bcdg_core").joinpath("data/stations.csv.gz").open("rb") as file:
        others = pd.read_csv(file, compression="gzip", dtype={"station": str})
    stations = tidy_positions(pd.concat([airports, others])).dropna(subset="lat")
    return stations.drop_duplicates("station").set_index("station")

"""Positions for reports that carry none."""

from functools import cache
from importlib.resources import files

import numpy as np
import pandas as pd

from bcdg_core.readers.tidy import POSITION, tidy_positions
from bcdg_core.reports import Network, Surface
from bcdg_core.units import convert

NO_POSITION = "no position for the station; give one with --stations"
# Feeds round positions, and lists disagree; namesakes are much further apart than that.
SAME_STATION_DEGREES = 0.25
# A list's elevation is of use only if the list means the same spot as the report.
_SAME_SPOT_DEGREES = 0.05
_LOWEST_GREAT_LAKE_M = 70.0


def locate(reports: pd.DataFrame, lists: list[pd.DataFrame]) -> pd.DataFrame:
    """Fill in positions from the lists in turn, the bundled one, then a station's other reports."""
    ids = reports["station"].str.upper()
    places = reports[POSITION]
    for stations in lists:
        places = _filled(places, ids, stations)
    airport_height_unknown = places["elevation_m"].isna() & (reports["network"] == Network.METAR)
    if places["lat"].isna().any() or airport_height_unknown.any():
        places = _filled(places, ids, bundled_stations())
    if places["lat"].isna().any():
        places = _filled(places, ids, places.groupby(ids.mask(ids == "")).last())
    return _lake_levels_unknown(reports.assign(**places))


def buoy_surface(ids: pd.Series) -> pd.Series:
    """Water for the WMO's five- and seven-digit buoy numbers. For the rest, the mask decides."""
    afloat = ids.astype("str").str.fullmatch(r"[1-6][1-8]\d{3}(\d\d)?")
    return pd.Series(Surface.WATER.value, ids.index, dtype="str").where(afloat)


def _filled(places: pd.DataFrame, ids: pd.Series, stations: pd.DataFrame) -> pd.DataFrame:
    known = places.to_numpy(float)
    listed = stations.reindex(ids)[POSITION].to_numpy(float)
    same_spot = ~(abs(known - listed)[:, :2] > _SAME_SPOT_DEGREES).any(axis=1)
    filled = np.where(np.isnan(known) & same_spot[:, None], listed, known)
    return pd.DataFrame(filled, places.index, POSITION)


def _lake_levels_unknown(reports: pd.DataFrame) -> pd.DataFrame:
    """Several lists put Great Lakes buoys at sea level. Without a height, the terrain's is used."""
    if "surface" not in reports:
        return reports
    on_a_lake = (reports["surface"] == Surface.WATER) & reports["station"].str.match(r"45\d{3}$")
    too_low = on_a_lake & (reports["elevation_m"] < _LOWEST_GREAT_LAKE_M)
    return reports.assign(elevation_m=reports["elevation_m"].mask(too_low))


@cache
def bundled_stations() -> pd.DataFrame:
    """The world's airports, then the other stations of MDL's hourly archive, indexed by id."""
    import airportsdata

    airports = pd.DataFrame(
        [
            (id_, row["lat"], row["lon"], row["elevation"])
            for id_, row in airportsdata.load().items()
        ],
        columns=["station", "lat", "lon", "elevation_m"],
    )
    airports["elevation_m"] = convert(airports["elevation_m"], "ft", "m").round(1)
    with files("bcdg_core").joinpath("data/stations.csv.gz").open("rb") as file:
        others = pd.read_csv(file, compression="gzip", dtype={"station": str})
    stations = tidy_positions(pd.concat([airports, others])).dropna(subset="lat")
    return stations.drop_duplicates("station").set_index("station")

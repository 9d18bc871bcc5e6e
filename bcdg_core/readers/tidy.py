"""What every reader's table goes through, so that all hold the same kinds of value."""

import numpy as np
import pandas as pd

from bcdg_core.elements import UNLIMITED_CEILING_FT
from bcdg_core.readers.humidity import dewpoint_f
from bcdg_core.readers.quantities import QUANTITIES, VALUE_COLUMNS
from bcdg_core.readers.skipped import NO_VALUES, TIME_DTYPE, SkipLog
from bcdg_core.readers.sky import COVER_PERCENT
from bcdg_core.reports import PLACE_COLUMNS

POSITION = ["lat", "lon", "elevation_m"]
_ELEVATIONS_M = (-450.0, 8900.0)
_YEARS = (1800, 2199)
_HIGHEST_CODED_CEILING_FT = 99_900.0


def tidy(table: pd.DataFrame, skipped: SkipLog) -> pd.DataFrame:
    """Reports with a time, a possible position or none, and at least one possible value."""
    table = tidy_positions(table.reset_index(drop=True))
    for name in table.columns.intersection(["time", "cycle"]):
        times = pd.to_datetime(table[name], utc=True).astype(TIME_DTYPE)
        table[name] = times.where(times.dt.year.between(*_YEARS))
    table = _without(table, table["time"].isna(), "no readable time", skipped)
    table["station"] = _with_names(table)
    table["correction"] = table["correction"].astype(float) if "correction" in table else 0.0

    _cap_ceilings(table)
    _blank_impossible(table, skipped)
    _derive(table)
    values = table[table.columns.intersection(VALUE_COLUMNS)]
    return _without(table, values.isna().all(axis=1), NO_VALUES, skipped)


def tidy_positions(table: pd.DataFrame) -> pd.DataFrame:
    """Longitudes from -180 to 180. Codes for an unknown place, such as 0, 0, become missing."""
    lat, lon, elevation = table.reindex(columns=POSITION).to_numpy(float).T
    placed = (abs(lat) <= 90) & (lon >= -180) & (lon <= 360) & ((lat != 0) | (lon != 0))
    plausible = (elevation >= _ELEVATIONS_M[0]) & (elevation <= _ELEVATIONS_M[1])
    return table.assign(
        lat=np.where(placed, lat, np.nan),
        lon=np.where(placed, np.where(lon > 180, lon - 360, lon), np.nan),
        elevation_m=np.where(plausible, elevation, np.nan),
    )


def place_names(rows: pd.DataFrame) -> pd.Series:
    """A name for reports that have no id of their own."""
    places = zip(rows["lat"], rows["lon"], strict=True)
    return pd.Series([f"{lat:.4f}/{lon:.4f}" for lat, lon in places], rows.index, dtype="str")


def arranged(table: pd.DataFrame) -> pd.DataFrame:
    """The public columns in their usual order, without those that hold nothing."""
    optional = ["cycle", "surface", "weight", *VALUE_COLUMNS]
    optional.insert(optional.index("sky_cover_pct"), "sky_cover")
    filled = [name for name in optional if name in table and table[name].count()]
    dtypes = {"station": "str", "time": TIME_DTYPE, "network": "str"}
    return table.reindex(columns=[*PLACE_COLUMNS, *filled]).astype(dtypes).reset_index(drop=True)


def _without(table: pd.DataFrame, lost: pd.Series, reason: str, skipped: SkipLog) -> pd.DataFrame:
    if not lost.any():
        return table
    skipped.rows(table[lost], reason)
    return table[~lost]


def _with_names(table: pd.DataFrame) -> pd.Series:
    names = table["station"].astype("str").fillna("")
    nameless = (names == "") & table["lat"].notna()
    return names.mask(nameless, place_names(table[nameless])) if nameless.any() else names


def _cap_ceilings(table: pd.DataFrame) -> None:
    if "ceiling_ft" in table:
        unlimited = table["ceiling_ft"].between(UNLIMITED_CEILING_FT, _HIGHEST_CODED_CEILING_FT)
        table["ceiling_ft"] = table["ceiling_ft"].mask(unlimited, UNLIMITED_CEILING_FT)


def _blank_impossible(table: pd.DataFrame, skipped: SkipLog) -> None:
    for _, column, _, (lowest, highest) in QUANTITIES.values():
        if column in table:
            values = table[column].to_numpy(float)
            impossible = (values < lowest) | (values > highest)
            if impossible.any():
                reason = f"{column} is outside {lowest:g} to {highest:g}"
                skipped.rows(table[impossible], reason, column=column, found=table[column])
            table[column] = np.where(impossible, np.nan, values)


def _derive(table: pd.DataFrame) -> None:
    if "sky_cover" in table:
        _fill(table, "sky_cover_pct", table["sky_cover"].map(COVER_PERCENT).astype(float))
    if "relative_humidity_pct" in table and "temp_f" in table:
        _fill(table, "dewpoint_f", dewpoint_f(table["temp_f"], table["relative_humidity_pct"]))


def _fill(table: pd.DataFrame, column: str, values: pd.Series) -> None:
    table[column] = table[column].fillna(values) if column in table else values

"""From what readers give to the reports table: checked, located, and one row for each report."""

import numpy as np
import pandas as pd

from bcdg_core.base.elements import ELEMENTS, UNLIMITED_CEILING_FT
from bcdg_core.base.reports import ELEVATIONS_M, PLACE_COLUMNS, Network, Surface
from bcdg_core.base.units import convert
from bcdg_core.io.readers.quantities import COVER_PERCENT, CREDIBLE_PCT, QUANTITIES, dewpoint_f
from bcdg_core.io.readers.routine import MARKS
from bcdg_core.io.readers.skipped import NO_VALUES, TIME_DTYPE, SkipLog

POSITION = ["lat", "lon", "elevation_m"]
# By element: the hour of the station's clock, counted from the start of the row's date, at which a
# day's value was read. It is 7 for an observer who reads in the morning, and 24 for a calendar day.
DAY_ENDS = {name: f"{name}_ends_h" for name, element in ELEMENTS.items() if element.daily}
_ABOUT_REPORTS = ["provider", "cycle", "surface", "weight", "wind_height_m", "model_elevation_m"]
_ABOUT_REPORTS += [*DAY_ENDS.values(), "undated"]
_READERS_OWN = ("file", "line", "correction", "five_minute", "report", "aliases", *MARKS)
_NOT_VALUES = {*PLACE_COLUMNS, *_ABOUT_REPORTS, *_READERS_OWN, "doubted", "sky_cover"}
_YEARS = (1800, 2199)
# Values in these ranges mean the first: an unlimited ceiling, and saturation.
_CAPPED = {
    "ceiling_ft": (UNLIMITED_CEILING_FT, 99_900.0),
    "relative_humidity_pct": (100.0, CREDIBLE_PCT[1]),
}


def tidy(table: pd.DataFrame, skipped: SkipLog) -> pd.DataFrame:
    """Reports with a time, a possible position or none, and at least one possible value."""
    table = tidy_positions(table.reset_index(drop=True))
    for name in table.columns.intersection(["time", "cycle"]):
        times = pd.to_datetime(table[name], utc=True).astype(TIME_DTYPE)
        table[name] = times.where(times.dt.year.between(*_YEARS))
    table = skipped.without(table, table["time"].isna(), "no readable time")
    table["station"] = table["station"].astype("str").fillna("")
    if (nameless := (table["station"] == "") & table["lat"].notna()).any():
        table.loc[nameless, "station"] = place_names(table[nameless])
    table["correction"] = table["correction"].astype(float) if "correction" in table else 0.0

    for quantity in QUANTITIES.values():
        if (column := quantity.column) in table:
            values, (cap, most) = table[column].to_numpy(float), _CAPPED.get(column, (0, 0))
            table[column] = values = np.where((values > cap) & (values <= most), cap, values)
            why = "is outside {:g} to {:g}".format(*quantity.limits)
            skipped.blank(table, column, ~quantity.is_possible(values), why)
    if "sky_cover" in table:
        fill(table, "sky_cover_pct", table["sky_cover"].map(COVER_PERCENT).astype(float))
    if "relative_humidity_pct" in table and "temp_f" in table:
        fill(table, "dewpoint_f", dewpoint_f(table["temp_f"], table["relative_humidity_pct"]))
    return without_empty(table, skipped)


def without_empty(table: pd.DataFrame, skipped: SkipLog) -> pd.DataFrame:
    return skipped.without(table, _values(table).isna().all(axis=1), NO_VALUES)


def _values(table: pd.DataFrame) -> pd.DataFrame:
    """Those of the elements, and those that the setting `extra_columns` asked for."""
    return table[[name for name in table.columns.tolist() if name not in _NOT_VALUES]]


def tidy_positions(table: pd.DataFrame) -> pd.DataFrame:
    """Longitudes from -180 to 180. Codes for an unknown place, such as 0, 0, become missing."""
    lat, lon, elevation = table.reindex(columns=POSITION).to_numpy(float).T
    placed = (abs(lat) <= 90) & (lon >= -180) & (lon <= 360) & ((lat != 0) | (lon != 0))
    plausible = (elevation >= ELEVATIONS_M[0]) & (elevation <= ELEVATIONS_M[1])
    return table.assign(
        lat=np.where(placed, lat, np.nan),
        lon=np.where(placed, np.where(lon > 180, lon - 360, lon), np.nan),
        elevation_m=np.where(plausible, elevation, np.nan),
    )


def place_names(rows: pd.DataFrame) -> pd.Series:
    """A name for reports that have no id of their own."""
    places = zip(rows["lat"], rows["lon"], strict=True)
    return pd.Series([f"{lat:.4f}/{lon:.4f}" for lat, lon in places], rows.index, dtype="str")


def buoy_surface(ids: pd.Series) -> pd.Series:
    """Water for the WMO's five- and seven-digit buoy numbers. For the rest, the mask decides."""
    afloat = ids.astype("str").str.fullmatch(r"[1-6][1-8]\d{3}(\d\d)?")
    return pd.Series(Surface.WATER.value, ids.index, dtype="str").where(afloat)


def arranged(table: pd.DataFrame) -> pd.DataFrame:
    """The public columns in their usual order, without those that hold nothing."""
    values = dict.fromkeys([*(each.column for each in QUANTITIES.values()), *_values(table)])
    optional = [*_ABOUT_REPORTS, *values, "doubted"]
    optional.insert(optional.index("sky_cover_pct"), "sky_cover")
    table = table.replace({"provider": "", "doubted": ""}, np.nan)
    filled = [name for name in optional if name in table and table[name].count()]
    table = table.reindex(columns=[*PLACE_COLUMNS, *filled]).reset_index(drop=True)
    for name in table.columns.intersection(["station", "network", "provider", "doubted"]):
        table[name] = table[name].astype("str").fillna("")
    return table.assign(time=table["time"].astype(TIME_DTYPE))


def fill(table: pd.DataFrame, column: str, values: pd.Series) -> None:
    table[column] = table[column].fillna(values) if column in table else values


# Feeds round positions, and lists disagree; namesakes are much further apart than that.
SAME_STATION_DEGREES = 0.25
# Feeds round values too: to a whole degree Celsius at worst.
_ROUNDING, _ROUNDING_SHARE = 1.0, 0.02


def merge_duplicates(reports: pd.DataFrame, skipped: SkipLog) -> pd.DataFrame:
    """A correction replaces its original. Otherwise the best copy stays, and others fill it in."""
    reports = _without_five_minute_values(reports, skipped)
    repeated = _report_numbers(reports).duplicated(keep=False)
    if not repeated.any():
        return reports
    copies = with_namesakes_apart(_best_first(reports[repeated]), "time")
    copies["report"] = _report_numbers(copies)
    # A correction in raw text has no position, though the original's feed may have given one.
    copies[POSITION] = copies.groupby("report")[POSITION].transform("first")

    replaced = copies["correction"] < copies.groupby("report")["correction"].transform("max")
    skipped.rows(copies[replaced].drop_duplicates("report"), "replaced by a correction")
    copies = copies[~replaced]
    kept = (values := _values(copies)).groupby(copies["report"]).transform("first")
    differs = ((values - kept).abs() > _ROUNDING + _ROUNDING_SHARE * kept.abs()).any(axis=1)
    skipped.rows(copies[differs], "contradicts another report for the same time")

    merged = copies.reset_index(names="row").groupby("report").first().set_index("row")
    return pd.concat([reports[~repeated], merged]).sort_index()


def _without_five_minute_values(reports: pd.DataFrame, skipped: SkipLog) -> pd.DataFrame:
    """They are nearer to the hour than a METAR, but coarser: they serve only where none is."""
    if "five_minute" not in reports:
        return reports
    coarse = reports["five_minute"].eq(True)
    hours = pd.MultiIndex.from_arrays([reports["station"], reports["time"].dt.round("h")])
    with_metar = hours.isin(hours[~coarse & (reports["network"] == Network.METAR)])
    return skipped.without(reports, coarse & with_metar, "a five-minute value beside a METAR")


def with_namesakes_apart(reports: pd.DataFrame, *sharing: str) -> pd.DataFrame:
    """Two networks may use one id. The stations after the first get their place added to it."""
    places = reports[["lat", "lon"]]
    first = places.groupby([reports[key] for key in ("station", *sharing)]).transform("first")
    degrees = np.abs(places.to_numpy(float) - first.to_numpy(float))
    if not (apart := (degrees > SAME_STATION_DEGREES).any(axis=1)).any():
        return reports
    renamed = reports.loc[apart, "station"] + "@" + place_names(reports[apart])
    return reports.assign(station=reports["station"].mask(apart, renamed))


def _report_numbers(reports: pd.DataFrame) -> pd.Series:
    keys = [reports["station"].str.upper(), reports["time"]]
    if "cycle" in reports:
        # Two bulletins that forecast the same time are two forecasts.
        keys += [reports["cycle"], reports["network"].where(reports["cycle"].notna())]
    return reports.groupby(keys, dropna=False, sort=False).ngroup()


def _best_first(copies: pd.DataFrame) -> pd.DataFrame:
    celsius = convert(copies.reindex(columns=["temp_f"])["temp_f"], "degF", "degC")
    merits = pd.DataFrame(
        {
            "metar": copies["network"] == Network.METAR,
            "tenths": (celsius - celsius.round()).abs() > 0.05,
            "values": _values(copies).count(axis=1),
            "later": copies.index,
        }
    )
    return copies.loc[merits.sort_values(list(merits), ascending=False).index]

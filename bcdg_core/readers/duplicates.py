"""One row for each report, however many feeds and corrections carried it."""

import pandas as pd

from bcdg_core.readers.locate import SAME_STATION_DEGREES
from bcdg_core.readers.quantities import VALUE_COLUMNS
from bcdg_core.readers.skipped import SkipLog
from bcdg_core.readers.tidy import POSITION, place_names
from bcdg_core.reports import Network
from bcdg_core.units import convert

# Feeds round values too: to a whole degree Celsius at worst.
_ROUNDING = {"absolute": 1.0, "relative": 0.02}


def merge_duplicates(reports: pd.DataFrame, skipped: SkipLog) -> pd.DataFrame:
    """A correction replaces its original. Otherwise the best copy stays, and others fill it in."""
    repeated = _report_numbers(reports).duplicated(keep=False)
    if not repeated.any():
        return reports
    copies = with_namesakes_apart(_best_first(reports[repeated]), "time")
    copies["report"] = _report_numbers(copies)
    # A correction in raw text has no position, though the original's feed may have given one.
    copies[POSITION] = copies.groupby("report")[POSITION].transform("first")

    replaced = copies["correction"] < copies.groupby("report")["correction"].transform("max")
    originals = copies[replaced].drop_duplicates("report")
    skipped.rows(originals, "replaced by a correction")
    copies = copies[~replaced]
    skipped.rows(copies[_contradicted(copies)], "contradicts another report for the same time")

    merged = copies.reset_index(names="row").groupby("report").first().set_index("row")
    return pd.concat([reports[~repeated], merged]).sort_index()


def with_namesakes_apart(reports: pd.DataFrame, *sharing: str) -> pd.DataFrame:
    """Two networks may use one id. The stations after the first get their place added to it."""
    places = reports[["lat", "lon"]]
    first = places.groupby([reports[key] for key in ("station", *sharing)]).transform("first")
    apart = ((places - first).abs() > SAME_STATION_DEGREES).any(axis=1)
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
            "values": copies[copies.columns.intersection(VALUE_COLUMNS)].count(axis=1),
            "later": copies.index,
        }
    )
    return copies.loc[merits.sort_values(list(merits), ascending=False).index]


def _contradicted(copies: pd.DataFrame) -> pd.Series:
    values = copies[copies.columns.intersection(VALUE_COLUMNS)]
    kept = values.groupby(copies["report"]).transform("first")
    tolerance = _ROUNDING["absolute"] + _ROUNDING["relative"] * kept.abs()
    return ((values - kept).abs() > tolerance).any(axis=1)

"""One row for each report, however many feeds and corrections carried it."""

import pandas as pd

from bcdg_core.readers.quantities import VALUE_COLUMNS
from bcdg_core.readers.skipped import SkipLog
from bcdg_core.readers.tidy import place_names
from bcdg_core.reports import Network
from bcdg_core.units import convert

# Feeds round positions, and station tables disagree; namesakes are much further apart than that.
_SAME_PLACE_DEGREES = 0.25
# Feeds round values too: to a whole degree Celsius at worst.
_ROUNDING = {"absolute": 1.0, "relative": 0.02}


def merge_duplicates(reports: pd.DataFrame, skipped: SkipLog) -> pd.DataFrame:
    """A correction replaces its original. Otherwise the best copy stays, and others fill it in."""
    report = _report_numbers(reports)
    repeated = report.duplicated(keep=False)
    if not repeated.any():
        return reports
    copies = _best_first(reports[repeated])
    copies["station"] = _namesakes_apart(copies, report[copies.index])
    copies["report"] = _report_numbers(copies)

    replaced = copies["correction"] < copies.groupby("report")["correction"].transform("max")
    originals = copies[replaced].drop_duplicates("report")
    skipped.rows(originals, "replaced by a correction")
    copies = copies[~replaced]
    skipped.rows(copies[_contradicted(copies)], "contradicts another report for the same time")

    merged = copies.reset_index(names="row").groupby("report").first().set_index("row")
    return pd.concat([reports[~repeated], merged]).sort_index()


def _report_numbers(reports: pd.DataFrame) -> pd.Series:
    keys = [reports["station"].str.upper(), reports["time"]]
    if "cycle" in reports:
        # Two bulletins that forecast the same time are two forecasts.
        keys += [reports["cycle"], reports["network"].where(reports["cycle"].notna())]
    return reports.groupby(keys, dropna=False, sort=False).ngroup()


def _best_first(copies: pd.DataFrame) -> pd.DataFrame:
    copies = copies.assign(
        correction=copies.reindex(columns=["correction"]).fillna(0)["correction"]
    )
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


def _namesakes_apart(copies: pd.DataFrame, report: pd.Series) -> pd.Series:
    """Two networks may use one id. The stations after the first get their place added to it."""
    places = copies[["lat", "lon"]]
    apart = (places - places.groupby(report).transform("first")).abs() > _SAME_PLACE_DEGREES
    namesakes = copies[apart.any(axis=1)]
    return copies["station"].mask(
        apart.any(axis=1), namesakes["station"] + "@" + place_names(namesakes)
    )


def _contradicted(copies: pd.DataFrame) -> pd.Series:
    values = copies[copies.columns.intersection(VALUE_COLUMNS)]
    kept = values.groupby(copies["report"]).transform("first")
    tolerance = _ROUNDING["absolute"] + _ROUNDING["relative"] * kept.abs()
    return ((values - kept).abs() > tolerance).any(axis=1)

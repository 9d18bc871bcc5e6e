"""Which of an airport's reports holds the hour's precipitation.

Its gauge is emptied with the routine report, in the last quarter of the hour. Every other report
gives what has gathered since, which is no hour's amount. Readers only `mark` their rows, and the
routine reports are found once, among the reports of all files.
"""

import numpy as np
import pandas as pd

from bcdg_core.base.elements import ELEMENTS

AMOUNT = ELEMENTS["precip01"].column
MARKS = ("running_total", "special", "automated")  # columns that are true or missing
_SPECIAL = r"\bSPECI\b|FM-?16|MADISHF"
_AUTOMATED = r" A[O0][12]"  # a remark that five-minute values lack
_FIRST_MINUTE, _COMMONEST_MINUTE = 45, 53


def mark(table: pd.DataFrame, texts: pd.Series, running: pd.Series | bool = True) -> pd.DataFrame:
    """`texts` are whatever the source says of each report: its text, its type, or both."""
    marks = running, texts.str.contains(_SPECIAL), texts.str.contains(_AUTOMATED)
    columns = (np.where(marked, 1, np.nan) for marked in marks)
    return table.assign(**dict(zip(MARKS, columns, strict=True)))


def whole_hours(reports: pd.DataFrame) -> pd.DataFrame:
    """The reports, with a running total only where it covers an hour."""
    if AMOUNT not in reports or "running_total" not in reports:
        return reports
    running = reports[reports["running_total"].notna()]
    partial = running.index.difference(_routine(running))
    return reports.assign(**{AMOUNT: reports[AMOUNT].mask(reports.index.isin(partial))})


def _routine(reports: pd.DataFrame) -> pd.Index:
    """Only a routine report has a sea-level pressure, and a station keeps to its minute."""
    rows = reports.reindex(columns=["time", *MARKS, "five_minute"]).assign(
        station=pd.factorize(reports["station"])[0],
        minute=(reports["time"].dt.minute - 1) % 60 + 1,
        pressure=pd.notna(reports.get("sea_level_pressure_hpa")),
    )
    rows = rows[(rows["minute"] >= _FIRST_MINUTE) & rows["special"].isna()]
    rows["hour"] = rows["time"].dt.ceil("h")
    rows["month"] = rows["hour"].to_numpy("datetime64[M]")
    # Three in one quarter of an hour are five-minute values, whether or not their source says so.
    rows["on_five"] = (rows["minute"] % 5 == 0) & rows["automated"].isna()
    dense = rows.groupby(["station", "hour", "pressure"])["on_five"].transform("sum") >= 3
    rows = rows[~(rows["on_five"] & (dense | rows["five_minute"].eq(True)))]

    habit = rows.groupby(["station", "month", "minute"])["pressure"]
    rows = rows.assign(
        pressures=habit.transform("sum"),
        count=habit.transform("size"),
        likely=-(rows["minute"] - _COMMONEST_MINUTE).abs(),
    ).sort_values(["pressures", "count", "likely", "minute"], ascending=False)
    usual = rows.groupby(["station", "month"])["minute"].transform("first")
    on_time = (rows["minute"] - usual).abs() <= 1
    return rows[on_time | rows["pressure"]].drop_duplicates(["station", "hour"]).index

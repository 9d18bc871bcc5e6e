"""Daily grids: a date's maximum, minimum and precipitation, from daily values or hourly reports.

A day runs from midnight to midnight in local standard time. Its run is named for 00:00Z of the
date, and its grids are valid at the day's end in the middle of the grid.
"""

from datetime import datetime, timedelta

import numpy as np
import pandas as pd

from bcdg_core.analysis.consistency import time_zone
from bcdg_core.base.elements import ELEMENTS, Element, elements_of
from bcdg_core.base.errors import TooFewReports
from bcdg_core.base.reports import PLACE_COLUMNS, Origin
from bcdg_core.base.settings import Settings
from bcdg_core.base.times import HOUR
from bcdg_core.grids import Grid
from bcdg_core.io.grib.keys import LAMP_PROCESS
from bcdg_core.products.product import Preparation, Product, Windows
from bcdg_core.quality.selection import observations_in

_HOURS = 24
# By the statistic: the hourly element that makes it, the most hours from one report to the next,
# and the hour that a reading's 24 hours must hold for it to count as a date's. So one taken at 7 in
# the morning gives this date's minimum, but yesterday's maximum and precipitation.
_DAYS = {"max": ("temp", 3, 15), "min": ("temp", 3, 4), "sum": ("precip01", 1, 12)}
_LEAST_SHARE_OF_READINGS = 0.75  # of a station's fullest day, for the mean of a user's own element
_PLACE = [*PLACE_COLUMNS, "provider", "surface", "weight", "trusted"]


def _prepare(job: Preparation) -> pd.DataFrame:
    reports, days = observations_in(job.reports), []
    for element in (ELEMENTS[name] for name in DAILY.elements):
        read = _as_read(job, reports, element)
        days += [read, _from_hours(job, reports, element, read["station"])]
    if not (days := list(filter(len, days))):
        dates = " and ".join(sorted(set(reports["time"].dropna().dt.strftime("%Y-%m-%d"))))
        cause = f"the reports around it are of {dates}" if dates else "the input has no report"
        raise TooFewReports(
            f"no station has a value for {job.time:%Y-%m-%d} on grid {job.grid.name}: "
            f"{job.commonest_reason() if job.dropped else cause}"
        )
    return _as_points(job, pd.concat(days))


def _as_read(job: Preparation, reports: pd.DataFrame, element: Element) -> pd.DataFrame:
    """Each station's own reading for the date. Of several, the one that ends nearest midnight."""
    rows = _having(reports, element)
    ends = rows.get(f"{element.name}_ends_h", pd.Series(np.nan, rows.index))
    is_dated = ends.notna() | _has_only_dates(rows)
    ends = ((rows["time"] - job.time) / HOUR + ends.fillna(_HOURS)).where(
        is_dated, _hour(job, rows)
    )
    _, _, typical = _DAYS[_statistic(element)]
    ends = ends[(ends >= typical) & (ends < typical + _HOURS)]
    rows = job.admit(rows.loc[(ends - _HOURS).abs().sort_values(kind="stable").index])
    rows = rows[rows[element.column].notna()]
    job.drop(rows[rows.duplicated("station")], f"the station has another {element.name} that day")
    rows = rows.drop_duplicates("station")
    return rows.filter([*_PLACE, element.column]).assign(report_time=rows["time"])


def _from_hours(
    job: Preparation, reports: pd.DataFrame, element: Element, known: pd.Series
) -> pd.DataFrame:
    """The day of each station, other than the `known`, whose reports cover it."""
    name, longest_gap, _ = _DAYS[statistic := _statistic(element)]
    column, rows = ELEMENTS[name].column, _having(reports, ELEMENTS[name])
    exact = _hour(job, rows)
    rows = rows.assign(hour=(hour := np.floor(exact + 0.5)), off=(exact - hour).abs())
    rows = rows[hour.between(1, _HOURS) & ~rows["station"].isin(known) & ~_has_only_dates(rows)]
    rows = job.admit(rows).dropna(subset=column).sort_values(["hour", "off"])
    if statistic == "sum":  # reports within an hour overlap
        rows = rows.drop_duplicates(["station", "hour"])
    by_station = rows.groupby("station")
    gaps = by_station["hour"].diff().fillna(rows["hour"])
    widest = gaps.groupby(rows["station"]).max().clip(_HOURS + 1 - by_station["hour"].max())
    days = rows.drop_duplicates("station", keep="last").filter(_PLACE)
    days[element.column] = days["station"].map(by_station[column].agg(statistic))
    is_whole = days["station"].map(widest) <= longest_gap
    job.drop(days[~is_whole], f"too few hours of {name} for the day's {element.name}")
    return days[is_whole]


def _own(job: Preparation, element: Element, _: int) -> pd.DataFrame:
    """The date's value or, of readings through the day, their mean or their commonest code."""
    rows = _having(observations_in(job.reports), element)
    dated = (rows["time"] - job.time) / HOUR
    day = dated.where(_has_only_dates(rows), _hour(job, rows)) // _HOURS
    readings = day.groupby([rows["station"], day]).transform("size")
    is_whole = readings >= _LEAST_SHARE_OF_READINGS * readings.groupby(rows["station"]).transform(
        "max"
    )
    job.drop(rows[(day == 0) & ~is_whole], f"too few readings of {element.name} for the day")
    rows = job.admit(rows[(day == 0) & is_whole]).filter([*_PLACE, element.column])
    # An impossible value stays only if it is all that there is, so that it is listed as such.
    possible = rows[element.column].where(element.is_possible(rows[element.column]))
    summary = (lambda codes: codes.mode().min()) if element.codes else "mean"
    value = possible.groupby(rows["station"]).transform(summary).fillna(rows[element.column])
    return _as_points(job, rows.assign(**{element.column: value}))


def _statistic(element: Element) -> str:
    return str(element.grib and element.grib.statistic)


def _having(reports: pd.DataFrame, element: Element) -> pd.DataFrame:
    if element.column not in reports:
        return reports[:0].assign(**{element.column: np.nan})
    return reports[reports[element.column].notna()]


def _has_only_dates(rows: pd.DataFrame) -> pd.Series:
    """A date with no time of day is read as 00:00Z, which an hourly series has among others."""
    return ~rows["station"].isin(rows["station"][rows["time"] != rows["time"].dt.normalize()])


def _hour(job: Preparation, rows: pd.DataFrame) -> pd.Series:
    """Since the midnight that starts the date at each station."""
    return (rows["time"] - job.time) / HOUR + time_zone(rows["lon"].fillna(0).to_numpy())


def _as_points(job: Preparation, days: pd.DataFrame) -> pd.DataFrame:
    points = days.groupby("station", as_index=False).first()
    return points.assign(time=_end(job.time, job.grid), origin=Origin.REPORTED.value)


def _end(date: datetime, grid: Grid) -> datetime:
    rows, columns = grid.geometry.shape
    return date + (_HOURS - int(time_zone(grid.geometry.place(columns / 2, rows / 2)[1]))) * HOUR


def _window(date: datetime, _: Settings) -> Windows:
    """From the date before to the next afternoon's readings, in any time zone."""
    return {"observations": (date - _HOURS * HOUR, date + (_HOURS + 15 + 12) * HOUR)}


DAILY = Product(
    name="daily",
    title="Daily analysis",
    folder=None,
    elements=elements_of("daily"),
    cadence=timedelta(days=1),
    delay=timedelta(hours=42),  # by when Hawaii's observers have made the next morning's readings
    last_hour=0,
    period_hours=_HOURS,
    noaa_process=LAMP_PROCESS,
    downloads=("day_of_observations",),
    window=_window,
    step="make the stations' days",
    prepare=_prepare,
    prepare_own=_own,
    check=None,
    scheduled=False,
)

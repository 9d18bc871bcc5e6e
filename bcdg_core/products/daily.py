"""Daily grids: a date's maximum, minimum and precipitation, from daily values or hourly reports.

A day runs from midnight to midnight in local standard time. Its run is named for 00:00Z of the
date, and its grids are valid at the day's end in the middle of the grid.
"""

from datetime import datetime, timedelta

import numpy as np
import pandas as pd
from numpy.typing import NDArray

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
_PLACE = [*PLACE_COLUMNS, "provider", "surface", "weight"]


def _prepare(job: Preparation) -> pd.DataFrame:
    reports, days = observations_in(job.reports), {}
    for element in (ELEMENTS[name] for name in DAILY.elements):
        values, hours = [], _having(reports, ELEMENTS[_DAYS[_statistic(element)][0]])
        if len(read := _having(reports, element)):
            values.append(_as_read(job, read, element))
            hours = hours[~hours["station"].isin(values[0].index)]
        if len(hours):
            values.append(_from_hours(job, hours, element))
        if values:
            days[element.column] = pd.concat(values)
    if (points := _as_points(job, reports, days)).empty:
        dates = " and ".join(sorted(set(reports["time"].dropna().dt.strftime("%Y-%m-%d"))))
        cause = f"the reports around it are of {dates}" if dates else "the input has no report"
        raise TooFewReports(
            f"no station has a value for {job.time:%Y-%m-%d} on grid {job.grid.name}: "
            f"{job.commonest_reason() if job.dropped else cause}"
        )
    return points


def _as_read(job: Preparation, rows: pd.DataFrame, element: Element) -> pd.Series:
    """Each station's own reading for the date. Of several, the one that ends nearest midnight."""
    said = rows.reindex(columns=[f"{element.name}_ends_h"]).to_numpy(float)[:, 0]
    dated = _since(job, rows) + np.nan_to_num(said, nan=_HOURS)
    ends = np.where(~np.isnan(said) | _has_only_dates(rows), dated, _local_hour(job, rows))
    _, _, typical = _DAYS[_statistic(element)]
    fitting = np.flatnonzero((ends >= typical) & (ends < typical + _HOURS))
    rows = rows.iloc[fitting[np.abs(ends[fitting] - _HOURS).argsort(kind="stable")]]
    if (repeated := rows["station"].duplicated()).any():
        job.drop(rows[repeated], f"the station has another {element.name} for the day")
    return pd.Series(rows[element.column].to_numpy(), rows["station"])[~repeated.to_numpy()]


def _from_hours(job: Preparation, rows: pd.DataFrame, element: Element) -> pd.Series:
    """The day of each station whose reports cover it."""
    name, longest_gap, _ = _DAYS[statistic := _statistic(element)]
    hour = np.floor((exact := _local_hour(job, rows)) + 0.5)
    rows = rows.assign(hour=hour, off=np.abs(exact - hour))
    rows = rows[(hour >= 1) & (hour <= _HOURS) & ~_has_only_dates(rows)].sort_values(
        ["hour", "off"]
    )
    if statistic == "sum":  # reports within an hour overlap
        rows = rows.drop_duplicates(["station", "hour"])
    by_station = rows.groupby("station")
    gaps = by_station["hour"].diff().fillna(rows["hour"]).groupby(rows["station"]).max()
    is_whole = np.maximum(gaps, _HOURS + 1 - by_station["hour"].max()) <= longest_gap
    partial = rows[rows["station"].isin(is_whole.index[~is_whole])].drop_duplicates("station")
    job.drop(partial, f"too few hours of {name} for the day's {element.name}")
    return by_station[ELEMENTS[name].column].agg(statistic)[is_whole]


def _own(job: Preparation, element: Element, _: int) -> pd.DataFrame:
    """The date's value or, of readings through the day, their mean or their commonest code."""
    rows = _having(observations_in(job.reports), element)
    day = np.where(_has_only_dates(rows), _since(job, rows), _local_hour(job, rows)) // _HOURS
    count = rows.groupby([rows["station"], day])["station"].transform("size")
    is_whole = count >= _LEAST_SHARE_OF_READINGS * count.groupby(rows["station"]).transform("max")
    job.drop(rows[(day == 0) & ~is_whole], f"too few readings of {element.name} for the day")
    rows = rows[(day == 0) & is_whole]
    job.drop(rows[~(possible := element.is_possible(rows[element.column]))], "impossible value")
    summary = (lambda codes: codes.mode().min()) if element.codes else "mean"
    values = rows[possible].groupby("station")[element.column].agg(summary)
    return _as_points(job, rows, {element.column: values})


def _statistic(element: Element) -> str:
    return str(element.grib and element.grib.statistic)


def _having(reports: pd.DataFrame, element: Element) -> pd.DataFrame:
    return reports[reports[element.column].notna()] if element.column in reports else reports[:0]


def _has_only_dates(rows: pd.DataFrame) -> NDArray[np.bool_]:
    """A date with no time of day is read as 00:00Z, which an hourly series has among others."""
    times, stations = rows["time"].to_numpy("datetime64[s]"), rows["station"]
    return ~stations.isin(stations[times != times.astype("datetime64[D]")]).to_numpy()


def _since(job: Preparation, rows: pd.DataFrame) -> NDArray[np.float64]:
    return (rows["time"].array - job.time) / HOUR


def _local_hour(job: Preparation, rows: pd.DataFrame) -> NDArray[np.float64]:
    """Since the midnight that starts the date at each station."""
    return _since(job, rows) + zones_on(job.grid, np.nan_to_num(rows["lon"].to_numpy(float)))


def _as_points(job: Preparation, reports: pd.DataFrame, days: dict[str, pd.Series]) -> pd.DataFrame:
    """From each column's values by station."""
    places = reports.filter(_PLACE).drop_duplicates("station")
    points = places.join(pd.DataFrame(days), on="station", how="inner") if days else places[:0]
    end = job.time + (_HOURS - int(zones_on(job.grid))) * HOUR
    return job.admit(points.assign(time=end, origin=Origin.REPORTED.value))


def zones_on(grid: Grid, lon: NDArray | None = None) -> NDArray[np.int8]:
    """Of the grid's middle, or of places, which keep the middle's date across the date line."""
    middle = grid.geometry.place(grid.geometry.columns / 2, grid.geometry.rows / 2)[1]
    return time_zone(middle if lon is None else middle + (lon - middle + 180) % 360 - 180)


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
    scheduled=False,
)

"""The points for one field at one time, and the reason for every report that is not among them."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bcdg_core.base.elements import ELEMENTS, Element
from bcdg_core.base.errors import InputError, TooFewReports
from bcdg_core.base.reports import EARLIER_HOURS, PLACE_COLUMNS
from bcdg_core.base.settings.prepare import PrepareSettings
from bcdg_core.base.times import HOUR, iso, this_hour
from bcdg_core.grids import Grid
from bcdg_core.quality.departures import CALIBRATED
from bcdg_core.quality.history import HOURS_MADE, History
from bcdg_core.quality.identity import reference_stations
from bcdg_core.quality.records import LASTING
from bcdg_core.quality.selection import Log, admit, choose_reports, complete

_MINUTE, _DAY = timedelta(minutes=1), timedelta(days=1)


@dataclass(frozen=True)
class Selection:
    time: datetime
    points: pd.DataFrame  # indexed by position in the reports
    reasons: NDArray  # for each report, why the analysis would not have it
    on_time: NDArray[np.bool_]

    @property
    def cycle(self) -> pd.Timestamp | None:
        latest = self.points["cycle"].max() if "cycle" in self.points else None
        return None if pd.isna(latest) else latest

    def account(self, stations: pd.DataFrame, reports: pd.DataFrame) -> pd.DataFrame:
        """An analysis's stations and all the other reports, under the index of `reports`."""
        if not stations.index.equals(pd.RangeIndex(len(reports))):
            reasons = self.reasons.copy()
            reasons[stations.index] = stations["reason"].to_numpy()
            own = {column: reports[column].array for column in PLACE_COLUMNS}
            stations = stations.reindex(range(len(reports)))
            stations = stations.assign(**own, used=reasons == "", reason=reasons)
        return stations.set_axis(reports.index).assign(
            time=reports["time"].array, on_time=self.on_time
        )


class ReportPool:
    """Reports of any number of times, as far as they bear on one element."""

    def __init__(self, reports: pd.DataFrame, element: Element, settings: PrepareSettings) -> None:
        self._element, self._settings = element, settings
        self._reach = reach(element, settings.window)
        reports = reports.reset_index(drop=True)
        self._sources = [ELEMENTS[name] for name in element.made_from] or [element]
        if any(source.implied for source in self._sources):
            reports = complete(reports)
        for source in self._sources:
            if not _has(reports, source).any():
                raise TooFewReports(f"{_lack_of(source)}{_what_is_there(reports)}")
        known = self._has_value(reports)
        forecast = reports["cycle"].notna().to_numpy() if "cycle" in reports else False
        self._reports, self._forecast = reports, known & forecast
        self._observed = known & ~self._forecast

    def times(self) -> list[datetime]:
        """The times worth analysing: the observations', or failing those the forecasts'."""
        if self._observed.any():
            return main_times(_rows(self._reports, self._observed), self._reach)
        return sorted(self._reports["time"][self._forecast].dropna().unique())

    def at(self, time: datetime | None, grid: Grid) -> Selection:
        """One report for each station. With no time, the reports must be about a single one."""
        time = time or self._only_time()
        missing = f"no {self._element.name} in the report"
        reasons = np.empty(len(self._reports), object)
        reasons.fill(missing)
        reports, on_time = self._on_time(time, reasons)
        positions, log = reports.index.to_numpy(), Log()

        admitted = admit(reports, grid, self._settings, log)
        admitted.index = positions[admitted.index]
        for dropped in log.dropped:
            reasons[positions[dropped.index]] = dropped["reason"].to_numpy()
        reasons[admitted.index] = "impossible value"
        admitted = _rows(admitted, self._has_value(admitted))
        if admitted.empty:
            cause = pd.Series(reasons[positions]).mode()[0]
            raise TooFewReports(
                f"no report can be used on grid {grid.name}: {cause}{_elsewhere(reports, grid)}"
            )

        reasons[admitted.index] = "another report of the station was chosen"
        points = choose_reports(admitted, time, self._reach)
        reasons[points.index] = missing
        return Selection(time, self._with_earlier_values(points, time), reasons, on_time)

    def history(self, selection: Selection, grid: Grid, models: Sequence[Path]) -> History | None:
        """What a first hourly run would make of the earlier hours. None if it could change nothing:
        a reference station's record serves only to find a failed sensor, which takes some hours."""
        time = selection.time
        if selection.cycle is not None or all(each not in CALIBRATED for each in self._sources):
            return None
        reports = self._observations(time, 0, HOURS_MADE)
        hours = (time - reports["time"]).dt.round("h").nunique()
        is_standard = hours < 2 or reference_stations(selection.points, self._settings).all()
        if is_standard and hours < LASTING:
            return None
        history = History(None, time)
        for age in range(HOURS_MADE + 1):
            history.make(age, reports, grid, self._settings, models)
        return history

    def _with_earlier_values(self, points: pd.DataFrame, time: datetime) -> pd.DataFrame:
        """Columns such as `temp_f_1h`, for the hours that the reports hold."""
        reports, window = self._observations(time, 1, max(EARLIER_HOURS)), self._settings.window
        if reports.empty:
            return points
        reports = complete(reports)
        columns = [e.column for e in CALIBRATED if e.column in points]
        for age in EARLIER_HOURS:
            then = choose_reports(reports, time - age * HOUR, window).set_index("station")
            values = then.reindex(index=points["station"], columns=columns).set_axis(points.index)
            points = points.assign(**values.add_suffix(f"_{age}h"))
        return points

    def _observations(self, time: datetime, youngest: int, oldest: int) -> pd.DataFrame:
        """Those of so many hours before."""
        window, age = self._settings.window, time - self._reports["time"]
        within = age.between(youngest * HOUR - window, oldest * HOUR + window)
        return _rows(self._reports, self._observed & within.to_numpy())

    def _has_value(self, reports: pd.DataFrame) -> NDArray[np.bool_]:
        return np.any([_has(reports, source) for source in self._sources], axis=0)

    def _only_time(self) -> datetime:
        times = self.times()
        if len(times) > 1:
            raise InputError(f"the reports are for {describe(times)}: choose one with --time")
        return times[0]

    def _on_time(self, time: datetime, reasons: NDArray) -> tuple[pd.DataFrame, NDArray]:
        """Observations near `time`, or failing those the latest forecasts for it. And which of all
        the reports are of that time."""
        reports, stamp = self._reports, iso(time)
        times = reports["time"].to_numpy("datetime64[s]")
        if np.isnat(times).all():
            reports, times = reports.assign(time=time), np.full_like(times, int(time.timestamp()))
        offsets = np.abs(times - np.datetime64(int(time.timestamp()), "s"))
        on_time = offsets <= np.where(
            self._forecast, np.timedelta64(0), np.timedelta64(self._reach)
        )
        observed, forecast = self._observed & on_time, self._forecast & on_time
        reasons[self._observed] = f"not within {self._reach // _MINUTE} minutes of {stamp}"
        reasons[self._forecast] = f"a forecast for another time than {stamp}"
        if observed.any():
            reasons[forecast] = "a forecast, where there are observations"
            return _rows(reports, observed), on_time
        if not forecast.any():
            there = describe(self.times())
            raise TooFewReports(f"no {self._element.name} for {stamp}; the reports are for {there}")
        reasons[forecast] = "from an older cycle"
        reports = reports[forecast]
        is_latest = reports["cycle"] == reports.groupby("network")["cycle"].transform("max")
        return reports[is_latest], on_time


def _lack_of(element: Element) -> str:
    if element.own:  # or a misspelt name, which is as likely
        return f"unknown element {element.name!r}: no column of that name holds a number"
    return f"no report has {element.name}"


def _has(reports: pd.DataFrame, element: Element) -> NDArray[np.bool_]:
    column = element.column
    return reports[column].notna().to_numpy() if column in reports else np.zeros(len(reports), bool)


def _rows(table: pd.DataFrame, wanted: NDArray[np.bool_]) -> pd.DataFrame:
    return table if wanted.all() else table[wanted]


def _elsewhere(reports: pd.DataFrame, grid: Grid) -> str:
    """Shows a forgotten --grid, swapped columns and lost minus signs alike."""
    lat, lon = reports[["lat", "lon"]].median()
    if np.isnan(lat + lon) or grid.geometry.covers(*grid.geometry.position(lat, lon)):
        return ""
    return f"; they lie around lat {lat:.1f}, lon {lon:.1f} (see --grid and `bcdg grid build`)"


def _what_is_there(reports: pd.DataFrame) -> str:
    there = [e.name for e in ELEMENTS.values() if e.column in reports and reports[e.column].count()]
    return f"; the input has {', '.join(there)}" if there else ""


# A time with fewer stations than this share of the fullest one's holds only stragglers.
_STRAGGLERS = 0.25


def reach(element: Element, window: timedelta) -> timedelta:
    """How far from a time an observation may be. Daily values are read at all hours of the day."""
    return _DAY / 2 if element.daily else window


def main_times(reports: pd.DataFrame, within: timedelta) -> list[datetime]:
    """The times of observations that are worth an analysis, in order."""
    times = reports["time"].dropna()
    if times.empty:
        return [this_hour()]
    if times.min() == times.max():
        return [_on_the_hour(times.iloc[0], within)]

    period = _DAY if within > HOUR else HOUR
    commonest = times.mode().iloc[0]
    if period == _DAY and times.max() - times.min() < _DAY:
        return [min(max(commonest, times.max() - within), times.min() + within)]
    hour = commonest.round("h")
    by_hour, by_own_clock = (_stations(reports, a, period, within) for a in (hour, commonest))
    # Some networks report at half past, and never near the hour.
    counts = by_hour if 2 * by_hour.sum() >= by_own_clock.sum() else by_own_clock
    early, late = times.quantile([0.05, 0.95], interpolation="nearest")
    if late - early < period:
        return [counts.idxmax()]
    return list(counts.index[counts >= _STRAGGLERS * counts.max()])


def describe(times: list[datetime]) -> str:
    if len(times) > 3:
        return f"{len(times)} times from {iso(times[0])} to {iso(times[-1])}"
    return " and ".join(map(iso, times))


def _on_the_hour(time: pd.Timestamp, within: timedelta) -> datetime:
    return time.round("h") if abs(time.round("h") - time) <= within < HOUR else time


def _stations(
    reports: pd.DataFrame, anchor: pd.Timestamp, period: timedelta, within: timedelta
) -> pd.Series:
    """How many stations report near each time that is a whole number of periods from `anchor`."""
    nearest = anchor + (reports["time"] - anchor).dt.round(pd.Timedelta(period))
    near = (reports["time"] - nearest).abs() <= within
    return reports["station"][near].groupby(nearest[near]).nunique()

"""The points for one field at one time, and the reason for every report that is not among them."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np
import pandas as pd

from bcdg_core.consistency import sources
from bcdg_core.elements import ELEMENTS, Element
from bcdg_core.errors import InputError, TooFewReports
from bcdg_core.grids import Grid
from bcdg_core.prepare.admit import admit
from bcdg_core.prepare.choose import choose_reports
from bcdg_core.prepare.complete import complete
from bcdg_core.prepare.moments import describe, main_times, reach
from bcdg_core.prepare.prepared import Log
from bcdg_core.reports import PLACE_COLUMNS
from bcdg_core.settings.prepare import PrepareSettings
from bcdg_core.times import iso

_IMPLIED = ("wind_u", "wind_v", "wind_gust", "ceiling")


@dataclass(frozen=True)
class Selection:
    time: datetime
    points: pd.DataFrame  # indexed by position in the reports
    reasons: np.ndarray  # for each report, why the analysis would not have it

    @property
    def cycle(self) -> pd.Timestamp | None:
        latest = self.points["cycle"].max() if "cycle" in self.points else None
        return None if pd.isna(latest) else latest

    def account(self, stations: pd.DataFrame, reports: pd.DataFrame) -> pd.DataFrame:
        """An analysis's stations and all the other reports, in the order and with the index of
        `reports`."""
        reasons = self.reasons.copy()
        reasons[stations.index] = stations["reason"]
        table = stations.reindex(range(len(reports))).set_axis(reports.index)
        own = {column: reports[column] for column in PLACE_COLUMNS}
        return table.assign(**own, used=reasons == "", reason=pd.array(reasons, dtype="str"))


class Archive:
    """Reports of any number of times, as far as they bear on one element."""

    def __init__(self, reports: pd.DataFrame, element: Element, settings: PrepareSettings) -> None:
        self._element, self._settings, self._size = element, settings, len(reports)
        self._columns = [ELEMENTS[name].column for name in sources(element.name)]
        reports = reports.reset_index(drop=True)
        if any(name in _IMPLIED for name in sources(element.name)):
            reports = complete(reports)
        known = reports.reindex(columns=self._columns).notna()
        for name, column in zip(sources(element.name), self._columns, strict=True):
            if not known[column].any():
                raise TooFewReports(f"no report has {name}{_what_is_there(reports)}")
        self._reach = reach(element, settings.window)
        forecast = reports["cycle"].notna() if "cycle" in reports else np.zeros(len(reports), bool)
        self._observations = reports[known.any(axis=1) & ~forecast]
        self._forecasts = reports[known.any(axis=1) & forecast]

    def times(self) -> list[datetime]:
        """The times worth analysing: the observations', or failing those the forecasts'."""
        if self._observations.empty:
            return sorted(self._forecasts["time"].dropna().unique())
        return main_times(self._observations, self._reach)

    def at(self, time: datetime | None, grid: Grid) -> Selection:
        """One report for each station. With no time, the reports must be about a single one."""
        time = time or self._only_time()
        missing = f"no {self._element.name} in the report"
        reasons = np.full(self._size, missing, object)
        reports = self._on_time(time, reasons)

        log = Log()
        admitted = admit(reports, grid, self._settings, log)
        admitted.index = reports.index[admitted.index]
        reasons[admitted.index] = "the station has a report nearer the time"
        spoilt = reports.index.difference(
            admitted.index[admitted[self._columns].notna().any(axis=1)]
        )
        reasons[spoilt] = "impossible value"
        for dropped in log.dropped:
            whole = dropped[~reports.index[dropped.index].isin(admitted.index)]
            reasons[reports.index[whole.index]] = whole["reason"]

        admitted = admitted.drop(spoilt, errors="ignore")
        if admitted.empty:
            cause = pd.Series(reasons[reports.index]).mode()[0]
            raise TooFewReports(f"none of the {len(reports):,} reports can be used: {cause}")
        points = choose_reports(admitted, time, self._reach)
        reasons[points.index] = missing
        return Selection(time, points, reasons)

    def _only_time(self) -> datetime:
        times = self.times()
        if len(times) > 1:
            raise InputError(f"the reports are for {describe(times)}: choose one with --time")
        return times[0]

    def _on_time(self, time: datetime, reasons: np.ndarray) -> pd.DataFrame:
        """Observations near `time`, or failing those the latest forecasts for it."""
        observations, forecasts = self._observations, self._forecasts
        reasons[observations.index] = reasons[forecasts.index] = f"not for {iso(time)}"
        if observations["time"].isna().all():
            observations = observations.assign(time=time)
        observations = observations[(observations["time"] - time).abs() <= self._reach]
        forecasts = forecasts[forecasts["time"] == time]
        if len(observations):
            reasons[forecasts.index] = "a forecast, where there are observations"
            return observations
        if forecasts.empty:
            there = describe(self.times())
            raise TooFewReports(
                f"no {self._element.name} for {iso(time)}; the reports are for {there}"
            )
        reasons[forecasts.index] = "from an older cycle"
        latest = forecasts.groupby("network")["cycle"].transform("max")
        return forecasts[forecasts["cycle"] == latest]


def _what_is_there(reports: pd.DataFrame) -> str:
    there = [e.name for e in ELEMENTS.values() if e.column in reports and reports[e.column].count()]
    return f"; the input has {', '.join(there)}" if there else ""

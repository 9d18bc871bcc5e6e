"""What stations observed, hour by hour, in the terms in which it was forecast."""

from collections.abc import Iterable
from contextlib import suppress
from datetime import datetime
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bcdg_core.analysis.consistency import hours_to_end, time_zone
from bcdg_core.base.derived import STEADY_KT
from bcdg_core.base.elements import ELEMENTS, Element
from bcdg_core.base.errors import BcdgError
from bcdg_core.base.reports import PLACE_COLUMNS
from bcdg_core.base.settings.prepare import PrepareSettings
from bcdg_core.grids.sites import SiteSampler
from bcdg_core.io.model.cycles import is_gridded_from_stations
from bcdg_core.quality.selection import choose_reports, complete, is_listed, observations_in
from bcdg_core.results.archive import archived_fields
from bcdg_core.results.open_run import RunStations, dated
from bcdg_core.results.series import Fields, local_period
from bcdg_core.runs import layout
from bcdg_core.runs.record import RunRecord

_TYPICAL_HOURS = 4  # before its day's or night's end, a maximum or a minimum most often comes
_MOST_HOURS_MISSED = 2  # of a day or a night whose extreme is taken from hourly temperatures
_RAIN = ELEMENTS["precip01"]
_AMOUNTS = {row.period_hours: row for row in ELEMENTS.values() if row.cf_name == _RAIN.cf_name}
_MEASURABLE_IN = 0.0099  # 0.01 inch, however it was converted


class Observed:
    """The reports of the stations on the forecasts' grid, from one hour to another."""

    def __init__(
        self,
        reports: pd.DataFrame,
        window: tuple[datetime, datetime],
        fields: Fields,
        settings: PrepareSettings,
    ) -> None:
        self._fields, self._hours = fields, pd.date_range(*window, freq="h")
        reports = observations_in(reports)
        on_grid = fields.geometry.covers(*fields.geometry.position(reports["lat"], reports["lon"]))
        rejected = is_listed(reports["station"], settings.reject, settings.reject_file)
        reports = reports[on_grid & ~rejected]
        chosen = [
            choose_reports(rows, pd.Timestamp(hour), settings.window)
            for hour, rows in reports.groupby(reports["time"].dt.round("h"))
            if hour in self._hours
        ]
        self._reports = complete(pd.concat([reports[:0], *chosen], ignore_index=True))
        # Feeds round positions in different ways, and a ship is somewhere else each hour.
        keys = [
            self._reports["station"],
            *(self._reports[name].round(2) for name in ("lat", "lon")),
        ]
        self._site = self._reports.groupby(keys, sort=False).ngroup().to_numpy()
        self.places = self._reports.iloc[np.unique(self._site, return_index=True)[1]]
        self._series: dict[str, NDArray] = {}

        # As in the analysis, an elevation that the terrain belies gives way to the terrain's.
        grid = fields.grid or fields.geometry
        elevation = self.places["elevation_m"].mask(SiteSampler(self.places, grid).doubtful)
        self.sites = SiteSampler(self.places.assign(elevation_m=elevation), grid)

    def at(self, element: Element, times: pd.Series) -> NDArray:
        """[time, site] in the element's unit. A probability is 100 where the event came, else 0."""
        positions = self._hours.get_indexer(pd.DatetimeIndex(times))
        return np.where(positions[:, None] < 0, np.nan, self._read(element.name)[positions])

    def _read(self, name: str) -> NDArray:
        if name not in self._series:
            self._series[name] = self._work_out(name)
        return self._series[name]

    def _work_out(self, name: str) -> NDArray:
        """What reports state of an element, or else what their other elements imply."""
        element = self._fields.elements.get(name) or ELEMENTS[name]
        if element.made_from and name not in ELEMENTS:
            return self._derived(name)
        stated = np.full((len(self._hours), len(self.places)), np.nan, np.float32)
        if element.column in self._reports:
            values = self._reports[element.column].where(element.is_possible)
            stated[self._hours.get_indexer(self._reports["time"]), self._site] = values
        grib = None if element.own else element.grib
        if element.direction and grib:  # that of a light wind says little
            return np.where(self._read("wind_speed") < STEADY_KT, np.nan, stated)
        if period := local_period(element):
            stated, implied = self._of_periods(element, stated, period)
        elif grib and element.probability and element.orographic and element.period_hours:
            amount = self._read(_AMOUNTS[element.period_hours].name)
            implied = np.where(np.isnan(amount), np.nan, 100 * (amount >= _MEASURABLE_IN))
        elif element.cf_name == _RAIN.cf_name and element.period_hours > 1:
            hourly = pd.DataFrame(self._read(_RAIN.name))
            implied = hourly.rolling(element.period_hours).sum().to_numpy()
        elif element.made_from:
            implied = self._derived(name)
        else:
            return stated
        return np.where(np.isnan(stated), implied, stated)

    def _derived(self, name: str) -> NDArray:
        return self._fields.derive(name, self._read, lambda: self.sites.height_m)

    def _of_periods(
        self, element: Element, stated: NDArray, period: tuple[int, int]
    ) -> tuple[NDArray, NDArray]:
        """At each hour, the extreme of the local day or night whose end is nearest to it: as the
        stations stated it, and from their hourly temperatures.
        """
        zones = time_zone(self.places["lon"].to_numpy())
        local = self._hours.hour.to_numpy()[:, None] + zones
        end = np.arange(len(stated))[:, None] + hours_to_end(period, local)
        if (ends := self._reports.get(f"{element.name}_ends_h")) is not None:
            # A reading that goes by a date is of the 24 hours up to so many after its local start.
            dated, readings = ends.notna().to_numpy(), np.full_like(stated, np.nan)
            hour, site = self._hours.get_indexer(self._reports["time"])[dated], self._site[dated]
            taken = hour + ends[dated].to_numpy(int) - zones[site]
            within = (taken >= 0) & (taken < len(stated))
            readings[taken[within], site[within]] = stated[hour, site][within]
            stated[hour, site] = np.nan
            covering = pd.DataFrame(readings).bfill(limit=23).to_numpy()
            stated = np.where(np.isnan(stated), _at(covering, end - _TYPICAL_HOURS), stated)
        extreme = np.fmax if element.grib and element.grib.statistic == "max" else np.fmin
        found, missed = np.full_like(stated, np.nan), np.zeros(stated.shape, int)
        for values in (_at(self._read("temp"), end - back) for back in range(period[1] + 1)):
            found, missed = extreme(found, values), missed + np.isnan(values)
        return stated, np.where(missed > _MOST_HOURS_MISSED, np.nan, found)


def _at(series: NDArray, hours: NDArray) -> NDArray:
    """Each site's values at positions of its own, which may lie beyond the series."""
    values = np.take_along_axis(series, hours.clip(0, len(series) - 1), axis=0)
    return np.where((hours < 0) | (hours >= len(series)), np.nan, values)


def daily_runs(path: Path) -> dict[datetime, Path]:
    """The runs of the daily product that a folder is or holds, by their dates."""
    records = ((run, RunRecord.find(run)) for run in (path, *path.glob(layout.ANY_RUN)))
    return {record.time: run for run, record in records if record and dated(record)}


def daily_reports(run: Path, date: datetime) -> pd.DataFrame:
    """The stations' days that a daily run accepted, as reports."""
    rows = RunStations(run).rows.query("used").astype({"station": str, "element": str})
    days = rows.drop_duplicates("station").filter(PLACE_COLUMNS).astype({"network": str})
    for name, own in rows.groupby("element"):
        values = days["station"].map(dict(zip(own["station"], own["value"], strict=True)))
        days[ELEMENTS[name].column if name in ELEMENTS else name] = values
        days[f"{name}_ends_h"] = 24
    return days.assign(time=date)


def forecast_among(paths: Iterable[Path]) -> Path | None:
    """The first of these files, runs or archives, or of their files, that is a gridded forecast."""
    for path in paths:
        files = [*path.glob("*.gr*b2"), *path.glob("*.nc")]
        # One file stands for a run.
        for each in [path, *files, *{f.parent: f for f in path.rglob("ds.*.bin")}.values()]:
            with suppress(BcdgError, OSError):  # the reader of reports will say what is wrong
                is_gridded = each.is_dir() or is_gridded_from_stations(each)
                if is_gridded and "cycle" in archived_fields(each).steps.coords:
                    return each
    return None

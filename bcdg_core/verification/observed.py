"""What stations observed, hour by hour, in the terms in which it was forecast."""

from datetime import datetime

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bcdg_core.analysis.consistency import DAYTIME, NIGHT, hours_to_end, time_zone
from bcdg_core.base.derived import STEADY_KT
from bcdg_core.base.elements import ELEMENTS, Element
from bcdg_core.base.settings.prepare import PrepareSettings
from bcdg_core.grids.sites import SiteSampler
from bcdg_core.quality.selection import choose_reports, complete, is_listed, observations_in
from bcdg_core.results.series import Fields

_EXTREMES = {"max": (DAYTIME, np.fmax), "min": (NIGHT, np.fmin)}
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
        self._places = self._reports.iloc[np.unique(self._site, return_index=True)[1]]
        self._series: dict[str, NDArray] = {}

        # As in the analysis, an elevation that the terrain belies gives way to the terrain's.
        grid = fields.grid or fields.geometry
        elevation = self._places["elevation_m"].mask(SiteSampler(self._places, grid).doubtful)
        self.sites = SiteSampler(self._places.assign(elevation_m=elevation), grid)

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
        stated = np.full((len(self._hours), len(self._places)), np.nan, np.float32)
        if element.column in self._reports:
            values = self._reports[element.column].where(element.is_possible)
            stated[self._hours.get_indexer(self._reports["time"]), self._site] = values
        grib = None if element.own else element.grib
        if element.direction and grib:  # that of a light wind says little
            return np.where(self._read("wind_speed") < STEADY_KT, np.nan, stated)
        if grib and element.daily and grib.statistic in _EXTREMES:
            implied = self._extremes(self._read("temp"), *_EXTREMES[grib.statistic])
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

    def _extremes(self, temps: NDArray, period: tuple[int, int], extreme: np.ufunc) -> NDArray:
        """At each hour, the extreme of the local day or night whose end is nearest to it."""
        length, hours = period[1], np.arange(len(temps))[:, None]
        local = self._hours.hour.to_numpy()[:, None] + time_zone(self._places["lon"].to_numpy())
        end = hours + hours_to_end(period, local)
        found, missed = np.full_like(temps, np.nan), np.zeros(temps.shape, int)
        for hour in (end - back for back in range(length + 1)):
            values = np.take_along_axis(temps, hour.clip(0, len(temps) - 1), axis=0)
            values[(hour < 0) | (hour >= len(temps))] = np.nan
            found, missed = extreme(found, values), missed + np.isnan(values)
        return np.where(missed > _MOST_HOURS_MISSED, np.nan, found)

"""The observations that stand for one hour: those on time, and last hour's, adjusted."""

from datetime import datetime

import numpy as np
import pandas as pd

from bcdg_core.base.elements import ELEMENTS, elements_of
from bcdg_core.base.settings import Settings
from bcdg_core.base.settings.prepare import PrepareSettings
from bcdg_core.base.times import HOUR
from bcdg_core.grids import Grid
from bcdg_core.products.adjust import adjusted
from bcdg_core.products.station_series import StationSeries
from bcdg_core.quality.prepared import Log
from bcdg_core.quality.selection import admit, choose_reports, complete, observations_in


def observation_window(time: datetime, settings: Settings) -> tuple[datetime, datetime]:
    """Up to the half hour, so that a report which just misses the window is listed as such."""
    return time - HOUR - settings.prepare.window, time + HOUR / 2


def observations_at(
    reports: pd.DataFrame, time: datetime, grid: Grid, settings: Settings, log: Log
) -> tuple[StationSeries, StationSeries]:
    """The values observed at `time`, and those carried from the hour before where it has none."""
    options = settings.prepare
    observations = observations_in(reports)
    within = observations["time"].between(*observation_window(time, settings))
    observations = admit(observations[within], grid, options, log)
    earlier = observations["time"] <= time - HOUR + options.window
    chosen = choose_reports(observations, time, options.window)
    _list_unchosen(observations[~earlier].drop(chosen.index, errors="ignore"), time, options, log)

    times = pd.DatetimeIndex([time])
    now = StationSeries.from_table(complete(chosen), times, grid).for_elements(
        elements_of("hourly")
    )
    log.drop(now.only(~now.has_values()).as_reported(), "it holds no value of an hourly element")
    if not options.previous_hour:
        return now, now.missing_from(now)

    last_chosen = choose_reports(observations[earlier], time - HOUR, options.window)
    last = StationSeries.from_table(complete(last_chosen), times - HOUR, grid)
    # What fell in the hour before says nothing of this one.
    lasting = (name for name in elements_of("hourly") if not ELEMENTS[name].period_hours)
    last = last.for_elements(lasting).held_over(times)
    if last.places.empty and not now.places.empty:
        log.warnings.append("no observations of the hour before, so no silent station is filled in")
    # A variable wind is a report too: last hour's direction does not stand in for it.
    wanted = last.missing_from(now)
    has_wind = ~np.isnan(now.of("wind_speed", wanted.places.index))
    wanted = wanted.map(lambda name, v: np.where(has_wind & name.startswith("wind_"), np.nan, v))
    carried = adjusted(wanted, main=now, secondary=last, settings=options)
    log.drop(
        wanted.only(wanted.has_values() & ~carried.has_values()).as_reported(),
        "last hour's report, with too few stations around it that reported at both hours",
    )
    return now, carried


def _list_unchosen(
    unchosen: pd.DataFrame, time: datetime, options: PrepareSettings, log: Log
) -> None:
    on_time = (unchosen["time"] - time).abs() <= options.window
    log.drop(unchosen[on_time], "the station has a report nearer the hour")
    log.drop(unchosen[~on_time], f"more than {options.window_minutes} minutes from the hour")

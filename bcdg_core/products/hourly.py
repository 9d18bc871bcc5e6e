"""The hourly analysis: observations, last hour's for silent stations, and MOS in the gaps."""

from datetime import datetime, timedelta

import numpy as np
import pandas as pd

from bcdg_core.base.elements import ELEMENTS, elements_of
from bcdg_core.base.errors import TooFewReports
from bcdg_core.base.reports import Origin
from bcdg_core.base.settings import Settings
from bcdg_core.base.settings.prepare import PrepareSettings
from bcdg_core.base.times import HOUR, iso
from bcdg_core.io.grib.keys import LAMP_PROCESS
from bcdg_core.products.adjust import adjusted
from bcdg_core.products.bulletins import OLDEST_MOS, mos_by_the_hour
from bcdg_core.products.product import Preparation, Product, Windows
from bcdg_core.products.station_series import StationSeries, Values, nearest
from bcdg_core.products.upper_air import with_upper_air_vce
from bcdg_core.quality.selection import choose_reports, complete, observations_in


def _prepare(job: Preparation) -> pd.DataFrame:
    reported, carried = observations_at(job)
    if not reported.has_values().any():
        raise TooFewReports(_why_none(job))
    tables = [reported.to_table(Origin.REPORTED), carried.to_table(Origin.CARRIED)]
    if "cycle" in job.reports:
        observed = reported.or_else(carried)
        filling = _mos_in_gaps(mos_by_the_hour(job, 0), observed, job.settings.prepare)
        tables.append(filling.to_table(Origin.MOS))
    points = pd.concat(tables, ignore_index=True)
    return with_upper_air_vce(points, job.time, job.model_files, job.grid, job, expected=False)


def observations_at(job: Preparation) -> tuple[StationSeries, StationSeries]:
    """The values observed at the hour, and those carried from the hour before where it has none."""
    time, options, elements = job.time, job.settings.prepare, HOURLY.elements
    observations = observations_in(job.reports)
    within = observations["time"].between(*_window(time, job.settings)["observations"])
    observations = job.admit(observations[within])
    earlier = observations["time"] <= time - HOUR + options.window
    chosen = choose_reports(observations, time, options.window)
    unchosen = observations[~earlier].drop(chosen.index, errors="ignore")
    on_time = (unchosen["time"] - time).abs() <= options.window
    job.drop(unchosen[on_time], "the station has a report nearer the hour")
    job.drop(unchosen[~on_time], f"more than {options.window_minutes} minutes from the hour")

    times = pd.DatetimeIndex([time])
    now = StationSeries.from_table(complete(chosen), times, job.grid).for_elements(elements)
    job.drop(now.only(~now.has_values()).as_reported(), "it holds no value of an hourly element")
    if not options.previous_hour:
        return now, now.missing_from(now)

    last_chosen = choose_reports(observations[earlier], time - HOUR, options.window)
    last = StationSeries.from_table(complete(last_chosen), times - HOUR, job.grid)
    # What fell in the hour before says nothing of this one.
    last = last.for_elements(n for n in elements if not ELEMENTS[n].period_hours).held_over(times)
    if last.places.empty and not now.places.empty:
        job.warnings.append("no observations of the hour before, so no silent station is filled in")
    # A variable wind is a report too: last hour's direction does not stand in for it.
    wanted = last.missing_from(now)
    has_wind = ~np.isnan(now.of("wind_speed", wanted.places.index))
    winds = [name for name in wanted.values if ELEMENTS[name].follows == "wind_speed"]
    wanted = wanted.map(lambda name, v: np.where(has_wind & (name in winds), np.nan, v))
    carried = adjusted(wanted, main=now, secondary=last, settings=options)
    job.drop(
        wanted.only(wanted.has_values() & ~carried.has_values()).as_reported(),
        "last hour's report, with too few stations around it that reported at both hours",
    )
    return now, carried


def _mos_in_gaps(
    mos: StationSeries, observed: StationSeries, settings: PrepareSettings
) -> StationSeries:
    """MOS adjusted to the observations, where none is near. Over water it may stay unadjusted."""
    missing = mos.missing_from(observed)

    def in_gaps(name: str, values: Values) -> Values:
        observers = observed.places[~np.isnan(observed.of(name, observed.places.index)[:, 0])]
        if observers.empty:  # an element that nobody observed is not made from forecasts alone
            return np.full_like(values, np.nan)
        alone = nearest(missing.places, observers, 1, settings.gap_km) == len(observers)
        return np.where(alone, values, np.nan)

    wanted = missing.map(in_gaps)
    filling = adjusted(wanted, main=observed, secondary=mos, settings=settings)
    return filling.or_else(wanted.on_water())


def _why_none(job: Preparation) -> str:
    times, options = observations_in(job.reports)["time"], job.settings.prepare
    message = f"no observation within {options.window_minutes} minutes of {iso(job.time)}"
    if times.empty:
        return message
    if (apart := (times - job.time).abs()).min() > options.window:
        return f"{message}; the nearest is from {iso(times.iloc[apart.argmin()])}"
    return f"{message} can be used on grid {job.grid.name}: {job.commonest_reason()}"


def _window(time: datetime, settings: Settings) -> Windows:
    """Up to the half hour, so that a report which just misses the window is listed as such."""
    first, last = time - HOUR - settings.prepare.window, time + HOUR / 2
    return {"observations": (first, last), "forecasts": (time - OLDEST_MOS, last)}


HOURLY = Product(
    name="hourly",
    title="Hourly analysis",
    folder="GT.gobs",
    elements=elements_of("hourly"),
    cadence=timedelta(hours=1),
    delay=timedelta(minutes=20),
    last_hour=0,
    noaa_process=LAMP_PROCESS,
    downloads=("observations", "mos_at_hand"),
    window=_window,
    step="adjust previous hour",
    prepare=_prepare,
    makes_history=True,
)

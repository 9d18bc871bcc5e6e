"""The hourly analysis: observations, last hour's for silent stations, and MOS in the gaps."""

from collections.abc import Sequence
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pandas as pd

from bcdg_core.base.elements import elements_of
from bcdg_core.base.errors import TooFewReports
from bcdg_core.base.reports import Origin
from bcdg_core.base.settings import Settings
from bcdg_core.base.settings.prepare import PrepareSettings
from bcdg_core.base.times import HOUR, iso
from bcdg_core.grids import Grid
from bcdg_core.io.grib.keys import LAMP_PROCESS
from bcdg_core.products.adjust import adjusted
from bcdg_core.products.bulletins import OLDEST_MOS, mos_by_the_hour
from bcdg_core.products.observations import observation_window, observations_at
from bcdg_core.products.product import Product, Windows
from bcdg_core.products.station_series import StationSeries, Values, nearest
from bcdg_core.products.upper_air import with_upper_air_vce
from bcdg_core.quality.networks import check_observations
from bcdg_core.quality.prepared import Log, Prepared
from bcdg_core.quality.selection import observations_in


def prepare_hourly(
    reports: pd.DataFrame,
    time: datetime,
    grid: Grid,
    settings: Settings,
    *,
    model_files: Sequence[Path] = (),
) -> Prepared:
    """The hour's observations, last hour's where a station is silent, and MOS in the gaps."""
    log = Log()
    reported, carried = observations_at(reports, time, grid, settings, log)
    if not reported.has_values().any():
        raise TooFewReports(_why_none(reports, time, grid, settings, log))
    tables = [reported.to_table(Origin.REPORTED), carried.to_table(Origin.CARRIED)]
    if "cycle" in reports:
        mos = mos_by_the_hour(reports, time, 0, grid, settings.prepare)
        filling = _mos_in_gaps(mos, reported.or_else(carried), settings.prepare)
        tables.append(filling.to_table(Origin.MOS))
    points = pd.concat(tables, ignore_index=True)
    return log.finish(with_upper_air_vce(points, time, model_files, grid, log, expected=False))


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


def _why_none(
    reports: pd.DataFrame, time: datetime, grid: Grid, settings: Settings, log: Log
) -> str:
    times = observations_in(reports)["time"]
    message = f"no observation within {settings.prepare.window_minutes} minutes of {iso(time)}"
    if times.empty:
        return message
    if not ((times - time).abs() <= settings.prepare.window).any():
        return f"{message}; the nearest is from {iso(times.iloc[(times - time).abs().argmin()])}"
    return f"{message} can be used on grid {grid.name}: {log.commonest_reason()}"


def _window(time: datetime, settings: Settings) -> Windows:
    forecasts = time - OLDEST_MOS, time + HOUR / 2
    return {"observations": observation_window(time, settings), "forecasts": forecasts}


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
    prepare=prepare_hourly,
    check=check_observations,
)

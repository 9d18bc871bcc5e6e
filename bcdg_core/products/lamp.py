"""Gridded LAMP: its own forecasts, augmented by observations and MOS."""

from collections.abc import Iterable, Sequence
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from bcdg_core.analysis.background import Background
from bcdg_core.analysis.consistency import make_consistent, needs
from bcdg_core.base.elements import ELEMENTS, elements_of
from bcdg_core.base.errors import TooFewReports
from bcdg_core.base.reports import Network, Origin
from bcdg_core.base.settings import Settings
from bcdg_core.base.settings.download import OBSERVATION_SOURCES
from bcdg_core.base.settings.prepare import PrepareSettings
from bcdg_core.base.times import HOUR, iso
from bcdg_core.chain import Chain
from bcdg_core.grids import Grid
from bcdg_core.io.grib.keys import LAMP_PROCESS
from bcdg_core.products.adjust import adjusted
from bcdg_core.products.bogus import bogus_points
from bcdg_core.products.bulletins import mos_by_the_hour
from bcdg_core.products.hourly import HOURLY
from bcdg_core.products.observations import observations_at
from bcdg_core.products.product import Product
from bcdg_core.products.recorded_stations import join_records
from bcdg_core.products.station_series import StationSeries, Values
from bcdg_core.products.upper_air import with_upper_air_vce
from bcdg_core.quality.history import History
from bcdg_core.quality.networks import check_observations
from bcdg_core.quality.prepared import Log, Prepared
from bcdg_core.quality.selection import admit, complete, forecasts_in, last_cycles

_PATCHES_LAST_HOURS = 1  # fog that one station alone has is seldom there two hours on
_LAST_HOUR = 25
_TOO_FAR_AHEAD = f"valid more than {_LAST_HOUR} hours ahead"


def prepare_lamp(
    reports: pd.DataFrame,
    cycle: datetime,
    grid: Grid,
    settings: Settings,
    *,
    rejected: pd.DataFrame | None = None,
    history: History | None = None,
    model_files: Sequence[Path] = (),
) -> Prepared:
    """Points for each projection of the LAMP cycle.

    `rejected` has the `station` and `element` of each observation that the hourly analysis of
    the cycle's hour did not use. Without it, that analysis is made here.
    """
    log, options = Log(), settings.prepare
    hours = LAMP.hours(settings.max_hours)
    lamp = _lamp(reports, cycle, hours, grid, options, log)
    mos = mos_by_the_hour(reports, cycle, hours, grid, options)
    if not mos.has_values().any():
        warning = "no MOS, so nothing fills in over water and where there is no LAMP"
        log.lack("MOS", warning, expected=_is_configured(settings, "mav", "nbs"))
    reported, carried = observations_at(reports, cycle, grid, settings, log)
    if not reported.has_values().any():
        warning = f"no observations of {iso(cycle)} to add detail to LAMP"
        log.lack("observations", warning, expected=_is_configured(settings, *OBSERVATION_SOURCES))
    background = Background(model_files, latest_cycle=cycle) if model_files else None
    observed, factors = _checked(
        reported.or_else(carried), rejected, history, background, grid, settings, log
    )

    weights = np.interp(range(1, hours + 1), (1, options.fade_hours), options.observation_weights)
    moved = _moved_observations(observed, lamp, mos, options, log)
    filling = _mos_filling(mos.at(lamp.times), lamp, options)
    # Where a station has both, its observation gives way to its MOS as the weight falls.
    filling = filling.blended(moved.shared_with(filling), weights)
    moved = moved.missing_from(filling)
    bogus = bogus_points(options.bogus, lamp.or_else(filling).or_else(moved), grid)

    observations = moved.to_table(Origin.OBSERVATION)
    observations["weight"] *= weights[lamp.times.get_indexer(observations["time"])]
    observations = observations.join(factors, on="station")
    tables = [
        lamp.to_table(Origin.REPORTED),
        observations,
        filling.to_table(Origin.MOS),
        bogus.to_table(Origin.BOGUS),
    ]
    points = pd.concat(tables, ignore_index=True).assign(cycle=cycle)
    return log.finish(with_upper_air_vce(points, cycle, model_files, grid, log, expected=True))


def _is_configured(settings: Settings, *sources: str) -> bool:
    return bool(settings.input or set(sources).intersection(settings.download.sources))


def _lamp(
    reports: pd.DataFrame,
    cycle: datetime,
    hours: int,
    grid: Grid,
    options: PrepareSettings,
    log: Log,
) -> StationSeries:
    forecasts = forecasts_in(reports)
    forecasts = forecasts[forecasts["network"] == Network.LAMP]
    if not (forecasts["cycle"] == cycle).any():
        others = last_cycles(forecasts)
        hint = f"; the input has {others}" if others else ""
        raise TooFewReports(f"no LAMP bulletin of cycle {iso(cycle)}{hint}")
    forecasts = complete(admit(forecasts[forecasts["cycle"] == cycle], grid, options, log))
    times = pd.date_range(cycle + HOUR, periods=hours, freq="h")
    log.drop(forecasts[forecasts["time"] > cycle + _LAST_HOUR * HOUR], _TOO_FAR_AHEAD)
    lamp = StationSeries.from_table(forecasts, times, grid).for_elements(LAMP.elements)
    if not lamp.has_values().any():
        raise TooFewReports(
            f"no LAMP forecast of cycle {iso(cycle)} for 1 to {hours} hours can be used on grid "
            f"{grid.name}: {log.commonest_reason()}"
        )
    return lamp


def _checked(
    observed: StationSeries,
    rejected: pd.DataFrame | None,
    history: History | None,
    background: Background | None,
    grid: Grid,
    settings: Settings,
    log: Log,
) -> tuple[StationSeries, pd.DataFrame]:
    """The observations as the hourly analysis uses them, and by station their weights' factors."""
    wanted = {need for name in LAMP.select(settings.elements, settings.own) for need in needs(name)}
    points, _ = make_consistent(observed.to_table(Origin.REPORTED))
    checked = check_observations(points, grid, settings, history=history, elements=wanted)
    log.warnings += checked.warnings
    log.networks = checked.providers
    if rejected is None:
        elements = (ELEMENTS[name] for name in sorted(wanted & set(observed.values)))
        chains = (Chain.of(each, grid, settings, background=background) for each in elements)
        rejected = _rejected_by_analysis(checked.points, chains)
    by_station = checked.points.set_index("station").reindex(observed.places.index)

    def kept(name: str, values: Values) -> Values:
        causes = [name, ELEMENTS[name].follows]
        faults = by_station.filter([f"{cause}_fault" for cause in causes]).fillna("") != ""
        bad = by_station.index.isin(rejected["station"][rejected["element"].isin(causes)])
        bad |= faults.any(axis=1).to_numpy()
        listed = observed.only(bad & ~np.isnan(values[:, 0])).as_reported()
        log.drop(listed, f"its {name} was not used by the hourly analysis")
        adjustment = np.asarray(by_station.get(f"{name}_adjustment", 0.0))
        return np.where(bad, np.nan, values[:, 0] + adjustment)[:, None]

    return observed.map(kept), by_station.filter([f"{name}_weight" for name in observed.values])


def _rejected_by_analysis(points: pd.DataFrame, chains: Iterable[Chain]) -> pd.DataFrame:
    rejected = [
        (station, chain.element.name)
        for chain in chains
        for station in points["station"][chain.rejected(points)]
    ]
    return pd.DataFrame(rejected, columns=["station", "element"])


def _moved_observations(
    observed: StationSeries,
    lamp: StationSeries,
    mos: StationSeries,
    options: PrepareSettings,
    log: Log,
) -> StationSeries:
    """Observations at each valid time: with LAMP's change where it has stations, else MOS's."""
    held = observed.held_over(lamp.times)
    wanted = held.within_fields_of(lamp).missing_from(lamp)
    move = partial(adjusted, settings=options, patches_last=_PATCHES_LAST_HOURS)
    moved = move(wanted.on_land(), main=lamp, secondary=held)
    rest = wanted.missing_from(moved)
    later, start = mos.at(lamp.times), mos.held_over(lamp.times)
    moved = moved.or_else(move(rest, main=later, secondary=start, fewest=1))

    unmoved = rest.only(~rest.places.index.isin(moved.places.index[moved.has_values()]))
    log.drop(unmoved.on_land().as_reported(), "no LAMP or MOS stations around it to adjust it by")
    if count := len(unmoved.on_water().places):
        log.warnings.append(f"stations on water with no MOS near keep their values: {count}")
    return moved.or_else(_while_they_last(rest.on_water(), options))


def _while_they_last(unchanged: StationSeries, options: PrepareSettings) -> StationSeries:
    """Over water, temperature hardly changes in a day. Wind does, and fog far sooner."""

    def lasting(name: str, values: Values) -> Values:
        if name in ("temp", "dewpoint"):
            return values
        hours = _PATCHES_LAST_HOURS if ELEMENTS[name].patchy else options.fade_hours
        return np.where(np.arange(len(unchanged.times)) < hours, values, np.nan)

    return unchanged.map(lasting)


def _mos_filling(
    mos: StationSeries, lamp: StationSeries, options: PrepareSettings
) -> StationSeries:
    """MOS where there is no LAMP: adjusted to it over land, if it has stations within reach."""
    wanted = mos.missing_from(lamp).within_fields_of(lamp)
    return adjusted(wanted.on_land(), main=lamp, secondary=mos, settings=options).or_else(wanted)


LAMP = Product(
    name="lamp",
    title="Gridded LAMP",
    folder="GT.glmp",
    elements=elements_of("lamp"),
    cadence=timedelta(hours=1),
    delay=timedelta(minutes=42),
    last_hour=_LAST_HOUR,
    noaa_process=LAMP_PROCESS,
    downloads=("lamp", "observations", "covering_mos", "upper_winds"),
    window=HOURLY.window,
    prepare=prepare_lamp,
    check=join_records,
)

"""Gridded LAMP: its own forecasts, augmented by observations and MOS."""

from datetime import timedelta
from functools import partial

import numpy as np
import pandas as pd

from bcdg_core.analysis.background import Background
from bcdg_core.analysis.consistency import make_consistent, needs
from bcdg_core.base.elements import ELEMENTS, elements_of
from bcdg_core.base.errors import TooFewReports
from bcdg_core.base.reports import Network, Origin, Surface
from bcdg_core.base.settings import Settings
from bcdg_core.base.settings.download import OBSERVATION_SOURCES
from bcdg_core.base.settings.prepare import BogusPoint, PrepareSettings
from bcdg_core.base.times import HOUR, iso
from bcdg_core.chain import Chain
from bcdg_core.grids import Grid
from bcdg_core.io.grib.keys import LAMP_PROCESS
from bcdg_core.products.adjust import adjusted
from bcdg_core.products.bulletins import mos_by_the_hour
from bcdg_core.products.hourly import HOURLY, observations_at
from bcdg_core.products.product import Preparation, Product
from bcdg_core.products.recorded_stations import join_records
from bcdg_core.products.station_series import StationSeries, Values
from bcdg_core.products.upper_air import with_upper_air_vce
from bcdg_core.quality.selection import complete, forecasts_in, last_cycles

_PATCHES_LAST_HOURS = 1  # fog that one station alone has is seldom there two hours on
_LAST_HOUR = 38  # the extended bulletin has the hours after 25
_TOO_FAR_AHEAD = f"valid more than {_LAST_HOUR} hours ahead"


def _prepare(job: Preparation) -> pd.DataFrame:
    cycle, settings, options = job.time, job.settings, job.settings.prepare
    lamp = _lamp(job)
    hours = len(lamp.times)
    mos = mos_by_the_hour(job, hours)
    if not mos.has_values().any():
        warning = "no MOS, so nothing fills in over water and where there is no LAMP"
        job.lack("MOS", warning, expected=_is_configured(settings, "mav", "nbs"))
    reported, carried = observations_at(job)
    if not reported.has_values().any():
        warning = f"no observations of {iso(cycle)} to add detail to LAMP"
        job.lack("observations", warning, expected=_is_configured(settings, *OBSERVATION_SOURCES))
    observed, factors = _checked(reported.or_else(carried), job)

    weights = np.interp(range(1, hours + 1), (1, options.fade_hours), options.observation_weights)
    moved = _moved_observations(observed, lamp, mos, job)
    filling = _mos_filling(mos.at(lamp.times), lamp, options)
    # Where a station has both, its observation gives way to its MOS as the weight falls.
    filling = filling.blended(moved.shared_with(filling), weights)
    moved = moved.missing_from(filling)
    bogus = _bogus_points(options.bogus, lamp.or_else(filling).or_else(moved), job.grid)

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
    return with_upper_air_vce(points, cycle, job.model_files, job.grid, job, expected=True)


def _is_configured(settings: Settings, *sources: str) -> bool:
    return bool(settings.input or set(sources).intersection(settings.download.sources))


def _lamp(job: Preparation) -> StationSeries:
    cycle, grid, hours = job.time, job.grid, LAMP.hours(job.settings.max_hours)
    forecasts = forecasts_in(job.reports)
    forecasts = forecasts[forecasts["network"] == Network.LAMP]
    if not (forecasts["cycle"] == cycle).any():
        others = last_cycles(forecasts)
        hint = f"; the input has {others}" if others else ""
        raise TooFewReports(f"no LAMP bulletin of cycle {iso(cycle)}{hint}")
    forecasts = complete(job.admit(forecasts[forecasts["cycle"] == cycle]))
    times = pd.date_range(cycle + HOUR, periods=hours, freq="h")
    job.drop(forecasts[forecasts["time"] > cycle + _LAST_HOUR * HOUR], _TOO_FAR_AHEAD)
    lamp = StationSeries.from_table(forecasts, times, grid).for_elements(LAMP.elements)
    # A period that began before the cycle is partly over.
    leads = np.arange(1, hours + 1)
    lamp = lamp.map(lambda name, v: np.where(leads >= ELEMENTS[name].period_hours, v, np.nan))
    if not lamp.has_values().any():
        raise TooFewReports(
            f"no LAMP forecast of cycle {iso(cycle)} for 1 to {hours} hours can be used on grid "
            f"{grid.name}: {job.commonest_reason()}"
        )
    filled = np.any([~np.isnan(values).all(axis=0) for values in lamp.values.values()], axis=0)
    return lamp.at(times[: np.flatnonzero(filled)[-1] + 1])


def _checked(observed: StationSeries, job: Preparation) -> tuple[StationSeries, pd.DataFrame]:
    """The observations as the hourly analysis uses them, and by station their weights' factors."""
    grid, settings = job.grid, job.settings
    wanted = {need for name in LAMP.select(settings.elements, settings.own) for need in needs(name)}
    points, _ = make_consistent(observed.to_table(Origin.REPORTED))
    points.index = pd.Index(points["station"].to_numpy(object))
    background = Background(job.model_files, latest_cycle=job.time) if job.model_files else None
    found: dict[str, pd.DataFrame] = {}
    factors = pd.DataFrame(index=observed.places.index)

    def kept(name: str, values: Values) -> Values:
        element = ELEMENTS[name]
        chain = Chain.of(element, grid, settings, background=background, history=job.history)
        stations, networks = chain.verdicts(points, leader=found.get(element.follows or ""))
        found[name], by_station = stations, stations.reindex(observed.places.index)
        job.networks += networks
        used = by_station["used"].eq(True).to_numpy()
        listed = observed.only(~used & ~np.isnan(values[:, 0])).as_reported()
        job.drop(listed, f"its {name} was not used by the hourly analysis")
        factors[f"{name}_weight"] = by_station["weight"] / observed.places["weight"]
        return np.where(used, values[:, 0] + by_station["adjustment"], np.nan)[:, None]

    return observed.map(lambda name, v: kept(name, v) if name in wanted else v), factors


def _moved_observations(
    observed: StationSeries, lamp: StationSeries, mos: StationSeries, job: Preparation
) -> StationSeries:
    """Observations at each valid time: with LAMP's change where it has stations, else MOS's."""
    options = job.settings.prepare
    held = observed.held_over(lamp.times)
    wanted = held.within_fields_of(lamp).missing_from(lamp)
    move = partial(adjusted, settings=options, patches_last=_PATCHES_LAST_HOURS)
    moved = move(wanted.on_land(), main=lamp, secondary=held)
    rest = wanted.missing_from(moved)
    later, start = mos.at(lamp.times), mos.held_over(lamp.times)
    moved = moved.or_else(move(rest, main=later, secondary=start, fewest=1))

    unmoved = rest.only(~rest.places.index.isin(moved.places.index[moved.has_values()]))
    job.drop(unmoved.on_land().as_reported(), "no LAMP or MOS stations around it to adjust it by")
    if count := len(unmoved.on_water().places):
        job.warnings.append(f"stations on water with no MOS near keep their values: {count}")
    return moved.or_else(_while_they_last(rest.on_water(), options))


def _while_they_last(unchanged: StationSeries, options: PrepareSettings) -> StationSeries:
    """Over water, temperature hardly changes in a day. Wind does, and fog far sooner."""

    def lasting(name: str, values: Values) -> Values:
        if ELEMENTS[name].unit == "degF":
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


def _bogus_points(
    points: tuple[BogusPoint, ...], stations: StationSeries, grid: Grid
) -> StationSeries:
    """Made-up stations on the grid, whose values are a function of named `stations`."""
    points = tuple(point for point in points if _on_grid(point, grid))
    columns = ["name", "lat", "lon", "elevation_m", "surface"]
    places = pd.DataFrame([point.model_dump(mode="json") for point in points], columns=columns)
    places = places.astype({"lat": float, "lon": float, "elevation_m": float}).assign(
        network=Origin.BOGUS.value,
        weight=1.0,
        trusted=False,
        on_water=places["surface"] == Surface.WATER,
    )
    rows = {name.upper(): row for row, name in enumerate(stations.places.index)}

    def values_of(name: str, values: Values) -> Values:
        made = [_bogus_values(point, name, values, rows) for point in points]
        return np.reshape(made, (len(points), len(stations.times)))

    places = places.set_index("name").rename_axis("station")
    return StationSeries(places, stations.times, stations.map(values_of).values)


def _on_grid(point: BogusPoint, grid: Grid) -> bool:
    x, y = grid.geometry.position(point.lat, point.lon)
    return bool(0 <= x <= grid.geometry.columns - 1 and 0 <= y <= grid.geometry.rows - 1)


def _bogus_values(point: BogusPoint, name: str, values: Values, rows: dict[str, int]) -> Values:
    def mean_of(weights: dict[str, float]) -> Values:
        present = sorted(weights.keys() & rows, key=lambda station: (-weights[station], station))
        sources = values[[rows[station] for station in present]]
        counts = ~np.isnan(sources)
        if ELEMENTS[name].categories:  # only the heaviest: the mean of fog and clear is neither
            counts &= counts.cumsum(axis=0) == 1
        weight = np.array([weights[station] for station in present])
        total = weight @ counts
        return weight @ np.where(counts, sources, 0) / np.where(total > 0, total, np.nan)

    mean = mean_of(point.stations)
    mean = np.where(np.isnan(mean), mean_of(point.otherwise), mean)
    return point.scale.get(name, 1) * mean + point.offset.get(name, 0)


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
    step="augment forecasts",
    prepare=_prepare,
    join=join_records,
)

"""Forecasts from a model and the stations, anywhere on Earth.

A field is the model on our terrain, less the lasting errors of the stations around, plus what the
hour's analysis shows to be wrong with that now, which fades with the lead. The points are the
stations' own forecasts, which take the whole of each one's error.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse
from scipy.ndimage import uniform_filter

from bcdg_core.analysis import Analysis
from bcdg_core.analysis.consistency import DAYTIME, NIGHT, needs, time_zone
from bcdg_core.analysis.scales import from_categories, to_categories
from bcdg_core.base.elements import ELEMENTS, Element
from bcdg_core.base.errors import InputError, TooFewReports
from bcdg_core.base.reports import Origin
from bcdg_core.base.settings import Settings
from bcdg_core.base.times import HOUR, iso
from bcdg_core.chain import Chain
from bcdg_core.grids import LAND, Grid
from bcdg_core.grids.sampling import enlarged
from bcdg_core.io.grib.keys import MOS_PROCESS
from bcdg_core.products.correction import (
    FADE_HOURS,
    LEARNING_HOURS,
    Cases,
    Correction,
    Positions,
    corrections,
    is_corrected,
)
from bcdg_core.products.guidance import Guidance, newest_cycle
from bcdg_core.products.hourly import observations_at
from bcdg_core.products.memory import PLACES, Memory, Series, as_table, hours, newest
from bcdg_core.products.product import Preparation, Product, Windows
from bcdg_core.products.station_series import StationSeries, survey
from bcdg_core.quality.identity import reference_stations
from bcdg_core.quality.selection import Log, admit, choose_reports, complete, observations_in

_DAY = 24 * HOUR
_CYCLES_APART = 6 * HOUR  # closer cycles repeat each other's errors, and only cost time
_NEAREST_STEP = 3 * HOUR  # stands for the hour of issue in a model that begins after it
_CLOUD_HOURS = 4  # for which the analysis's cloud is a better forecast than the model's
_NODES_KM = 10  # lasting errors are smooth, so they are spread to points this far apart

# The hourly analysis does without a model for the last two.
_ROWS = ELEMENTS | {
    name: replace(ELEMENTS[name], in_models=quantity)
    for name, quantity in {
        "precip01": "precipitation",
        "sea_level_pressure": "sea_level_pressure",
    }.items()
}
_TEMP = ELEMENTS["temp"]
_EXTREMES = {"max_temp": (DAYTIME, np.fmax), "min_temp": (NIGHT, np.fmin)}


@dataclass(frozen=True)
class _Issue:
    """What the elements' fields are made from."""

    time: datetime
    last: datetime
    guidance: Guidance
    start: pd.DataFrame  # the points of the hour's analysis
    positions: Positions
    learnt: dict[str, tuple[pd.Index, Correction]]  # by element, with the valid time of each lead

    def steps(self, element: Element) -> list[datetime]:
        """Periods lie wholly ahead, and end at whole multiples of their length."""
        period = element.period_hours
        times = (t for t in self.guidance.times(element) if self.time < t <= self.last)
        return [t for t in times if t - period * HOUR >= self.time and not t.hour % (period or 1)]

    def days(self, name: str, grid: Grid) -> Iterator[tuple[datetime, list[datetime]]]:
        """The end of each whole daytime or night in the middle of the grid, and its steps."""
        (end_hour, length), _ = _EXTREMES[name]
        rows, columns = grid.geometry.shape
        zone = int(time_zone(grid.geometry.place(columns / 2, rows / 2)[1]))
        steps = self.steps(_TEMP)
        ends = pd.date_range(self.time + length * HOUR, max(steps, default=self.time), freq="h")
        for end in ends[(ends.hour + zone) % 24 == end_hour].to_pydatetime():
            within = [time for time in steps if end - length * HOUR <= time <= end]
            if len(within) >= length // 3:  # or the peak may fall between them
                yield end, within


def _prepare(job: Preparation) -> pd.DataFrame:
    time, guidance = job.time, newest_cycle(job)
    last = time + FORECAST.hours(job.settings.max_hours) * HOUR
    reported, carried = observations_at(job)
    tables = reported.to_table(Origin.REPORTED), carried.to_table(Origin.CARRIED)
    start = pd.concat(tables, ignore_index=True)
    asked = {
        need
        for name in FORECAST.select(job.settings.elements, job.settings.own)
        for need in needs(name)
    }
    elements = [e for e in _ROWS.values() if e.name in asked and is_corrected(e)]
    elements = [element for element in elements if not element.period_hours]

    earlier = _recall(job)
    places, observed = _last_day(job, earlier[-1:], elements)
    places = guidance.places(places)
    forecast: Series = {}
    for element in elements if len(places) else ():
        if steps := [step for step in guidance.times(element) if step <= last]:
            table = guidance.at_stations(element, sorted({*steps, time}), places, job.grid)
            forecast[element.name] = table.astype(np.float32)
    observed = {name: table.reindex(places.index) for name, table in observed.items()}
    now = Memory(guidance.name, guidance.cycle, places, forecast, observed)
    if job.memory:
        now.save(job.memory)

    sites = survey(places, job.grid)
    positions = Positions.of(places["lat"].to_numpy(), places["lon"].to_numpy(), sites.height)
    reference = reference_stations(places.reset_index(names="station"), job.settings.prepare)
    speaks = (reference if reference.any() else True) & sites.on_land
    memories = [*(memory.at(places) for memory in earlier), now]
    issue, own = _Issue(time, last, guidance, start, positions, {}), {}
    for name in (name for name in forecast if len(forecast[name].columns)):
        cases, leads = _cases(name, memories, positions, speaks)
        *_, correction = corrections(cases, (time - guidance.cycle) / HOUR)
        issue.learnt[name] = leads, correction
        values = forecast[name] - pd.DataFrame(correction.at_stations.T, places.index, leads)
        own[name] = values[[step for step in forecast[name] if step > time]]
    for name in asked.intersection(_EXTREMES) if _TEMP.name in own else ():
        days = issue.days(name, job.grid)
        extremes = {
            end: _EXTREMES[name][1].reduce(own["temp"].reindex(columns=steps).to_numpy(), 1)
            for end, steps in days
        }
        if extremes:
            own[name] = pd.DataFrame(extremes, places.index)

    job.extra = issue
    job.guidance[guidance.name] = f"cycle {iso(guidance.cycle)}"
    for problem in sorted(guidance.problems):
        job.lack("some of the model's fields", problem)
    if not observed:
        job.warnings.append("No station has reported: this is the model on the grid's terrain.")
    elif not any(memory.model == now.model for memory in earlier):
        job.warnings.append(
            "No earlier run has this model, so its lasting errors are not known yet."
        )
    points = as_table(own, places).assign(origin=Origin.REPORTED.value)
    return pd.concat([start, points], ignore_index=True)


def _recall(job: Preparation) -> list[Memory]:
    """The last run of each quarter of a day, oldest first."""
    recent = (time for time in sorted(job.earlier) if job.time - time <= LEARNING_HOURS * HOUR)
    chosen = {time.timestamp() // _CYCLES_APART.total_seconds(): time for time in recent}
    memories = []
    for time in chosen.values():
        try:
            memories.append(Memory.load(job.earlier[time]))
        except InputError as error:
            job.warnings.append(str(error))
    return memories


def _last_day(
    job: Preparation, before: list[Memory], elements: list[Element]
) -> tuple[pd.DataFrame, Series]:
    """The stations and their reports on each hour, from the input and from the run before."""
    options, times = job.settings.prepare, pd.date_range(job.time - _DAY, job.time, freq="h")
    reports = admit(observations_in(job.reports), job.grid, options, Log())
    by_hour = reports.groupby(reports["time"].dt.round("h"))
    chosen = [choose_reports(rows, hour, options.window) for hour, rows in by_hour]
    table = complete(pd.concat(chosen[::-1] or [reports], ignore_index=True))
    series = StationSeries.from_table(table, times, job.grid)
    places = series.places.reindex(columns=PLACES)
    for memory in before:
        heard = [t.reindex(columns=times).notna().any(axis=1) for t in memory.observed.values()]
        silent = memory.places[np.any(heard, axis=0) & ~memory.places.index.isin(places.index)]
        places = pd.concat([places, silent]) if len(places) else silent
    places, observed = places.sort_index(), {}
    remembered = [memory.at(places).observed for memory in before]
    for name in (element.name for element in elements):
        read = pd.DataFrame(series.of(name, places.index), places.index, times)
        known = newest([*(each[name] for each in remembered if name in each), read])[times]
        if known.notna().any(axis=None):
            observed[name] = known
    return places, observed


def _cases(
    name: str, memories: list[Memory], positions: Positions, speaks: NDArray
) -> tuple[Cases, pd.Index]:
    """The cycles of the last memory's model, and the valid time of each lead in the last."""
    now = memories[-1]
    alike = (each for each in memories if each.model == now.model and each.cycle <= now.cycle)
    by_cycle = {each.cycle: each.forecast[name] for each in alike if name in each.forecast}
    cycles = sorted(by_cycle)
    leads = pd.TimedeltaIndex(sorted({t - cycle for cycle in cycles for t in by_cycle[cycle]}))
    nothing = now.forecast[name].iloc[:, :0]
    observed = newest(
        [nothing, *(each.observed[name] for each in memories if name in each.observed)]
    )
    forecast, verifying = (
        np.array([table(cycle).reindex(columns=cycle + leads).T for cycle in cycles], np.float32)
        for table in (by_cycle.__getitem__, lambda _: observed)
    )
    level = np.zeros(len(speaks))  # the model's own lapse rate has brought it to each station
    cases = Cases(
        hours(cycles), (leads / HOUR).to_numpy(), forecast, verifying, positions, speaks, level
    )
    return cases, now.cycle + leads


class _Fields:
    """One element's, at any of the model's steps."""

    def __init__(self, chain: Chain, issue: _Issue) -> None:
        self._chain, self._issue, self._element = chain, issue, _ROWS[chain.element.name]
        self._learnt: Correction | None
        self._leads, self._learnt = issue.learnt.get(self._element.name, (pd.Index([]), None))

    def at(self, time: datetime) -> NDArray | None:
        element, values = self._element, self._corrected(time)
        if values is None or element.period_hours or self._start is None:
            return values
        ahead = (time - self._issue.time) / HOUR
        if element.patchy:  # cloud moves on, so the model's error does not stay where it is
            share = np.exp(-((ahead / _CLOUD_HOURS) ** 2))
            return values if share < 0.01 else _between(values, self._start, share, element)
        share = np.exp(-ahead / FADE_HOURS)
        if self._learnt and time in self._leads:
            share = self._learnt.persistence[self._leads.get_loc(time)]
        return element.clip(values + np.float32(share) * self._innovation)

    def error(self, time: datetime) -> NDArray | None:
        if not (self._element.error_grid and self._learnt and time in self._leads):
            return None
        usual = self._learnt.expected_error[self._leads.get_loc(time)]
        return None if np.isnan(usual) else np.float32(usual) * self._error_pattern

    def _corrected(self, time: datetime) -> NDArray | None:
        values = self._issue.guidance.on_grid(self._element, time, self._chain)
        if values is None or not self._learnt or time not in self._leads:
            return values
        return values - self._spread(self._learnt.lasting[self._leads.get_loc(time)])

    @cached_property
    def _start(self) -> NDArray | None:
        """The hour's analysis, as the hourly product makes it."""
        with suppress(TooFewReports):
            return self._chain.analyze(self._issue.start).field.to_numpy()
        return None

    @cached_property
    def _innovation(self) -> NDArray | float:
        time = self._issue.time
        for step in time, *self._issue.steps(self._element)[:1]:
            if step - time <= _NEAREST_STEP and (model := self._corrected(step)) is not None:
                return np.nan_to_num(self._start - model)
        return 0.0

    @cached_property
    def _error_pattern(self) -> NDArray:
        assert self._learnt
        return 1 + self._spread(self._learnt.relative_error)

    def _spread(self, values: NDArray) -> NDArray:
        """From the stations to the land. Their errors say nothing of the model's over water."""
        grid, (step, shape, matrix) = self._chain.grid, self._nodes
        if not matrix.nnz:
            return np.zeros(grid.geometry.shape, np.float32)
        coarse = (matrix @ values.astype(np.float32)).reshape(shape)
        return enlarged(coarse, step, grid.geometry.shape) * (grid.surface == LAND)

    @cached_property
    def _nodes(self) -> tuple[int, tuple[int, ...], sparse.sparray]:
        assert self._learnt
        grid = self._chain.grid
        step = max(1, round(_NODES_KM / grid.spacing_km))
        height = np.pad(uniform_filter(grid.terrain, step)[::step, ::step], (0, 1), mode="edge")
        rows, columns = np.indices(height.shape).reshape(2, -1) * step
        nodes = Positions.of(*grid.geometry.place(columns, rows), height.ravel())
        return step, height.shape, self._issue.positions.spreading(self._learnt.sources, nodes)


def _between(model: NDArray, analysis: NDArray, share: float, element: Element) -> NDArray:
    ends = model, np.where(np.isnan(analysis), model, analysis)
    if not element.categories:
        return ends[0] + np.float32(share) * (ends[1] - ends[0])
    low, high = (to_categories(each, element) for each in ends)
    return from_categories(low + share * (high - low), element).astype(np.float32)


def _fields(chain: Chain, points: pd.DataFrame, issue: _Issue | None) -> Iterator[Analysis]:
    element, grid = chain.element, chain.grid
    if issue is None or element.own:
        return
    made: Iterator[tuple[datetime, NDArray | None, NDArray | None]]
    if element.name in _EXTREMES:
        temp = Chain.of(
            _TEMP, grid, chain.settings, background=chain.background, history=chain.history
        )
        fields, extreme = _Fields(temp, issue), _EXTREMES[element.name][1]
        made = (
            (end, extreme.reduce([v for v in map(fields.at, steps) if v is not None]), None)
            for end, steps in issue.days(element.name, grid)
        )
    else:
        fields = _Fields(chain, issue)
        made = ((t, fields.at(t), fields.error(t)) for t in issue.steps(_ROWS[element.name]))
    stations = points.assign(value=points.get(element.column), used=True, reason="", local=False)
    labels = {"model": issue.guidance.name, "cycle": iso(issue.guidance.cycle), "trust": 1.0}
    for time, values, error in made:
        if values is not None:
            field = grid.field(values, element, time)
            yield Analysis(
                field,
                stations[stations["time"] == time],
                error=None if error is None else grid.field(error, element.error, time),
                background=field.assign_attrs(labels),
            )


def _window(time: datetime, settings: Settings) -> Windows:
    observations = time - _DAY - settings.prepare.window, time + HOUR / 2
    return {"observations": observations, "forecasts": (time - 2 * _DAY, time)}


FORECAST = Product(
    name="forecast",
    title="Forecast",
    folder="GT.forecast",
    elements=(
        *("temp", "dewpoint", "relative_humidity", "max_temp", "min_temp"),
        *("wind_speed", "wind_dir", "wind_gust", "sky_cover", "ceiling", "visibility"),
        *("sea_level_pressure", "precip01", "qpf06", "qpf12"),
    ),
    cadence=timedelta(hours=1),
    delay=timedelta(minutes=30),
    last_hour=384,
    noaa_process=MOS_PROCESS,
    downloads=("observations", "model_cycle"),
    window=_window,
    step="correct the model",
    prepare=_prepare,
    prepare_own=lambda job, *_: job.reports[:0],
    fields=_fields,
    in_order=True,
)

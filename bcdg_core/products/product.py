"""What a product is: when it is made, from what and how, and where it is published."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from bcdg_core.analysis import Analysis
from bcdg_core.analysis.consistency import make_consistent
from bcdg_core.base.elements import ELEMENTS, Element, element_named
from bcdg_core.base.errors import InputError, TooFewReports
from bcdg_core.base.reports import PLACE_COLUMNS, Origin
from bcdg_core.base.settings import Settings
from bcdg_core.base.times import HOUR, iso, utc
from bcdg_core.chain import Chain
from bcdg_core.grids import Grid
from bcdg_core.quality.calibration import ProviderRecord
from bcdg_core.quality.history import History
from bcdg_core.quality.selection import Log, admit, choose_reports, forecasts_in, observations_in

Input = Literal["observations", "forecasts"]
# First and last time of the observations, and first and last cycle of the forecasts.
Windows = dict[Input, tuple[datetime, datetime]]


@dataclass
class Preparation(Log):
    """What one run's points are made from, and what there is to say of their making."""

    reports: pd.DataFrame
    time: datetime
    grid: Grid
    settings: Settings
    model_files: Sequence[Path] = ()
    history: History | None = None
    earlier: dict[datetime, Path] = field(default_factory=dict)  # the memories of earlier runs
    memory: Path | None = None  # where a product that learns leaves its own

    warnings: list[str] = field(default_factory=list)
    lacking: list[str] = field(default_factory=list)  # missing input that makes the run degraded
    guidance: dict[str, str] = field(default_factory=dict)  # each kind, and as what it serves
    stand_ins: list[str] = field(default_factory=list)
    networks: list[ProviderRecord] = field(default_factory=list)
    counts: dict[str, int] = field(default_factory=dict)  # station values changed, by rule
    extra: Any = None  # for the product's `fields`

    def lack(self, what: str, warning: str, *, expected: bool = True) -> None:
        """It is no fault to lack what was never configured."""
        if expected:
            self.lacking.append(what)
        self.warnings.append(warning)

    def admit(self, reports: pd.DataFrame) -> pd.DataFrame:
        return admit(reports, self.grid, self.settings.prepare, self)


def as_reported(job: Preparation, element: Element, hours: int) -> pd.DataFrame:
    """Each station's observation for the time; or, with `hours`, that cycle's forecasts so far.

    Nothing is known of how a user's own element behaves, so nothing stands in for a report.
    """
    columns = [*PLACE_COLUMNS, "cycle", "provider", "surface", "weight", element.column]
    reports, time = job.reports[job.reports[element.column].notna()].filter(columns), job.time
    if hours:
        forecasts = forecasts_in(reports)
        lead = (forecasts["time"] - time) / HOUR
        usable = (forecasts["cycle"] == time) & lead.between(0, hours) & (lead % 1 == 0)
        points = job.admit(forecasts[usable]).drop_duplicates(["station", "time"])
    else:
        observations = job.admit(observations_in(reports))
        points = choose_reports(observations, time, job.settings.prepare.window)
        unchosen = observations.drop(points.index)
        reason = f"not the station's {element.name} for {iso(time)}"
        job.drop(unchosen[(unchosen["time"] - time).abs() <= HOUR / 2], reason)
    return points.assign(origin=Origin.REPORTED.value)


@dataclass(frozen=True)
class Product:
    name: str
    title: str
    folder: str | None  # under DC.ndgd
    elements: tuple[str, ...]
    cadence: timedelta  # between scheduled runs, counted from 00Z
    delay: timedelta  # from a run's time until its input has usually arrived
    last_hour: int  # the last projection; 0 for an analysis
    noaa_process: int  # its generating process in GRIB2, under `output.noaa_identifiers`
    downloads: tuple[str, ...]  # the groups of sources that a run without input asks for
    window: Callable[[datetime, Settings], Windows]
    step: str  # what its preparation is called in the flow's graph
    prepare: Callable[[Preparation], pd.DataFrame]  # at most a value for each station and time
    join: Callable[..., pd.DataFrame] | None = None  # adds the stations that have a record
    period_hours: int = 0  # that all its grids cover, if they do
    prepare_own: Callable[[Preparation, Element, int], pd.DataFrame] = as_reported
    # An element's fields from its points and the `extra`, if they are not analyses of the points.
    fields: Callable[[Chain, pd.DataFrame, Any], Iterator[Analysis]] | None = None
    makes_history: bool = False  # its runs are the record of their hours
    in_order: bool = False  # it learns from its earlier runs, so a backfill makes one at a time
    scheduled: bool = True  # unless `serve.products` says otherwise

    @property
    def is_forecast(self) -> bool:
        return self.last_hour > 0

    @property
    def uses_history(self) -> bool:
        return bool(self.makes_history or self.join or self.fields)

    @property
    def primary(self) -> Input:
        return "forecasts" if self.is_forecast else "observations"

    def latest(self, now: datetime) -> datetime:
        """The newest run time whose input should have arrived by `now`."""
        moment = utc(now) - self.delay
        midnight = moment.replace(hour=0, minute=0, second=0, microsecond=0)
        return moment - (moment - midnight) % self.cadence

    def select(self, names: Sequence[str], own: Sequence[Element] = ()) -> tuple[str, ...]:
        """The elements that a user's list asks for. An empty list asks for all, and for `own`."""
        asked = {element_named(name, own).name for name in names}
        choices = (*self.elements, *(element.name for element in own))
        if foreign := sorted(asked.difference(choices)):
            raise InputError(f"{self.name} has no {foreign[0]}; choose from {', '.join(choices)}")
        return tuple(name for name in choices if name in asked or not asked)

    def hours(self, max_hours: int | None) -> int:
        """The last projection that a run makes under the setting `max_hours`."""
        return min(self.last_hour, max_hours or self.last_hour)

    def points(self, job: Preparation) -> pd.DataFrame:
        """Its consistent points, with those of a user's own elements, which can do without them."""
        settings, hours = job.settings, self.hours(job.settings.max_hours)
        names = self.select(settings.elements, settings.own)
        own = [element for element in settings.own if element.column in job.reports]
        tables = [self.prepare_own(job, each, hours) for each in own if each.name in names]
        tables, job.reports = list(filter(len, tables)), _weather_in(job.reports, own)
        try:
            if not tables or not set(names).isdisjoint(self.elements):
                tables.insert(0, self.prepare(job))
        except TooFewReports as shortage:
            if not tables:
                raise
            job.lack("reports of the weather", str(shortage))
        points, job.counts = make_consistent(pd.concat(tables, ignore_index=True))
        # The cut comes last, because a maximum's period can reach beyond its valid time.
        return points[points["time"] <= job.time + hours * HOUR] if hours else points


def _weather_in(reports: pd.DataFrame, own: Sequence[Element]) -> pd.DataFrame:
    """The reports without the own elements' columns, and without rows that hold nothing else."""
    if not (columns := [element.column for element in own]):
        return reports
    weather = reports.filter([element.column for element in ELEMENTS.values()])
    kept = weather.notna().any(axis=1) | reports[columns].isna().all(axis=1)
    return reports[kept].drop(columns=columns)

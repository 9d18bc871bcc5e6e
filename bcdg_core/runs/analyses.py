"""Analysing one element at each of its valid times, holding one field at a time."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import cached_property
from statistics import mean, median_low
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bcdg_core.analysis import Analysis
from bcdg_core.analysis.background import Background
from bcdg_core.analysis.consistency import needs
from bcdg_core.analysis.finishing import domain_of, rounded
from bcdg_core.analysis.uncertainty.estimate import error_statistics
from bcdg_core.base.elements import ELEMENTS, Element
from bcdg_core.base.errors import TooFewReports
from bcdg_core.base.reports import Origin
from bcdg_core.base.settings import Settings
from bcdg_core.base.times import iso, utc
from bcdg_core.chain import FOLDS, VERDICTS, Chain
from bcdg_core.grids import load_grid
from bcdg_core.grids.landscape import own_terms_on
from bcdg_core.io.grib.keys import Kind
from bcdg_core.io.grib.writing import encode, quantize, scaling_of
from bcdg_core.runs import layout
from bcdg_core.runs.inputs import Points
from bcdg_core.runs.record import BackgroundRecord, Fault, describe
from bcdg_core.runs.run import Notes, Run, Stored, log
from bcdg_core.runs.stations_csv import STATION_COLUMNS, listing_stations

# No fixed number of stations suits both a continent and an island with four airports. Few are too
# few only where there are usually this many times more.
_COLLAPSE = 10  # and then the element fails
_SHORTFALL = 3  # and then the run is degraded
_LEAST_TO_JUDGE = 50  # smaller counts vary that much by chance


class Field:
    """A value for each gridpoint of the domain, kept on disk between a run's steps.

    A forecast has hundreds. Once rounded, most have so few levels that a value takes a byte or two.
    """

    def __init__(self, run: Run, values: NDArray, rounded_as: Element | None = None) -> None:
        self._element = rounded_as if rounded_as and rounded_as.grib else None
        self._stored: Stored[tuple[NDArray, NDArray | None]] = run.store(self._coded(values))

    def save(self, values: NDArray) -> None:
        self._stored.save(self._coded(values))

    def load(self) -> NDArray[np.float32]:
        codes, levels = self._stored.load()
        return codes if levels is None else levels.take(codes)

    def discard(self) -> None:
        self._stored.path.unlink()

    def _coded(self, values: NDArray) -> tuple[NDArray, NDArray | None]:
        if self._element:
            scale, least = scaling_of(self._element).scale, np.fmin.reduce(values)
            steps = np.rint((values - least) * np.float32(scale))
            if (count := np.fmax.reduce(steps) + 1) < 2**16:
                levels = quantize(
                    np.append(least + np.arange(count) / scale, np.nan), self._element
                )
                return np.fmin(steps, count).astype(np.min_scalar_type(int(count))), levels
        return values, None


@dataclass
class Analysed:
    """What became of an element."""

    fields: dict[datetime, Field] = field(default_factory=dict)
    errors: dict[datetime, Field] = field(default_factory=dict)
    rows: dict[datetime, Stored[pd.DataFrame]] = field(default_factory=dict)  # for stations.csv
    background: BackgroundRecord | None = None
    failure: str = ""
    is_later: bool = False  # the cycle has it after the last hour asked for
    stations: int = 0
    used: int = 0
    rejected: int = 0  # on the grid
    verdicts: list[pd.DataFrame] = field(default_factory=list)  # for the elements that follow it
    score: dict[str, Any] = field(default_factory=dict)


def warm_up(settings: Settings) -> None:
    """What a process's first analysis would wait for, for a caller that is waiting anyway."""
    grid = load_grid(settings.grid)
    own_terms_on(grid)
    grid.field(grid.terrain, ELEMENTS["temp"]).to_numpy()  # xarray imports much on its first use


def message(run: Run, element: Element, values: NDArray, valid: datetime, kind: Kind) -> bytes:
    """A whole field of this run as GRIB2."""
    product, geometry = run.product, run.grid.geometry
    if product.period_hours and element.period_hours:
        element = replace(element, period_hours=product.period_hours)
    labels: dict[str, Any] = {"settings": run.settings.output, "process": product.noaa_process}
    reference = run.time if product.is_forecast else valid
    return encode(values, element, geometry, reference=reference, valid=valid, kind=kind, **labels)


def analyze_element(run: Run, points: Points, name: str, leader: Analysed | None) -> Analysed:
    """A valid time with too few reports is left out. If all are, the element fails.

    `leader` is what became of the element that this one follows.
    """
    element = run.settings.element(name)
    with (
        run.step("analyze", name) as notes,
        listing_stations(run, f"{name}-unused") as add_stations,
    ):
        table = points.of(element)
        # A later cycle is passed over, so that a run is the same whenever it is made.
        models = points.reports.model_files
        background = Background(models, latest_cycle=run.time) if models else None
        history = None if run.product.join else points.history.load()  # which has used it
        chain = Chain.of(element, run.grid, run.settings, background=background, history=history)
        verdicts = pd.concat(leader.verdicts) if leader and leader.verdicts else None
        analyst = _Analyst(run, chain, table, verdicts, notes)
        # The rules between elements have passed an impossible value on to those that defer to it.
        if len(table) and (why := next(filter(None, map(points.impossible.get, needs(name))), "")):
            add_stations(_unused(table, element, why))
            analyst.result.failure = f"{why}, or overwrite"
        elif run.product.fields:
            for analysis in run.product.fields(chain, table, points.extra.load()):
                time = utc(pd.Timestamp(analysis.field["time"].item()).to_pydatetime())
                analyst.add(time, table, analysis)
        else:
            for time, at_time in _by_time(table):
                if reason := analyst.analyze(time, at_time):
                    add_stations(_unused(at_time, element, reason))
        analyst.note_shortfall()
        analyst.note_backgrounds()
        notes.warnings += history.warnings() if history else []
    result = analyst.result
    if analyst.shortage and not result.fields:
        raise analyst.shortage
    result.is_later = name in points.later
    if result.fields:
        log.info("Analysed %s from %s stations", name, f"{result.stations:,}")
    return result


def _by_time(points: pd.DataFrame) -> Iterator[tuple[datetime, pd.DataFrame]]:
    codes, times = pd.factorize(points["time"].array, sort=True)
    for code, time in enumerate(times.to_pydatetime()):
        yield time, points if len(times) == 1 else points[codes == code]


def _reporting(stations: pd.DataFrame) -> int:
    is_reported = stations["origin"].to_numpy() == Origin.REPORTED
    return int((stations["used"].to_numpy() & is_reported).sum())


def _unused(points: pd.DataFrame, element: Element, reason: str) -> pd.DataFrame:
    values = points.get(element.column)
    return points.assign(value=values, element=element.name, used=False, reason=reason)


class _Analyst:
    """Takes an element's valid times one by one."""

    def __init__(
        self,
        run: Run,
        chain: Chain,
        points: pd.DataFrame,
        leader: pd.DataFrame | None,
        notes: Notes,
    ) -> None:
        self._points = points
        self.result = Analysed()
        self.shortage: TooFewReports | None = None
        self._backgrounds: list[dict[Any, Any]] = []
        self._background_file: str | None = None
        self._run, self._chain, self._element = run, chain, chain.element
        self._leader, self._notes, self._domain = leader, notes, domain_of(run.grid)

    def analyze(self, time: datetime, points: pd.DataFrame) -> str:
        """Returns why the points are left out, if they are."""
        try:
            analysis = self._chain.analyze(points, leader=self._leader)
            self._check_enough(_reporting(analysis.stations))
            if np.isnan(self._domain.pick(analysis.field.to_numpy())).all():
                raise TooFewReports("no report is within reach of the grid's domain")
        except TooFewReports as shortage:
            return self._leave_out(time, points, shortage)
        if not self.result.fields:  # later times would say the same with other figures
            self._estimate_error(time, points, analysis)
        unused = ~analysis.stations["used"].to_numpy()
        self.result.rejected += int((points["on_grid"].to_numpy() & unused).sum())
        if any(each.follows == self._element.name for each in ELEMENTS.values()):
            self.result.verdicts.append(analysis.stations[VERDICTS])
        self.add(time, points, analysis)
        return ""

    def add(self, time: datetime, points: pd.DataFrame, analysis: Analysis) -> None:
        result, element, stations = self.result, self._element, analysis.stations
        if not result.fields:
            self._notes.warnings += [
                *analysis.notes,
                *(str(n) for n in analysis.networks if n.set_aside),
            ]
            self._notes.networks += analysis.networks
        self._add_background(time, analysis)
        alone = rounded(element, self._domain.pick(analysis.field.to_numpy()))
        result.fields[time] = Field(self._run, alone.values, element)
        if analysis.error is not None:
            result.errors[time] = Field(self._run, self._domain.pick(analysis.error.to_numpy()))
        self._notes.count("gridpoints", alone.counts)
        if stations.empty:
            return
        result.stations = max(result.stations, _reporting(stations))
        result.used += int(stations["used"].sum())
        if element.chance_of:  # whose rows would only repeat those of its source
            return
        given = points.filter(["gridpoint", "report_time", f"{element.name}_rule_change"])
        given.columns = given.columns.str.removeprefix(f"{element.name}_")
        rows = stations.filter(STATION_COLUMNS).assign(element=element.name, **given)
        result.rows[time] = self._run.store(rows)

    def note_shortfall(self) -> None:
        """A file that is still being written looks whole, but for the number of its stations."""
        element = self._element
        if not self.result.fields or element.daily or element.period_hours or element.follows:
            return  # how many stations have these depends on the weather
        usual = self._usual_stations()
        if usual >= max(_LEAST_TO_JUDGE, _SHORTFALL * self.result.stations):
            few = f"only {self.result.stations:,} stations reported, where there are usually"
            self._notes.faults.append(Fault(kind="shortfall", detail=f"{few} {usual:,}"))

    def note_backgrounds(self) -> None:
        used, times, chain = self._backgrounds, len(self.result.fields), self._chain
        if times and chain.takes_background and chain.background is None:
            self._notes.warnings.append("Made without a background: there is no model file.")
        if not used:
            return
        if len(used) < times:
            self._notes.warnings.append("Some valid times were made without a background.")
        self.result.background = BackgroundRecord(
            model=", ".join(dict.fromkeys(each["model"] for each in used)),
            cycle=used[0].get("cycle"),
            trust=round(mean(each["trust"] for each in used), 2),
            times=len(used),
            file=self._background_file,
        )

    def _add_background(self, time: datetime, analysis: Analysis) -> None:
        """An analysis keeps the field, to show it. In a forecast it would double the size."""
        run, element, background = self._run, self._element, analysis.background
        if background is None:
            return
        self._backgrounds.append(background.attrs)
        if not run.product.is_forecast and element.name in run.elements:
            self._background_file = layout.background_name(element)
            content = message(run, element, background.to_numpy(), time, "analysis")
            (run.work / self._background_file).write_bytes(content)

    def _check_enough(self, stations: int) -> None:
        least = self._run.settings.run.min_stations
        if stations >= least or self._run.overwrite:
            return
        usual = self._usual_stations()
        if usual > _COLLAPSE * stations:
            raise TooFewReports(
                f"only {stations} usable station(s) where there are usually {usual:,} "
                f"(run.min_stations is {least})"
            )

    @cached_property
    def _most_places(self) -> int:
        points, origins = self._points, (Origin.REPORTED, Origin.CARRIED)
        counted = points["on_grid"].to_numpy() & points["origin"].isin(origins).to_numpy()
        if not counted.any():
            return 0
        times = points["time"].to_numpy("datetime64[s]")[counted]
        places = (points["lat"].to_numpy() + 1j * points["lon"].to_numpy())[counted]
        return max(len(pd.unique(places[times == time])) for time in np.unique(times))

    def _usual_stations(self) -> int:
        """As many as were published in the last runs, or have reported in this one."""
        name, recent = self._element.published_as or self._element.name, self._run.recent
        counts = [record.published[name].stations for record in recent if name in record.published]
        return max(median_low(counts or [0]), self._most_places)

    def _leave_out(self, time: datetime, points: pd.DataFrame, why: TooFewReports) -> str:
        reason = "off the grid"  # such as snow, which is not forecast for the tropics
        if points["on_grid"].any():
            reason, self.shortage = "too few reports to analyse", self.shortage or why
            self.result.rejected += int(points["on_grid"].sum())
            if self._run.product.is_forecast:
                self._notes.warnings.append(f"too few stations for {iso(time)}")
        return reason

    def _estimate_error(self, time: datetime, points: pd.DataFrame, analysis: Analysis) -> None:
        """The score at withheld stations, and the error grid. The field is good without them."""
        run, element, chain = self._run, self._element, self._chain
        if element.name not in run.elements:
            return
        is_daily = run.product.period_hours and not element.codes
        has_grid = (element.error_grid or is_daily) and not run.product.is_forecast
        try:
            errors = chain.cross_validate(points, analysis, folds=FOLDS if has_grid else 1)
            # Reference stations are never adjusted, so their errors compare from run to run.
            self.result.score = error_statistics(errors[analysis.stations["reference"]])
            if has_grid:
                expected = chain.expected_error(analysis, errors).to_numpy()
                self.result.errors[time] = Field(run, self._domain.pick(expected))
        except Exception as failure:
            log.debug("The error estimate of %s failed", element.name, exc_info=True)
            why = f"no error estimate: {describe(failure)}"
            self._notes.faults.append(Fault(kind="element", subject=element.name, detail=why))

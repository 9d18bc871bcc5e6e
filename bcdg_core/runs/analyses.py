"""Analysing one element at each of its valid times, holding one field at a time."""

from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import cached_property
from statistics import mean, median_low
from typing import Any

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
from bcdg_core.base.times import iso, utc
from bcdg_core.chain import FOLDS, VERDICTS, Chain
from bcdg_core.io.grib.keys import Kind
from bcdg_core.io.grib.writing import encode
from bcdg_core.runs import layout
from bcdg_core.runs.fields import Field
from bcdg_core.runs.inputs import Points
from bcdg_core.runs.record import BackgroundRecord, Fault, describe
from bcdg_core.runs.run import Notes, Run, Stored, log
from bcdg_core.runs.stations_csv import STATION_COLUMNS, beside_grid, listing_stations

# No fixed number of stations suits both a continent and an island with four airports. Few are too
# few only where there are usually this many times more.
_COLLAPSE = 10  # and then the element fails
_SHORTFALL = 3  # and then the run is degraded
_LEAST_TO_JUDGE = 50  # smaller counts vary that much by chance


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
    element, models = run.settings.element(name), points.reports.model_files
    with run.step("analyze", name) as notes, listing_stations(run, f"{name}-unused") as leave_out:
        table = points.of(element)
        # The rules between elements have passed an impossible value on to those that defer to it.
        if len(table) and (why := next(filter(None, map(points.impossible.get, needs(name))), "")):
            leave_out(_unused(table, element, why))
            return Analysed(failure=f"{why}, or overwrite")
        # A later cycle is passed over, so that a run is the same whenever it is made.
        background = Background(models, latest_cycle=run.time) if models else None
        history = None if run.product.join else points.history.load()  # which has used it
        chain = Chain.of(element, run.grid, run.settings, background=background, history=history)
        analyst = _Analyst(run, chain, table, notes, Analysed(is_later=name in points.later))
        if run.product.fields:
            for analysis in run.product.fields(chain, table, points.extra.load()):
                time = utc(pd.Timestamp(analysis.field["time"].item()).to_pydatetime())
                analyst.add(time, table, analysis)
        else:
            verdicts = pd.concat(leader.verdicts) if leader and leader.verdicts else None
            for moment, at_time in table.groupby("time"):
                if reason := analyst.analyze(
                    pd.Timestamp(moment).to_pydatetime(), at_time, verdicts
                ):
                    leave_out(_unused(at_time, element, reason))
        notes.warnings += history.warnings() if history else []
        return analyst.finish()


def _reporting(stations: pd.DataFrame) -> int:
    is_reported = stations["origin"].to_numpy() == Origin.REPORTED
    return int((stations["used"].to_numpy() & is_reported).sum())


def _unused(points: pd.DataFrame, element: Element, reason: str) -> pd.DataFrame:
    values = points[element.column]
    return points.assign(value=values, element=element.name, used=False, reason=reason)


@dataclass
class _Analyst:
    """Takes an element's valid times one by one."""

    run: Run
    chain: Chain
    points: pd.DataFrame
    notes: Notes
    result: Analysed
    backgrounds: list[dict[Any, Any]] = field(default_factory=list)

    def analyze(self, time: datetime, points: pd.DataFrame, leader: pd.DataFrame | None) -> str:
        """Returns why the points are left out, if they are."""
        result, on_grid = self.result, points["on_grid"].to_numpy()
        try:
            analysis = self.chain.analyze(points, leader=leader)
            self._check_enough(analysis)
        except TooFewReports as shortage:
            if not on_grid.any():
                return "off the grid"  # such as snow, which is not forecast for the tropics
            result.failure = result.failure or describe(shortage)
            result.rejected += int(on_grid.sum())
            if self.run.product.is_forecast:
                self.notes.warnings.append(f"too few stations for {iso(time)}")
            return "too few reports to analyse"
        if not result.fields:  # later times would say the same with other figures
            self._estimate_error(time, points, analysis)
        result.rejected += int((on_grid & ~analysis.stations["used"].to_numpy()).sum())
        if any(each.follows == self.chain.element.name for each in ELEMENTS.values()):
            result.verdicts.append(analysis.stations[VERDICTS])
        self.add(time, points, analysis)
        return ""

    def add(self, time: datetime, points: pd.DataFrame, analysis: Analysis) -> None:
        run, result, notes = self.run, self.result, self.notes
        element, stations, pick = self.chain.element, analysis.stations, domain_of(run.grid).pick
        if not result.fields:
            notes.warnings += [*analysis.notes, *(str(n) for n in analysis.networks if n.set_aside)]
            notes.networks += analysis.networks
        alone = rounded(element, pick(analysis.field.to_numpy()))
        result.fields[time] = Field(run, alone.values, element)
        notes.count("gridpoints", alone.counts)
        if analysis.error is not None:
            result.errors[time] = Field(run, pick(analysis.error.to_numpy()))
        if analysis.background is not None:
            self.backgrounds.append(analysis.background.attrs)
            if not run.product.is_forecast and element.name in run.elements:  # to show it
                content = message(run, element, analysis.background.to_numpy(), time, "analysis")
                (run.work / layout.background_name(element)).write_bytes(content)
        if stations.empty:
            return
        result.stations = max(result.stations, _reporting(stations))
        result.used += int(stations["used"].sum())
        if not element.chance_of:  # whose rows would only repeat those of its source
            given = points.filter(["gridpoint", "report_time", f"{element.name}_rule_change"])
            given.columns = given.columns.str.removeprefix(f"{element.name}_")
            rows = stations.filter(STATION_COLUMNS).assign(element=element.name, **given)
            result.rows[time] = run.store(beside_grid(rows, alone.values))

    def finish(self) -> Analysed:
        result, element = self.result, self.chain.element
        if result.fields:
            result.failure, result.background = "", self._background()
            log.info("Analysed %s from %s stations", element.name, f"{result.stations:,}")
            # A file that is still being written looks whole, but for the number of its stations.
            is_steady = not (element.daily or element.period_hours or element.follows)
            if is_steady and self._usual >= max(_LEAST_TO_JUDGE, _SHORTFALL * result.stations):
                few = f"only {result.stations:,} stations reported, where there are usually"
                self.notes.faults.append(Fault(kind="shortfall", detail=f"{few} {self._usual:,}"))
        return result

    def _background(self) -> BackgroundRecord | None:
        used, file = self.backgrounds, layout.background_name(self.chain.element)
        if self.chain.takes_background and not (self.chain.background or self.run.settings.input):
            self.notes.warnings.append("Made without a background: no model was downloaded.")
        if not used:
            return None
        if len(used) < len(self.result.fields):
            self.notes.warnings.append("Some valid times were made without a background.")
        return BackgroundRecord(
            model=", ".join(dict.fromkeys(each["model"] for each in used)),
            cycle=used[0].get("cycle"),
            trust=round(mean(each["trust"] for each in used), 2),
            times=len(used),
            file=file if (self.run.work / file).exists() else None,
        )

    def _check_enough(self, analysis: Analysis) -> None:
        stations, least = _reporting(analysis.stations), self.run.settings.run.min_stations
        if stations < least and not self.run.overwrite and self._usual > _COLLAPSE * stations:
            raise TooFewReports(
                f"only {stations} usable station(s) where there are usually {self._usual:,} "
                f"(run.min_stations is {least})"
            )
        # A station's own value is much the quicker to look at.
        if analysis.stations["analysis"].isna().all() and analysis.field.isnull().all():
            raise TooFewReports("no report is within reach of the grid's domain")

    @cached_property
    def _usual(self) -> int:
        """As many stations as were published in the last runs, or have reported in this one."""
        name, points = self.chain.element.published_as or self.chain.element.name, self.points
        counts = [run.published[name].stations for run in self.run.recent if name in run.published]
        counted = points["on_grid"] & points["origin"].isin([Origin.REPORTED, Origin.CARRIED])
        places = points.loc[counted, ["time", "lat", "lon"]].drop_duplicates()
        return max([median_low(counts or [0]), *places["time"].value_counts()])

    def _estimate_error(self, time: datetime, points: pd.DataFrame, analysis: Analysis) -> None:
        """The score at withheld stations, and the error grid. The field is good without them."""
        run, chain, element = self.run, self.chain, self.chain.element
        if element.name not in run.elements or element.chance_of:  # its source's score tells more
            return
        is_daily = run.product.period_hours and not element.codes
        has_grid = (element.error_grid or is_daily) and not run.product.is_forecast
        try:
            errors = chain.cross_validate(points, analysis, folds=FOLDS if has_grid else 1)
            # Reference stations are never adjusted, so their errors compare from run to run.
            self.result.score = error_statistics(errors[analysis.stations["reference"]])
            if has_grid:
                expected = chain.expected_error(analysis, errors).to_numpy()
                self.result.errors[time] = Field(run, domain_of(run.grid).pick(expected))
        except Exception as failure:
            log.debug("The error estimate of %s failed", element.name, exc_info=True)
            why = f"no error estimate: {describe(failure)}"
            self.notes.faults.append(Fault(kind="element", subject=element.name, detail=why))

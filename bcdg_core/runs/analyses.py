"""Analysing one element at each of its valid times, holding one field at a time."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property
from statistics import median_low
from typing import Any

import numpy as np
import pandas as pd

from bcdg_core.analysis import Analysis
from bcdg_core.analysis.finishing import domain_of, rounded
from bcdg_core.analysis.uncertainty.estimate import error_statistics
from bcdg_core.base.elements import ELEMENTS
from bcdg_core.base.errors import TooFewReports
from bcdg_core.base.reports import Origin
from bcdg_core.base.settings import Settings
from bcdg_core.base.times import iso
from bcdg_core.chain import FOLDS, Chain
from bcdg_core.grids import load_grid
from bcdg_core.grids.landscape import own_terms_on
from bcdg_core.runs.fields import Field
from bcdg_core.runs.inputs import Points
from bcdg_core.runs.models import BackgroundLog, background_of
from bcdg_core.runs.record import BackgroundRecord
from bcdg_core.runs.run import Notes, Run, log
from bcdg_core.runs.stations_csv import listing_stations
from bcdg_core.runs.summary import describe

# No fixed number of stations suits both a continent and an island with four airports. Few are too
# few only where there are usually this many times more.
_COLLAPSE = 10  # and then the element fails
_SHORTFALL = 3  # and then the run is degraded
_LEAST_TO_JUDGE = 50  # smaller counts vary that much by chance


@dataclass
class Analysed:
    """What became of an element."""

    fields: dict[datetime, Field] = field(default_factory=dict)
    error: Field | None = None
    background: BackgroundRecord | None = None
    failure: str = ""
    is_later: bool = False  # the cycle has it after the last hour asked for
    stations: int = 0
    used: int = 0
    rejected: int = 0  # on the grid
    unused: pd.Index = field(default_factory=lambda: pd.RangeIndex(0))  # beyond its edge too
    score: dict[str, Any] = field(default_factory=dict)


def warm_up(settings: Settings) -> None:
    """What a process's first analysis would wait for, for a caller that is waiting anyway."""
    grid = load_grid(settings.grid)
    own_terms_on(grid)
    grid.field(grid.terrain, ELEMENTS["temp"]).to_numpy()  # xarray imports much on its first use


def analyze_element(run: Run, points: Points, name: str, leader: Analysed | None) -> Analysed:
    """A valid time with too few reports is left out. If all are, the element fails.

    `leader` is what became of the element that this one follows.
    """
    element = run.settings.element(name)
    with run.step("analyze", name) as notes, listing_stations(run, name) as add_stations:
        table = points.of(element, run.grid)
        background = background_of(run, points.reports.model_files)
        chain = Chain.of(element, run.grid, run.settings, background=background)
        analyst = _Analyst(run, chain, table, (leader or Analysed()).unused, notes)
        for time, at_time in _by_time(table):
            add_stations(analyst.analyze(time, at_time))
        analyst.note_shortfall()
        analyst.result.background = analyst.backgrounds.close(len(analyst.result.fields), notes)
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


class _Analyst:
    """Takes an element's valid times one by one, and returns each one's rows of stations.csv."""

    def __init__(
        self, run: Run, chain: Chain, points: pd.DataFrame, doubted: pd.Index, notes: Notes
    ) -> None:
        self._points = points
        self.result = Analysed()
        self.shortage: TooFewReports | None = None
        self.backgrounds = BackgroundLog(run, chain)
        self._run, self._chain, self._element = run, chain, chain.element
        self._doubted, self._notes, self._domain = doubted, notes, domain_of(run.grid)

    def analyze(self, time: datetime, points: pd.DataFrame) -> pd.DataFrame:
        try:
            analysis = self._chain.analyze(points, doubted=self._doubted)
            stations = analysis.stations
            used = stations["used"].to_numpy()
            reporting = int((used & (stations["origin"].to_numpy() == Origin.REPORTED)).sum())
            self._check_enough(reporting)
            values = self._domain.pick(analysis.field.to_numpy())
            if np.isnan(values).all():
                raise TooFewReports("no report is within reach of the grid's domain")
        except TooFewReports as shortage:
            return self._leave_out(time, points, shortage)
        result, element = self.result, self._element
        if not result.fields:  # later times would say the same with other figures
            self._notes.warnings += analysis.notes
            self._estimate_error(points, analysis)
        self.backgrounds.add(analysis.background)
        alone = rounded(element, values)
        result.fields[time] = Field(self._run, alone.values, element)
        self._notes.count_gridpoints(alone.counts)
        result.stations = max(result.stations, reporting)
        result.used += int(used.sum())
        result.rejected += int((points["on_grid"].to_numpy() & ~used).sum())
        result.unused = result.unused.append(points.index[~used])
        stations["element"] = element.name
        given = {"report_time": "report_time", "rule_change": f"{element.name}_rule_change"}
        for name, column in given.items():
            if column in points:
                stations[name] = points[column]
        return stations

    def note_shortfall(self) -> None:
        """A file that is still being written looks whole, but for the number of its stations."""
        element = self._element
        if not self.result.fields or element.daily or element.period_hours or element.follows:
            return  # how many stations have these depends on the weather
        usual = self._usual_stations()
        if usual >= max(_LEAST_TO_JUDGE, _SHORTFALL * self.result.stations):
            self._notes.shortfall = (self.result.stations, usual)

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
        name, recent = self._element.name, self._run.recent
        # The wind's components are published as its direction.
        name = "wind_dir" if name in ("wind_u", "wind_v") else name
        counts = [record.published[name].stations for record in recent if name in record.published]
        return max(median_low(counts or [0]), self._most_places)

    def _leave_out(self, time: datetime, points: pd.DataFrame, why: TooFewReports) -> pd.DataFrame:
        reason = "off the grid"  # such as snow, which is not forecast for the tropics
        if points["on_grid"].any():
            reason, self.shortage = "too few reports to analyse", self.shortage or why
            self.result.rejected += int(points["on_grid"].sum())
            if self._run.product.is_forecast:
                self._notes.warnings.append(f"too few stations for {iso(time)}")
        rows = points.assign(value=points[self._element.column])
        return rows.assign(element=self._element.name, used=False, reason=reason)

    def _estimate_error(self, points: pd.DataFrame, analysis: Analysis) -> None:
        """The score at withheld stations, and the error grid. The field is good without them."""
        run, element, chain = self._run, self._element, self._chain
        if element.name not in run.elements:
            return
        has_grid = element.error_grid and not run.product.is_forecast
        if len(self._doubted):
            points = points[~points.index.isin(self._doubted)]
        try:
            errors = chain.cross_validate(
                points, analysis, folds=FOLDS if has_grid else 1, doubted=self._doubted
            )
            self.result.score = error_statistics(errors)
            if has_grid:
                expected = chain.expected_error(analysis, errors).to_numpy()
                self.result.error = Field(run, self._domain.pick(expected))
        except Exception as failure:
            log.debug("The error estimate of %s failed", element.name, exc_info=True)
            self._notes.problems.append(f"no error estimate: {describe(failure)}")

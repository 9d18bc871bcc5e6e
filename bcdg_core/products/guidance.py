"""One cycle of a model, as its own files or as a table of its forecasts at stations."""

from dataclasses import dataclass, field
from datetime import datetime

import pandas as pd
from numpy.typing import NDArray

from bcdg_core.analysis.background.sources import Background, Forecast, Guess
from bcdg_core.base.elements import Element
from bcdg_core.base.errors import InputError, TooFewReports
from bcdg_core.base.times import iso
from bcdg_core.chain import Chain
from bcdg_core.grids import Grid
from bcdg_core.products.correction import at_station_height
from bcdg_core.products.product import Preparation
from bcdg_core.products.station_series import survey
from bcdg_core.quality.selection import complete, forecasts_in


@dataclass(frozen=True)
class ModelCycle:
    """Its fields are moved to our terrain, and to each station's height."""

    forecast: Forecast
    name: str
    cycle: datetime
    problems: set[str] = field(default_factory=set)  # each costs the fields that it touches

    def times(self, element: Element) -> list[datetime]:
        return self.forecast.valid_times(element)

    def places(self, observed: pd.DataFrame) -> pd.DataFrame:
        return observed

    def at_stations(
        self, element: Element, times: list[datetime], places: pd.DataFrame, grid: Grid
    ) -> pd.DataFrame:
        sites = survey(places, grid)
        where = places["lat"].to_numpy(), places["lon"].to_numpy(), sites.on_land, sites.height
        guesses = ((time, self._guess(element, time, grid)) for time in times)
        return pd.DataFrame({t: g.field.at(*where) for t, g in guesses if g}, places.index)

    def on_grid(self, element: Element, time: datetime, chain: Chain) -> NDArray | None:
        guess = self._guess(element, time, chain.grid)
        return guess.field.on_grid if guess else None

    def _guess(self, element: Element, time: datetime, grid: Grid) -> Guess | None:
        try:
            guess = self.forecast.guess(element, time, grid)
        except InputError as error:
            self.problems.add(str(error))
            return None
        return guess if guess and guess.valid == time else None


@dataclass(frozen=True)
class StationCycle:
    """Its grids are analyses of its stations."""

    rows: pd.DataFrame
    name: str
    cycle: datetime
    problems: set[str] = field(default_factory=set)

    def times(self, element: Element) -> list[datetime]:
        rows = self.rows.reindex(columns=["time", element.column]).dropna()
        return sorted(time.to_pydatetime() for time in rows["time"].unique())

    def places(self, observed: pd.DataFrame) -> pd.DataFrame:
        """A station that reports stands where its reports say, and belongs to their network."""
        own = self.rows.drop_duplicates("station").set_index("station").filter(observed.columns)
        return observed.reindex(own.index).combine_first(own)

    def at_stations(
        self, element: Element, times: list[datetime], places: pd.DataFrame, grid: Grid
    ) -> pd.DataFrame:
        table = self.rows.pivot(index="time", columns="station", values=element.column)
        table = table.reindex(table.index.union(times)).interpolate("time", limit_area="inside")
        return table.loc[times].dropna(how="all").T.reindex(places.index)

    def on_grid(self, element: Element, time: datetime, chain: Chain) -> NDArray | None:
        rows = self.rows[self.rows["time"] == time]
        try:
            return Chain.of(element, chain.grid, chain.settings).analyze(rows).field.to_numpy()
        except TooFewReports:
            return None


Guidance = ModelCycle | StationCycle


def newest_cycle(job: Preparation) -> Guidance:
    """The newest that had begun by the hour of issue, and goes on after it."""
    time, models = job.time, Background(job.model_files, latest_cycle=job.time)
    for forecast in models.forecasts_after(time, job.grid):
        return ModelCycle(forecast, forecast.model.name, forecast.cycle or time)
    rows = forecasts_in(job.reports)
    ahead = rows[(rows["cycle"] <= time) & (rows["time"] > time)]
    if ahead.empty:
        raise InputError(_why_none(job, models))
    cycle = ahead["cycle"].max()
    rows = job.admit(rows[rows["cycle"] == cycle]).drop_duplicates(["station", "time"])
    if rows.empty:
        raise TooFewReports(f"no forecast is of use on {job.grid.name}: {job.commonest_reason()}")
    name = str(rows["network"].mode()[0])
    return StationCycle(complete(at_station_height(rows)), name, cycle.to_pydatetime())


def _why_none(job: Preparation, models: Background) -> str:
    time, valid = iso(job.time), [each.valid for each in models.usable if each.valid]
    if valid and max(valid) <= job.time:
        return f"the model has no step after {time}: its last is valid at {iso(max(valid))}"
    if valid:
        return f"the model does not cover grid {job.grid.name}"
    if cycles := [each.cycle for each in models.listed if each.cycle and each.cycle > job.time]:
        return f"the model's first cycle, {iso(min(cycles))}, is later than {time}"
    return next(iter(models.problems), f"no model, nor a table of forecasts, goes on after {time}")

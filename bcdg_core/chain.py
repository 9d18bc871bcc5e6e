"""The one chain for an element: background, quality control, analysis and expected error.

The flows, the commands and the Python functions all call it, so they give the same verdicts.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from bcdg_core.analysis import Analysis, AnalysisSettings, Gridder, method_of
from bcdg_core.analysis.background.first_guess import FirstGuess, first_guess_on
from bcdg_core.analysis.background.guided import Guided
from bcdg_core.analysis.background.sources import Background, Guess, NoBackground
from bcdg_core.analysis.background.voting import Voting
from bcdg_core.analysis.layers import surface_names
from bcdg_core.analysis.stations import Numbers, Sites, Stations, locate, sites_on
from bcdg_core.analysis.uncertainty import error_field
from bcdg_core.base.elements import ELEMENTS, Element
from bcdg_core.base.errors import TooFewReports
from bcdg_core.base.reports import PLACE_COLUMNS, Origin, is_reported
from bcdg_core.base.settings import Settings
from bcdg_core.base.times import utc
from bcdg_core.grids import Grid
from bcdg_core.grids.sampling import bilinear
from bcdg_core.quality import two_neighbours
from bcdg_core.quality.calibration import ProviderRecord
from bcdg_core.quality.history import History
from bcdg_core.quality.screening import FOLDS, Screened, Screening

VERDICTS = ["used", "value", "adjustment", "weight", "local", "detail"]  # that a follower needs


class _Start(NamedTuple):
    """What an analysis starts from: a model, a first guess that is taken as it is, or neither."""

    model: Guess | None = None
    first_guess: NDArray[np.float32] | None = None
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Chain:
    """Every method takes the points of one valid time, as they were reported.

    `leader` is the `stations` of the element that this one follows. A caller that has analysed that
    element already saves the chain from judging it again.
    """

    element: Element
    grid: Grid
    settings: Settings
    method: AnalysisSettings
    first_guess: FirstGuess | None = None
    background: Background | None = None
    history: History | None = None
    _last_start: dict[datetime, _Start] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def of(
        cls,
        element: Element,
        grid: Grid,
        settings: Settings,
        *,
        first_guess: FirstGuess | None = None,
        background: Background | None = None,
        history: History | None = None,
    ) -> Self:
        method = method_of(element, settings)
        return cls(element, grid, settings, method, first_guess, background, history)

    def analyze(self, points: pd.DataFrame, *, leader: pd.DataFrame | None = None) -> Analysis:
        """The field, and what became of each point that has a value."""
        start, found = self._start(points), self.screen(points, leader=leader)
        rows = found.accepted
        gridder = self._gridder(found.stations[rows], start)
        values, vce = gridder.field(), np.zeros(len(found.points))
        found.rejection[rows] = gridder.rejections
        found.gross_error[rows[gridder.rejections.astype(bool)]], vce[rows] = 1, gridder.vce
        stations = self._table(found).assign(vce=vce)
        at_stations = gridder.at(found.stations, values)
        stations.insert(stations.columns.get_loc("used"), "analysis", at_stations)
        result = self.grid.field(values, self.element, _valid_time(points))
        background = None
        if start.model and isinstance(gridder, Guided | Voting):
            background = start.model.labelled(result, gridder.trust)
        return Analysis(
            result, stations, start.notes, background=background, networks=found.networks
        )

    def screen(self, points: pd.DataFrame, *, leader: pd.DataFrame | None = None) -> Screened:
        """Quality control alone, but for the check within the published passes."""
        if leader is None and self.element.follows:
            leader = self._leader.verdicts(points)[0]
        start, prepare = self._start(points), self.settings.prepare

        def modelled(at: Sites) -> NDArray:
            if start.model:
                lat, lon = self.grid.geometry.place(at.x, at.y)
                return start.model.field.at(lat, lon, at.on_land, at.height)
            return bilinear(np.asarray(start.first_guess), at.x, at.y)

        has_model = start.model is not None or start.first_guess is not None
        screening = Screening(self.element, self.grid, self.method, prepare, self.history)
        return screening(points, modelled if has_model else None, leader)

    def verdicts(
        self, points: pd.DataFrame, *, leader: pd.DataFrame | None = None
    ) -> tuple[pd.DataFrame, Sequence[ProviderRecord]]:
        """The `stations` and `networks` of an analysis, which is made only if its passes judge."""
        try:
            if self.method.method == "cressman":
                analysis = self.analyze(points, leader=leader)
                return analysis.stations, analysis.networks
            found = self.screen(points, leader=leader)
            return self._table(found), found.networks
        except TooFewReports:
            return pd.DataFrame(columns=VERDICTS, dtype=float), ()

    def withheld_errors(self, points: pd.DataFrame, group: pd.Index) -> NDArray[np.float64]:
        """At each point of the group, the whole chain without the group minus the point's value."""
        places = points.loc[group]
        try:
            found = self.screen(without(group, points))
            gridder = self._gridder(found.stations[found.accepted], self._start(points))
            predicted = gridder.at(sites_on(self.grid, places, self.method.shoreline_km))
        except TooFewReports:
            return np.full(len(group), np.nan)
        return predicted - places[self.element.column].to_numpy(float)

    def cross_validate(
        self, points: pd.DataFrame, analysis: Analysis | None = None, *, folds: int = FOLDS
    ) -> pd.Series:
        """For each of the analysis's stations, the analysis without it minus its calibrated value.

        NaN for one that verifies nothing, or that the others do not reach. The stations are dealt
        into five groups, each of which costs an analysis: with fewer `folds`, the other groups are
        NaN too. The verdicts and weights of the whole analysis stand.
        """
        table = analysis.stations if analysis else self.verdicts(points)[0]
        points = points.loc[table.index]
        judged = {name: table[name].to_numpy() for name in ("value", "weight", "local", "detail")}
        at = replace(locate(points, self.element, self.grid, self.method.shoreline_km), **judged)
        order = np.lexsort((at.value, at.x, at.y))
        # Dealt out from south to north, neighbours are seldom withheld together.
        real = order[np.asarray(is_reported(points) & self.element.is_possible(at.value))[order]]
        used = order[(table["used"].to_numpy() & ~_is_bogus(points))[order]]
        errors = np.full(len(table), np.nan)
        for group in (real[fold::FOLDS] for fold in range(min(folds, FOLDS, len(real)))):
            if len(others := used[~np.isin(used, group)]):
                gridder = self._gridder(at[others], self._start(points))
                with suppress(TooFewReports):
                    errors[group] = gridder.at(at[group]) - at.value[group]
        return pd.Series(errors, table.index)

    def expected_error(self, analysis: Analysis, errors: pd.Series) -> xr.DataArray:
        """The error grid, from what `cross_validate` gave."""
        uncertainty = self.settings.uncertainty
        return error_field(analysis, errors, self.element, self.grid, uncertainty, self.method)

    @property
    def takes_background(self) -> bool:
        can_join = self.method.method == "cloud" or not self.element.categories
        return self.method.background and self.element.in_models is not None and can_join

    @property
    def background_notes(self) -> list[str]:
        """What was amiss with the model or the first guess, at the time last worked on."""
        return [note for start in self._last_start.values() for note in start.notes]

    def _gridder(self, stations: Stations, start: _Start) -> Gridder:
        how = self.element, self.grid, self.method
        if start.model:
            guided = Voting if self.element.categories else Guided
            return guided(stations, *how, start.model.field, two_neighbours.check)
        return Gridder(stations, *how, start.first_guess, two_neighbours.check)

    def _table(self, found: Screened) -> pd.DataFrame:
        points, at = found.points, found.stations
        place = {name: points[name] for name in (*PLACE_COLUMNS, "provider") if name in points}
        number = Numbers(points)  # LAMP's observations and recorded stations come adjusted
        adjustment = number(f"{self.element.name}_adjustment", 0.0)
        adjustment[found.order] += at.value[found.order] - number(self.element.column)[found.order]
        findings = {
            "origin": points.get("origin", Origin.REPORTED.value),
            "weight": at.weight,
            "value": at.value,
            "adjustment": adjustment,
            "used": found.used,
            "reason": found.reasons(),
            "gross_error": found.gross_error,
            "reference": found.reference,
            "local": at.local,
            "detail": at.detail,
            "surface": surface_names(at),
            "x": at.x,
            "y": at.y,
            "height_m": at.height,
        }
        return pd.DataFrame(place | findings, index=points.index, copy=False)

    @cached_property
    def _leader(self) -> "Chain":
        element = ELEMENTS[str(self.element.follows)]
        how = self.grid, self.settings
        return Chain.of(element, *how, background=self.background, history=self.history)

    def _start(self, points: pd.DataFrame) -> _Start:
        """Kept for the last time that was asked for, which withholding asks for many times."""
        if (self.first_guess is None and self.background is None) or points.empty:
            return _Start()
        time = utc(points["time"].max().to_pydatetime())
        if time not in self._last_start:
            self._last_start.clear()
            self._last_start[time] = self._start_at(time)
        return self._last_start[time]

    def _start_at(self, time: datetime) -> _Start:
        if self.first_guess is not None:
            return _Start(None, *first_guess_on(self.grid, self.first_guess, self.element, time))
        if not (self.background and self.takes_background):
            return _Start()
        try:
            follows = self.method.vce != "none"
            guess = self.background.guess(self.element, time, self.grid, follows_terrain=follows)
        except NoBackground as reason:
            if self.background.is_required and self.background.holds(self.element):
                raise
            return _Start(notes=(f"Made without a background: {reason}.",))
        return _Start(guess, notes=guess.notes)


def without(group: pd.Index, points: pd.DataFrame) -> pd.DataFrame:
    """The points less a group, and less the bogus points, which may be made from that group."""
    return points[~points.index.isin(group) & ~_is_bogus(points)]


def _is_bogus(points: pd.DataFrame) -> NDArray[np.bool_]:
    if "origin" not in points:
        return np.zeros(len(points), bool)
    return points["origin"].to_numpy(object, na_value="") == Origin.BOGUS


def _valid_time(points: pd.DataFrame) -> datetime | None:
    time = points["time"].max() if "time" in points else None
    return None if pd.isna(time) else time

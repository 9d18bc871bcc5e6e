"""The one chain for an element: background, quality control, analysis and expected error.

The flows, `bcdg_core.analyze`, `bcdg verify` and LAMP's check of observations all call it.
"""

from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from bcdg_core.analysis import (
    Analysis,
    AnalysisSettings,
    analyze_points,
    method_of,
    predict_points,
    predict_withheld,
    unused_points,
)
from bcdg_core.analysis.uncertainty import error_field
from bcdg_core.base.elements import ELEMENTS, Element
from bcdg_core.base.errors import TooFewReports
from bcdg_core.base.reports import Origin, is_reported
from bcdg_core.base.settings import Settings
from bcdg_core.base.times import utc
from bcdg_core.grids import Grid
from bcdg_core.quality.buddy_check import CHECKS

if TYPE_CHECKING:
    # These bring in ecCodes, which an analysis without a model does not need.
    from bcdg_core.analysis.background import Background, Guided, Voting
    from bcdg_core.analysis.background.first_guess import FirstGuess

FOLDS = 5
_DENSE = 8000  # stations


class _Start(NamedTuple):
    """What an analysis starts from: a model, a first guess that is taken as it is, or neither."""

    guided: "Guided | Voting | None" = None
    first_guess: NDArray[np.float32] | None = None
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Chain:
    """Every method takes the points of one valid time."""

    element: Element
    grid: Grid
    settings: Settings
    method: AnalysisSettings
    first_guess: "FirstGuess | None" = None
    background: "Background | None" = None
    _last_start: dict[datetime, _Start] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def of(
        cls,
        element: Element,
        grid: Grid,
        settings: Settings,
        *,
        first_guess: "FirstGuess | None" = None,
        background: "Background | None" = None,
    ) -> Self:
        return cls(element, grid, settings, method_of(element, settings), first_guess, background)

    def analyze(self, points: pd.DataFrame, *, doubted: pd.Index | None = None) -> Analysis:
        """The field, and what became of each point.

        `doubted` are the points rejected for the element that this one follows. A caller that has
        analysed that element already saves the chain from doing so again.
        """
        weighted = self._without_doubted(points, doubted)
        guided, guess, notes = self._start(points)
        if guided:
            analysis = guided.analyze(weighted)
        else:
            how = self.element, self.grid, self.method
            analysis = analyze_points(weighted, *how, first_guess=guess, checks=CHECKS)
        analysis = replace(analysis, notes=analysis.notes + notes)
        if weighted is points:
            return analysis
        stations = analysis.stations
        rows = points.index.get_indexer(stations.index)
        weight = points["weight"].to_numpy()[rows] if "weight" in points else 1.0
        reason = f"its {ELEMENTS[str(self.element.follows)].title.lower()} was rejected"
        left_out = weighted["weight"].to_numpy()[rows] != weight
        followed = left_out & ~np.isnan(stations["analysis"].to_numpy())
        stations["weight"] = np.where(left_out, weight, stations["weight"].to_numpy())
        stations["reason"] = np.where(followed, reason, stations["reason"].to_numpy(object))
        return analysis

    def withheld_errors(
        self, points: pd.DataFrame, group: pd.Index, *, doubted: pd.Index | None = None
    ) -> NDArray[np.float64]:
        """At each point of the group, the analysis without the group minus the point's value."""
        places, others = points.loc[group], self._without_doubted(without(group, points), doubted)
        guided, guess, _ = self._start(points)
        try:
            if guided:
                predicted = guided.predict(others, places)
            else:
                how = self.element, self.grid, self.method
                predicted = predict_points(others, places, *how, first_guess=guess, checks=CHECKS)
        except TooFewReports:
            return np.full(len(group), np.nan)
        return predicted - places[self.element.column].to_numpy(float)

    def cross_validate(
        self,
        points: pd.DataFrame,
        analysis: Analysis | None = None,
        *,
        folds: int = FOLDS,
        doubted: pd.Index | None = None,
    ) -> pd.Series:
        """For each point, the analysis made without it and some of the others, minus its value.

        NaN for a point that verifies nothing, or that the others do not reach. The points are dealt
        into up to five groups, each of which costs an analysis: with fewer `folds`, the other
        groups are NaN too. Given the `analysis` of all, its verdicts on the others stand, which
        saves a third of the work.
        """
        values = points[self.element.column].to_numpy(float)
        real = np.flatnonzero(is_reported(points) & self.element.is_possible(values))
        # Dealt out from south to north, neighbours are seldom withheld together.
        keys = values, points["lon"].to_numpy(float), points["lat"].to_numpy(float)
        order = real[np.lexsort([key[real] for key in keys])]
        guided, guess, _ = self._start(points)
        count = FOLDS
        if folds >= FOLDS:  # a model or a dense network makes five analyses too dear
            count = 2 if len(real) > _DENSE else 3 if guided else FOLDS
        fold_of = np.full(len(points), -1)
        fold_of[order] = np.arange(len(order)) % count
        groups = [fold_of == fold for fold in range(min(folds, count, len(order)))]

        errors = np.full(len(points), np.nan)
        if guided:
            for group in groups:
                errors[group] = self.withheld_errors(points, points.index[group], doubted=doubted)
        elif groups:
            made_up, how = _is_bogus(points), (self.element, self.grid, self.method)
            kept = self._without_doubted(points[~made_up] if made_up.any() else points, doubted)
            withheld = (group[~made_up] for group in groups)
            judged = analysis.stations if analysis else None
            predictions = predict_withheld(
                kept, withheld, *how, first_guess=guess, checks=CHECKS, judged=judged
            )
            for group, predicted in zip(groups, predictions, strict=True):
                errors[group] = predicted - values[group]
        return pd.Series(errors, points.index)

    def expected_error(self, analysis: Analysis, errors: pd.Series) -> xr.DataArray:
        """The error grid, from what `cross_validate` gave for the analysis's points."""
        return error_field(
            analysis, errors, self.element, self.grid, self.settings.uncertainty, self.method
        )

    def rejected(self, points: pd.DataFrame) -> pd.Index:
        """The points that have a value which the analysis does not use."""
        try:
            guided, guess, _ = self._start(points)
            if guided is None and guess is None:
                weighted = self._without_doubted(points, None)
                return unused_points(weighted, self.element, self.grid, self.method, CHECKS)
            stations = self.analyze(points).stations
        except TooFewReports:
            column = self.element.column
            return points.index[points[column].notna()] if column in points else points.index[:0]
        return stations.index[~stations["used"]]

    @property
    def takes_background(self) -> bool:
        can_join = self.method.method == "cloud" or not self.element.categories
        return self.method.background and self.element.in_models is not None and can_join

    @property
    def background_notes(self) -> list[str]:
        """What was amiss with the model or the first guess, at the time last worked on."""
        return [note for start in self._last_start.values() for note in start.notes]

    def _without_doubted(self, points: pd.DataFrame, doubted: pd.Index | None) -> pd.DataFrame:
        if self.element.follows is None:
            return points
        if doubted is None:
            doubted = self._leader.rejected(points)
        if doubted.empty:
            return points
        return points.assign(weight=points.get("weight", 1.0) * ~points.index.isin(doubted))

    @cached_property
    def _leader(self) -> "Chain":
        element = ELEMENTS[str(self.element.follows)]
        return Chain.of(element, self.grid, self.settings, background=self.background)

    def _start(self, points: pd.DataFrame) -> _Start:
        """Kept for the last time that was asked for, which withholding asks for many times."""
        if (self.first_guess is None and self.background is None) or points.empty:
            return _Start()
        time = utc(points["time"].max().to_pydatetime())
        if time not in self._last_start:
            self._last_start.clear()
            given = self.first_guess
            start = self._from_model(time) if given is None else self._from_first_guess(given, time)
            self._last_start[time] = start
        return self._last_start[time]

    def _from_model(self, time: datetime) -> _Start:
        from bcdg_core.analysis.background import NoBackground

        if not (self.background and self.takes_background):
            return _Start()
        try:
            guided = self._guided_by(self.background, time)
        except NoBackground as reason:
            if self.background.is_required and self.background.holds(self.element):
                raise
            return _Start(notes=(f"Made without a background: {reason}.",))
        return _Start(guided, notes=guided.guess.notes)

    def _from_first_guess(self, given: "FirstGuess", time: datetime) -> _Start:
        from bcdg_core.analysis.background.first_guess import first_guess_on

        values, notes = first_guess_on(self.grid, given, self.element, time)
        return _Start(first_guess=values, notes=notes)

    def _guided_by(self, model: "Background", time: datetime) -> "Guided | Voting":
        from bcdg_core.analysis.background import Guided, Voting

        follows_terrain = self.method.vce != "none"
        guess = model.guess(self.element, time, self.grid, follows_terrain=follows_terrain)
        how = guess, self.element, self.grid, self.method
        return Voting(*how) if self.element.categories else Guided(*how, CHECKS)


def without(group: pd.Index, points: pd.DataFrame) -> pd.DataFrame:
    """The points less a group, and less the bogus points, which may be made from that group."""
    return points[~points.index.isin(group) & ~_is_bogus(points)]


def _is_bogus(points: pd.DataFrame) -> NDArray[np.bool_]:
    if "origin" not in points:
        return np.zeros(len(points), bool)
    return points["origin"].to_numpy(object, na_value="") == Origin.BOGUS

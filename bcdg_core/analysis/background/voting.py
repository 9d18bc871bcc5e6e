"""Ceiling and visibility with a model's background, which joins the stations' vote.

Half way from fog to a clear sky is neither, so these are not mixed as the other elements are.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bcdg_core.analysis import Analysis, AnalysisSettings, analyze_points, predict_points
from bcdg_core.analysis.background.sources import Guess
from bcdg_core.analysis.background.trust import Matched, Misses
from bcdg_core.analysis.preset import CloudSettings
from bcdg_core.base.elements import UNLIMITED_CEILING_FT, Element
from bcdg_core.grids import Grid

_CLEAR_MILES, _HIGHEST_SEEN_FT = 10.0, 12_000.0  # the range of an automatic station's sensors
_CLOSEST_KM, _USUAL_SPACING_KM = 15.0, 50.0
_WORST_RATIO = 1.5  # of the model's error to the neighbours', for it to have a vote at all
_CHANCE = 1.0  # categories of error, summed over the stations, that tell nothing


@dataclass(frozen=True)
class Voting:
    """`analyze_points` and `predict_points`, with a model's guess."""

    guess: Guess
    element: Element
    grid: Grid
    method: AnalysisSettings

    def analyze(self, points: pd.DataFrame) -> Analysis:
        trust, options = self._weighed(points)
        analysis = analyze_points(points, self.element, self.grid, **options)
        if trust:
            values = analysis.field.to_numpy()
            np.copyto(values, self._votes, where=np.isnan(values))
        return replace(analysis, background=self.guess.labelled(analysis.field, trust))

    def predict(self, points: pd.DataFrame, places: pd.DataFrame) -> NDArray[np.float64]:
        return predict_points(points, places, self.element, self.grid, **self._weighed(points)[1])

    @cached_property
    def _votes(self) -> NDArray[np.float32]:
        """The model's field as stations would report it."""
        values = self.guess.field.on_grid
        if self.element.unlimited is None:
            return values.clip(max=_CLEAR_MILES)
        return np.where(values > _HIGHEST_SEEN_FT, np.float32(UNLIMITED_CEILING_FT), values)

    def _weighed(self, points: pd.DataFrame) -> tuple[float, dict[str, Any]]:
        """The trust, and the arguments that give the model a vote of that strength.

        Errors grow about as the root of the distance, so a model that errs half as much as a
        withheld station's neighbours is as good as a station a quarter as far away.
        """
        matched = Matched.of(points, self.guess.field, self.method)
        if matched is None:
            return 0.0, {"settings": self.method}
        stations, edges = matched.stations, self.element.categories[1:-1]
        reported, modelled = (np.digitize(v, edges) for v in (stations.value, matched.modelled))
        misses = Misses.of(stations, reported, reported, np.zeros(len(stations)), self.grid)
        model, neighbours = (
            (stations.weight * np.abs(errors)).sum() + _CHANCE
            for errors in (reported - modelled, misses.alone)
        )
        if (ratio := model / neighbours) > _WORST_RATIO:
            return 0.0, {"settings": self.method}
        spacing = np.median(misses.nearest_km) if len(stations) > 1 else _USUAL_SPACING_KM
        cloud = CloudSettings(background_km=max(round(spacing * ratio**2), _CLOSEST_KM))
        settings = self.method.model_copy(update={"cloud": cloud})
        return 1 / (1 + ratio**2), {"settings": settings, "first_guess": self._votes}

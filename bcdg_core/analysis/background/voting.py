"""Ceiling and visibility with a model's background, which joins the stations' vote.

Half way from fog to a clear sky is neither, so these are not mixed as the other elements are.
"""

import numpy as np
from numpy.typing import NDArray

from bcdg_core.analysis import AnalysisSettings, Gridder
from bcdg_core.analysis.background.downscaling import Downscaled
from bcdg_core.analysis.background.trust import Misses, matched
from bcdg_core.analysis.preset import CloudSettings
from bcdg_core.analysis.published.cressman import PassCheck
from bcdg_core.analysis.stations import Stations
from bcdg_core.base.elements import Element
from bcdg_core.grids import Grid

_CLEAR_MILES, _HIGHEST_SEEN_FT = 10.0, 12_000.0  # the range of an automatic station's sensors
_CLOSEST_KM, _USUAL_SPACING_KM = 15.0, 50.0
_WORST_RATIO = 1.5  # of the model's error to the neighbours', for it to have a vote at all
_CHANCE = 1.0  # categories of error, summed over the stations, that tell nothing


class Voting(Gridder):
    """`trust` is what the model earned.

    Errors grow about as the root of the distance, so a model that errs half as much as a withheld
    station's neighbours is as good as a station a quarter as far away.
    """

    def __init__(
        self,
        stations: Stations,
        element: Element,
        grid: Grid,
        settings: AnalysisSettings,
        model: Downscaled,
        check: PassCheck | None = None,
    ) -> None:
        super().__init__(stations, element, grid, settings, check=check)
        self.trust = 0.0
        rows, modelled = matched(stations, model)
        at, edges = stations[rows], element.categories[1:-1]
        reported, modelled = (np.digitize(each, edges) for each in (at.value, modelled))
        misses = Misses.of(at, reported, reported, np.zeros(len(at)), grid)
        of_model, of_neighbours = (
            (at.weight * np.abs(errors)).sum() + _CHANCE
            for errors in (reported - modelled, misses.alone)
        )
        if len(at) and (ratio := of_model / of_neighbours) <= _WORST_RATIO:
            spacing = np.median(misses.nearest_km) if len(at) > 1 else _USUAL_SPACING_KM
            cloud = CloudSettings(background_km=max(round(spacing * ratio**2), _CLOSEST_KM))
            self.settings = settings.model_copy(update={"cloud": cloud})
            self.guess, self.trust = _as_reported(model), 1 / (1 + ratio**2)

    def field(self) -> NDArray[np.float32]:
        values = super().field()
        if self.guess is not None:
            np.copyto(values, self.guess, where=np.isnan(values))
        return values


def _as_reported(model: Downscaled) -> NDArray[np.float32]:
    """The model's field as stations would report it."""
    values, unlimited = model.on_grid, model.element.unlimited
    if unlimited is None:
        return values.clip(max=_CLEAR_MILES)
    return np.where(values > _HIGHEST_SEEN_FT, np.float32(unlimited), values)

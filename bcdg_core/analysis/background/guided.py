"""An analysis with a model's background: the stations' own, drawn towards the model's by trust.

The model's is its field plus an analysis of the innovations, the reports' differences from it. Both
analyses fit the stations, so any mixture of them does, and the mixture can change from place to
place without a seam.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from bcdg_core.analysis import AnalysisSettings, Gridder
from bcdg_core.analysis.background.downscaling import Downscaled
from bcdg_core.analysis.background.trust import USELESS, Misses, Trust, matched
from bcdg_core.analysis.lattice.layer import for_increments
from bcdg_core.analysis.published.cressman import PassCheck
from bcdg_core.analysis.stations import Sites, Stations
from bcdg_core.base.compiled import in_bands, kernel
from bcdg_core.base.elements import Element
from bcdg_core.grids import Grid
from bcdg_core.grids.sampling import at_stations, bilinear, enlarged

_EVERYWHERE_KM = 20_000.0


class Guided(Gridder):
    """`trust` is what the model earned over the whole domain."""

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
        self._model, self._trust, self.trust = model, None, 0.0
        self._rows, modelled = matched(stations, model)
        if len(self._rows):
            at = stations[self._rows]
            if settings.square_root:
                at, modelled = replace(at, value=np.sqrt(at.value)), np.sqrt(modelled)
            self._innovations = replace(at, value=at.value - modelled)
            slope = settings.lattice.slopes.get("height") if settings.vce == "data" else None
            levelled = at.value - (slope.usual if slope else 0) * at.height / 1000
            groups = at.on_land | (settings.surfaces == "together")
            misses = Misses.of(at, levelled, self._innovations.value, groups, grid)
            self._trust = Trust.of(at, misses, grid)
            self.trust = self._trust.overall if self._trust.overall >= USELESS else 0.0

    def field(self) -> NDArray[np.float32]:
        values, model = super().field(), self._model
        if self._trust is None:  # no station to test it by, so the model only fills the gaps
            np.copyto(values, model.on_grid, where=np.isnan(values))
        elif self.trust:
            increment = self._of_innovations().field()
            trust = enlarged(self._trust.nodes, self._trust.step, values.shape)
            self._mix(values, increment, model.on_grid, trust * model.fade)
        return values

    def at(self, sites: Sites, field: NDArray | None = None) -> NDArray[np.float64]:
        values, model, place = super().at(sites, field), self._model, (sites.x, sites.y)
        if field is not None or self.settings.smoothing.is_used or not (self._trust and self.trust):
            return values
        parts = [
            self._of_innovations().at(sites),
            at_stations(model.on_grid, self.grid, *place, sites.surface),
            self._trust.at(*place) * bilinear(model.fade, *place),
        ]
        mixed = values.astype(np.float32)
        self._mix(mixed, *(each.astype(np.float32) for each in parts))
        return mixed.astype(float)

    def _of_innovations(self) -> Gridder:
        """Innovations have no limits and no usual slopes."""
        own, kept = self.settings, ~self.rejections[self._rows].astype(bool)
        settings = AnalysisSettings(
            **own.model_dump(include={"vce", "shoreline_km", "marine_gap_km"}),
            surfaces="apart" if own.surfaces == "apart" else "together",
            reach_km=_EVERYWHERE_KM,
            water_reach_km=_EVERYWHERE_KM,
            lattice=for_increments(own.lattice),
        )
        innovations = self._innovations[kept | ~kept.any()]
        innovations.given_vce[:] = np.nan
        return Gridder(
            innovations, replace(self.element, limits=(-np.inf, np.inf)), self.grid, settings
        )

    def _mix(self, values: NDArray, *parts: NDArray) -> None:
        flat = [each.reshape(-1) for each in (values, *parts)]
        low, high = map(float, self.element.limits)

        def mix(start: int, stop: int) -> None:
            band = [each[start:stop] for each in flat]
            _mix_band(self.settings.square_root, self.settings.trace, low, high, *band)

        in_bands(mix, values.size, 2**17)


@kernel
def _mix_band(
    square_root: bool,
    trace: float,
    low: float,
    high: float,
    values: NDArray,
    increment: NDArray,
    background: NDArray,
    share: NDArray,
) -> None:
    """Draw `values` towards the background plus the increment, and fill their gaps with it."""
    for n in range(len(values)):
        own, guided = values[n], background[n]
        if square_root:
            own, guided = np.sqrt(own), np.sqrt(guided)
        guided += increment[n]
        mixed = guided if np.isnan(own) else own + share[n] * (guided - own)
        if square_root:
            mixed *= abs(mixed)
        if trace and mixed < trace:
            mixed = np.float32(0)
        if not np.isnan(guided):
            values[n] = min(max(mixed, low), high)

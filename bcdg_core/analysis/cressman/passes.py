"""The passes over one layer, each with its quality control."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bcdg_core.analysis import quality
from bcdg_core.analysis.cressman.correction import Averaging, Sources, correct
from bcdg_core.analysis.cressman.vce import station_vce
from bcdg_core.analysis.interpolate import at_stations, guess_at_stations
from bcdg_core.analysis.layers import Layer, Verdicts
from bcdg_core.analysis.neighbours import closest_stations
from bcdg_core.analysis.radii import density_radii
from bcdg_core.analysis.settings import AnalysisSettings, CressmanPass
from bcdg_core.analysis.smoothers import smooth_contours
from bcdg_core.analysis.stations import Stations
from bcdg_core.grids import Grid

_FIRST_FINE_PASS = 4
_SMALLEST_RADIUS = 2.0  # gridlengths


def analyze_layer(
    values: NDArray,
    stations: Stations,
    layer: Layer,
    grid: Grid,
    settings: AnalysisSettings,
    guess: NDArray | None,
) -> Verdicts:
    """Fill the layer's gridpoints in the domain.

    A report that a late pass rejects has already marked the early ones, so the passes are then made
    once more without it.
    """
    passes = _Passes(stations, layer, grid, settings, guess)
    field, verdicts = passes.make()
    kept = verdicts.reasons == ""
    if kept.any() and not kept.all():
        passes = _Passes(stations[kept], layer, grid, settings, guess)
        field, again = passes.make()
        verdicts.reasons[kept], verdicts.vce[kept] = again.reasons, again.vce
    np.copyto(values, field, where=layer.mask & grid.in_domain)
    return verdicts


@dataclass(frozen=True)
class _Passes:
    stations: Stations
    layer: Layer
    grid: Grid
    settings: AnalysisSettings
    guess: NDArray | None

    def make(self) -> tuple[NDArray, Verdicts]:
        stations, grid, mask = self.stations, self.grid, self.layer.mask
        constant = self.settings.cressman.first_guess
        if constant is None:
            constant = float(stations.value.mean())
        guess = np.float32(constant) if self.guess is None else self.guess
        field = np.where(mask, guess, np.float32(np.nan))
        vce, reasons = self._vce(), np.full(len(stations), "", dtype=object)
        place = stations.x, stations.y, self.layer.surface
        for number, step in enumerate(self.settings.cressman.passes, 1):
            # A station off the grid has a first guess, but no analysis for the later passes.
            if number > 1:
                analysis = at_stations(field, grid, *place)
            elif self.guess is None:
                analysis = np.full(len(stations), constant)
            else:
                analysis = guess_at_stations(self.guess, grid, *place)
            departure = stations.value - analysis
            checked = np.isfinite(departure)
            if step.limit is not None:
                found = quality.check(stations, departure, vce, np.full(len(stations), step.limit))
                reasons = np.where(checked, found, reasons)
            sources = self._sources(step, departure, analysis, vce)
            sources = Sources(*(part[checked & (reasons == "")] for part in sources))
            reached = correct(field, grid.terrain, mask, sources, self._averaging(number, step))
            if number == 1:
                self._fill_gaps(field, reached, sources)
            if step.smoothing:
                height_m = self.settings.smoothing.height_m
                field = smooth_contours(field, grid, strength=step.smoothing, height_m=height_m)
        return field, Verdicts(reasons, vce)

    def _vce(self) -> NDArray:
        if self.settings.vce == "none" or not self.layer.is_land:
            return np.zeros(len(self.stations))
        usual = self.settings.cressman.usual_vce / 1000
        return station_vce(self.stations, self.grid.spacing_km, usual)

    def _sources(
        self, step: CressmanPass, departure: NDArray, analysis: NDArray, vce: NDArray
    ) -> Sources:
        stations, options = self.stations, self.settings.cressman
        unusual = vce * options.unusual_sign > 0
        fade = unusual * options.unusual_radius_km / self.grid.spacing_km
        elcorr = np.where((vce == 0) | (unusual & (fade == 0)), 0.0, step.elcorr)
        place = stations.x, stations.y, self._radii(step)
        return Sources(
            *place, stations.weight, departure, analysis, stations.height, vce, elcorr, fade
        )

    def _radii(self, step: CressmanPass) -> NDArray:
        stations, layer, options = self.stations, self.layer, self.settings.cressman
        first_km = options.passes[0].radius_km
        first = first_km / self.grid.spacing_km * (1 if layer.is_land else options.water_factor)
        if options.radii == "density":
            radii = density_radii(stations, layer, self.grid, options.stations_per_point, first)
        else:
            radii = np.full(len(stations), first)
        radii = radii * step.radius_km / first_km
        if step.closest is not None and len(stations) > 1:
            distance = closest_stations(stations.x, stations.y, quality.NEIGHBOURS)[0]
            radii = np.minimum(radii, step.closest * distance[:, :2].mean(axis=1))
        return np.maximum(radii, _SMALLEST_RADIUS)

    def _averaging(self, number: int, step: CressmanPass) -> Averaging:
        if number == 1 and (self.guess is None or not self.layer.is_land):
            return Averaging(step.type)
        if number >= _FIRST_FINE_PASS and self.layer.is_land:
            return Averaging(step.type, fewest=3, faintest=0.2)
        return Averaging(step.type, fewest=2)

    def _fill_gaps(self, field: NDArray, reached: NDArray, sources: Sources) -> None:
        """Bring stations from farther away to gridpoints that the first pass left at the guess."""
        gaps = self.layer.mask & self.grid.in_domain & ~reached
        radius = sources.radius.max(initial=0.0)
        while gaps.any() and 0 < radius < self.layer.reach:
            radius = min(2 * radius, 1.01 * self.layer.reach)
            wide = sources._replace(radius=np.full(len(sources.x), radius))
            gaps &= ~correct(field, self.grid.terrain, gaps, wide, Averaging(3))

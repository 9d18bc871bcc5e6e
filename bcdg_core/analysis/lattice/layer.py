"""The analysis of one layer, which can fill the grid or be read at a few gridpoints."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np
from numpy.typing import NDArray

from bcdg_core.analysis.lattice.fit import Fit, fit, vce_of
from bcdg_core.analysis.lattice.gridpoints import evaluate
from bcdg_core.analysis.lattice.shores import Shores, with_own_shores
from bcdg_core.analysis.layers import Layer
from bcdg_core.analysis.preset import AnalysisSettings, LatticeSettings, Slope
from bcdg_core.analysis.stations import Stations
from bcdg_core.grids import Grid
from bcdg_core.grids.landscape import terms_at
from bcdg_core.grids.neighbours import nearest
from bcdg_core.grids.sampling import guess_at_stations


@dataclass(frozen=True)
class LayerAnalysis:
    """The sum of the first guess, if there is one, and the regional fit."""

    layer: Layer
    grid: Grid
    guess: NDArray | None
    used: Stations  # less the first guess
    terms: NDArray
    fit: Fit

    @classmethod
    def of(
        cls,
        stations: Stations,
        layer: Layer,
        grid: Grid,
        settings: AnalysisSettings,
        *,
        guess: NDArray | None,
        land: "LayerAnalysis | None",
    ) -> Self:
        """Water may take after the `land`. Stations that are `local` leave no mark on the fit."""
        stations, options = as_increments(stations, layer, grid, settings, guess)
        terms = terms_at(grid, stations.x, stations.y, stations.height)
        regional = ~stations.local | stations.local.all()
        fitted = fit(stations[regional], terms[regional], grid, options)
        if land is not None:
            shores = partial(land._beside, coupling=layer.coupling or 1.0)
            level = with_own_shores(
                fitted.level, shores, stations, layer.surface, settings.marine_gap_km
            )
            fitted = replace(fitted, level=level)
        return cls(layer, grid, guess, stations, terms, fitted)

    @property
    def residual(self) -> NDArray:
        return self.used.value - self.fit.at(self.used.x, self.used.y, self.terms)

    @property
    def vce(self) -> NDArray:
        return vce_of(self.fit.slopes.at(self.used.x, self.used.y))

    def field(self, values: NDArray) -> None:
        """Fill the layer's gridpoints in the domain."""
        evaluate(values, self.layer.mask, self.grid, self.fit)
        if self.guess is not None:
            np.add(values, self.guess, out=values, where=self.layer.mask)

    def at(self, gridpoints: NDArray) -> NDArray:
        """What `field` would give at some of the layer's gridpoints, by their flat indices."""
        y, x = np.array(np.divmod(gridpoints, self.grid.geometry.columns), float)
        terms = terms_at(self.grid, x, y, self.grid.terrain.take(gridpoints).astype(float))
        values = self.fit.at(x, y, terms)
        return values if self.guess is None else values + self.guess.take(gridpoints)

    def _beside(self, x: NDArray, y: NDArray, height_m: NDArray, coupling: float) -> Shores:
        """The land's fit, carried out over the water as far as its stations reach."""
        values = coupling * self.fit.at(x, y, terms_at(self.grid, x, y, height_m))
        distance = nearest(self.used.x, self.used.y, 1, np.column_stack([x, y]))[0][:, 0]
        return Shores(values, np.interp(distance / self.layer.reach, (1, 1.5), (1, 0)))


def as_increments(
    stations: Stations, layer: Layer, grid: Grid, settings: AnalysisSettings, guess: NDArray | None
) -> tuple[Stations, LatticeSettings]:
    """The stations less the first guess, and the settings by which this layer fits them."""
    options = settings.lattice
    if not (layer.is_land and settings.vce == "data"):
        options = options.model_copy(update={"slopes": {}})
    if guess is None:
        return stations, options
    guessed = guess_at_stations(guess, grid, stations.x, stations.y, layer.surface)
    unknown = np.full(len(stations), np.nan)
    increments = replace(stations, value=stations.value - guessed, given_vce=unknown)
    return increments, for_increments(options)


def for_increments(options: LatticeSettings) -> LatticeSettings:
    """A first guess has the usual slopes and the summits in it already."""
    slopes = {name: Slope(damping=slope.damping) for name, slope in options.slopes.items()}
    return options.model_copy(update={"slopes": slopes, "summit_vce": (0.0, 0.0), "heating": 0})

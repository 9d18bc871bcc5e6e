"""The analysis of one layer, which can be painted on the grid or read at a few gridpoints."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np
from numpy.typing import NDArray

from bcdg_core.analysis.lattice.extremes import Patches, local_extremes
from bcdg_core.analysis.lattice.fit import Fit, fit, fit_with_given_vce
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
    """The sum of the first guess, if there is one, the regional fit and the local extremes."""

    layer: Layer
    grid: Grid
    guess: NDArray | None
    used: Stations
    fit: Fit
    patches: Patches

    @classmethod
    def of(
        cls,
        stations: Stations,
        layer: Layer,
        grid: Grid,
        settings: AnalysisSettings,
        *,
        guess: NDArray | None,
        across: Stations | None,
        land: "LayerAnalysis | None",
    ) -> Self:
        """`across` are the stations of the other layers. Water may take after the `land`."""
        follows_terrain = layer.is_land and settings.vce == "data"
        options = settings.lattice
        if not follows_terrain:
            options = options.model_copy(update={"slopes": {}})
        if guess is not None:
            options, across = for_increments(options), None
            guessed = guess_at_stations(guess, grid, stations.x, stations.y, layer.surface)
            stations = replace(stations, value=stations.value - guessed)

        terms = terms_at(grid, stations.x, stations.y, stations.height)
        is_given = follows_terrain and guess is None and np.isfinite(stations.given_vce).any()
        fitted = (fit_with_given_vce if is_given else fit)(stations, terms, grid, options, across)

        used = fitted.verdicts.reasons == ""
        stations, terms = replace(stations, local=fitted.verdicts.local)[used], terms[used]
        if land is not None:
            shores = partial(land._beside, coupling=layer.coupling or 1.0)
            level = with_own_shores(
                fitted.level, shores, stations, layer.surface, settings.marine_gap_km
            )
            fitted = replace(fitted, level=level)

        patches = Patches.none()
        if options.extremes != "unknown" or stations.local.any():
            residual = stations.value - fitted.at(stations.x, stations.y, terms)
            patches = local_extremes(stations, terms, residual, grid, options)
        return cls(layer, grid, guess, stations, fitted, patches)

    def paint(self, values: NDArray) -> None:
        """Fill the layer's gridpoints in the domain."""
        mask = self.layer.mask
        evaluate(values, mask, self.grid, self.fit)
        within = mask.take(self.patches.gridpoints)
        values.reshape(-1)[self.patches.gridpoints[within]] += self.patches.amounts[within]
        if self.guess is not None:
            np.add(values, self.guess, out=values, where=mask)

    def at(self, gridpoints: NDArray) -> NDArray:
        """What `paint` would give at some of the layer's gridpoints, by their flat indices."""
        y, x = np.array(np.divmod(gridpoints, self.grid.geometry.columns), float)
        terms = terms_at(self.grid, x, y, self.grid.terrain.take(gridpoints).astype(float))
        values = self.fit.at(x, y, terms) + self.patches.at(gridpoints)
        return values if self.guess is None else values + self.guess.take(gridpoints)

    def _beside(self, x: NDArray, y: NDArray, height_m: NDArray, coupling: float) -> Shores:
        """The land's fit, carried out over the water as far as its stations reach."""
        values = coupling * self.fit.at(x, y, terms_at(self.grid, x, y, height_m))
        distance = nearest(self.used.x, self.used.y, 1, np.column_stack([x, y]))[0][:, 0]
        return Shores(values, np.interp(distance / self.layer.reach, (1, 1.5), (1, 0)))


def for_increments(options: LatticeSettings) -> LatticeSettings:
    """A first guess has the usual slopes and the free air in it already."""
    slopes = {name: Slope(damping=slope.damping) for name, slope in options.slopes.items()}
    return options.model_copy(update={"slopes": slopes, "summit_vce": (0.0, 0.0), "free_air": None})

"""How much more it precipitates over high and windward ground, and less in the lee.

The terrain's effect is a factor, so dry weather stays dry on the mountains too. Reports are divided
by it, the rest is analysed as on a plain, and the field is multiplied by it again. The mountains'
usual effect counts as far as it explains how stations differ from their neighbours, and the
windward side is that on which they are wetter.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from bcdg_core.analysis.buddies import Buddies
from bcdg_core.analysis.lattice.fit import Fit
from bcdg_core.analysis.lattice.gridpoints import evaluate, terms_at_nodes
from bcdg_core.analysis.lattice.splines import Lattice, Spline
from bcdg_core.analysis.preset import LatticeSettings, OrographySettings
from bcdg_core.analysis.stations import Stations
from bcdg_core.base.compiled import in_bands
from bcdg_core.grids import Grid
from bcdg_core.grids.landscape import OWN_TERMS, SURROUNDINGS_KM, TERMS, terms_at

_LARGEST_FACTOR = 3.5
_ASPECT_DAMPING = 4.0
_OUTLIER = 0.4  # a station that misses by more than this, in logarithms, counts for less
_ROBUST_ROUNDS = 3


@dataclass(frozen=True)
class Orography:
    factors: Spline  # rain and snow drift as they fall, so fine terrain leaves no mark
    of_odds: bool  # a probability in percent is multiplied as odds, and so stays below 100

    @classmethod
    def fit(cls, stations: Stations, grid: Grid, settings: OrographySettings, odds: bool) -> Self:
        amounts = stations.value / (101 - stations.value) if odds else stations.value
        lattice = Lattice(max(SURROUNDINGS_KM, grid.spacing_km), grid)
        slopes = _fit_slopes(stations, amounts, grid, settings)[OWN_TERMS:].astype(np.float32)
        exponents = np.einsum("jki,k->ji", terms_at_nodes(lattice), slopes)[..., None]
        limit = np.float32(np.log(_LARGEST_FACTOR))
        return cls(Spline(lattice, np.exp(limit * np.tanh(exponents / limit))), odds)

    def reduce(self, stations: Stations) -> NDArray:
        """What each station would have on a plain."""
        return self._times(stations.value, 1 / self.factors.at(stations.x, stations.y)[:, 0])

    def restore(self, values: NDArray[np.float32], gridpoints: NDArray | None) -> None:
        """Put the terrain's effect into a field, or into its values at some gridpoints."""
        grid = self.factors.lattice.grid
        if gridpoints is not None:
            y, x = np.divmod(gridpoints.ravel(), grid.geometry.columns)
            values[...] = self._times(values, self.factors.at(x, y).reshape(values.shape))
            return
        factors = np.zeros(values.shape, np.float32)
        evaluate(factors, values > 0, grid, Fit.of_level(self.factors))

        def multiply(start: int, stop: int) -> None:
            values[start:stop] = self._times(values[start:stop], factors[start:stop])

        in_bands(multiply, len(values))

    def _times(self, values: NDArray, factors: NDArray) -> NDArray:
        more = values * factors
        return more / (1 + (more - values) / 100) if self.of_odds else more


def _fit_slopes(
    stations: Stations, amounts: NDArray, grid: Grid, settings: OrographySettings
) -> NDArray:
    """The logarithm's change with each term of the landscape.

    A robust ridge regression on how stations differ from their neighbours. Where all are dry the
    terrain cannot show, so there they count for nothing.
    """
    uplands = {"relief": settings.relief, "roughness": settings.roughness}
    patterns = np.array(
        [
            [pattern.get(term, 0) for term in TERMS]
            for pattern in (uplands, {"slope_east": 1}, {"slope_north": 1})
        ]
    )
    usual, damping = np.array([1, 0, 0]), np.array([settings.damping, *[_ASPECT_DAMPING] * 2])
    terms = np.einsum(
        "nk,jk->nj", terms_at(grid, stations.x, stations.y, stations.height), patterns
    )
    columns = np.column_stack([amounts, np.log(amounts + settings.light), terms])
    buddies = Buddies.of(stations, LatticeSettings(), grid.spacing_km)
    differences = buddies.differences(columns, stations.weight)
    around = (amounts - differences[:, 0] / 2).clip(0)
    wetness = around / (around + settings.light)
    evidence = differences[:, 2:] * wetness[:, None]

    misfit = unexplained = differences[:, 1] - evidence[:, 0]
    for _ in range(_ROBUST_ROUNDS):
        weight = stations.weight * wetness / np.maximum(1, np.abs(misfit) / _OUTLIER)
        moments = np.einsum("n,nj,nk->jk", weight, evidence, evidence) + np.diag(damping)
        domain = np.linalg.solve(moments, np.einsum("n,nk,n->k", weight, evidence, unexplained))
        misfit = unexplained - np.einsum("nk,k->n", evidence, domain)
    shares = (usual + domain).clip([0, -np.inf, -np.inf])  # mountains never dry the air
    return shares @ patterns

"""From stations to smooth surfaces: slopes, quality control and the correction passes."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from bcdg_core.analysis.lattice.buddies import Buddies
from bcdg_core.analysis.lattice.ladder import Spline
from bcdg_core.analysis.lattice.landscape import ALTITUDE, HEIGHT, ROUGHNESS
from bcdg_core.analysis.lattice.levels import best_stiffness, correct, plan_passes
from bcdg_core.analysis.lattice.slopes import fit_slopes
from bcdg_core.analysis.layers import Verdicts
from bcdg_core.analysis.settings import LatticeSettings
from bcdg_core.analysis.stations import Stations
from bcdg_core.grids import Grid

_FINEST_GRIDLENGTHS = 1.9  # the grid could not show a finer pass


@dataclass(frozen=True)
class Fit:
    """The element is `level` plus, for each term of the landscape, its slope times the term."""

    level: Spline
    slopes: Spline
    verdicts: Verdicts

    def at(self, x: NDArray, y: NDArray, terms: NDArray) -> NDArray:
        return self.level.at(x, y)[:, 0] + (self.slopes.at(x, y) * terms).sum(axis=1)


def fit(stations: Stations, terms: NDArray, grid: Grid, settings: LatticeSettings) -> Fit:
    buddies = Buddies.of(stations, settings, grid.spacing_km)
    representative = settings.rough_weight ** terms[:, ROUGHNESS]

    def without_landscape(weight: NDArray) -> tuple[Spline, NDArray, NDArray]:
        slopes = fit_slopes(buddies, terms, weight * representative, grid)
        own = slopes.at(stations.x, stations.y)
        vce = (own[:, ALTITUDE] + own[:, HEIGHT]) / 1000
        return slopes, stations.value - np.einsum("nk,nk->n", own, terms), vce

    slopes, level, vce = without_landscape(stations.weight)
    reasons = buddies.rejections(level, vce, terms[:, ROUGHNESS])
    accepted = reasons == ""
    weight = stations.weight * accepted
    if not accepted.all():
        slopes, level, vce = without_landscape(weight)

    belief = buddies.belief(buddies.isolation(level, weight)) * representative
    finest_km = _FINEST_GRIDLENGTHS * grid.spacing_km
    passes = plan_passes(replace(stations, weight=weight), belief, grid, settings, finest_km)
    stiffness = best_stiffness(passes, level) if settings.adaptive else 1.0
    return Fit(correct(passes, level, stiffness), slopes, Verdicts(reasons, vce))

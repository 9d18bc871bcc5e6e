"""From stations to smooth surfaces: slopes, quality control and the correction passes."""

from dataclasses import dataclass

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
    slopes = fit_slopes(buddies, terms, stations.weight * representative, grid)
    own_slopes = slopes.at(stations.x, stations.y)
    level = stations.value - np.einsum("nk,nk->n", own_slopes, terms)
    vce = (own_slopes[:, ALTITUDE] + own_slopes[:, HEIGHT]) / 1000

    verdicts = Verdicts(buddies.rejections(level, vce, terms[:, ROUGHNESS]), vce)
    if not (kept := verdicts.reasons == "").all():
        # Starting again without them, rejected reports leave no mark at all.
        again = fit(stations[kept], terms[kept], grid, settings.model_copy(update={"limit": None}))
        vce[kept] = again.verdicts.vce
        return Fit(again.level, again.slopes, verdicts)

    belief = buddies.belief(buddies.isolation(level)) * representative
    passes = plan_passes(stations, belief, grid, settings, _FINEST_GRIDLENGTHS * grid.spacing_km)
    stiffness = best_stiffness(passes, level) if settings.adaptive else 1.0
    return Fit(correct(passes, level, stiffness), slopes, verdicts)

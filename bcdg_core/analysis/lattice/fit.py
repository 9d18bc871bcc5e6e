"""The regional part of an element: its slopes with the landscape, and the correction passes."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from bcdg_core.analysis.buddies import Buddies
from bcdg_core.analysis.lattice.passes import best_stiffness, correct, plan_passes
from bcdg_core.analysis.lattice.slopes import SLOPE_SPACINGS_KM, fit_slopes
from bcdg_core.analysis.lattice.splines import Spline
from bcdg_core.analysis.lattice.summits import (
    FITTED_BELIEVED_KM,
    GIVEN_BELIEVED_KM,
    Summits,
    summits_above,
)
from bcdg_core.analysis.preset import LatticeSettings
from bcdg_core.analysis.stations import Stations
from bcdg_core.grids import Grid
from bcdg_core.grids.landscape import ALTITUDE, HEIGHT, OWN_TERMS, ROUGHNESS, TERMS

_FINEST_GRIDLENGTHS = 1.9  # the grid could not show a finer pass
_GIVEN_VCE_PASSES = LatticeSettings(first_spacing_km=8 * SLOPE_SPACINGS_KM[-1], damping=(0.01,) * 4)


@dataclass(frozen=True)
class Fit:
    """The element is `level` plus, for each term of the landscape, its slope times the term."""

    level: Spline
    slopes: Spline
    summits: Summits

    def at(self, x: NDArray, y: NDArray, terms: NDArray) -> NDArray:
        slopes = self.slopes.at(x, y)
        values = self.level.at(x, y)[:, 0] + np.einsum("nk,nk->n", slopes, terms)
        return self.summits.applied(values, x, y, terms, slopes[:, ALTITUDE] + slopes[:, HEIGHT])


def fit(stations: Stations, terms: NDArray, grid: Grid, settings: LatticeSettings) -> Fit:
    buddies = Buddies.of(stations, settings, grid.spacing_km)
    representative = settings.rough_weight ** terms[:, ROUGHNESS]
    slopes = fit_slopes(buddies, terms, stations.weight * representative, grid)
    own_slopes = slopes.at(stations.x, stations.y)
    level = stations.value - np.einsum("nk,nk->n", own_slopes, terms)

    departure = buddies.departure(level, stations.weight)
    credibility = buddies.credibility(buddies.isolation(level, departure)) * representative
    passes = plan_passes(
        stations, credibility, grid, settings, _FINEST_GRIDLENGTHS * grid.spacing_km
    )
    stiffness = best_stiffness(passes, level) if settings.adaptive else 1.0
    summits = summits_above(stations, terms, slopes, departure, settings)
    return Fit(correct(passes, level, stiffness), slopes, summits)


def vce_of(slopes: NDArray) -> NDArray:
    """Per metre."""
    return (slopes[:, ALTITUDE] + slopes[:, HEIGHT]) / 1000


def fit_with_given_vce(
    stations: Stations, terms: NDArray, grid: Grid, settings: LatticeSettings
) -> Fit:
    """The change with height comes with the reports, so only the other slopes are fitted."""
    known = np.isfinite(stations.given_vce)
    given = stations[known]
    # A plain's station measures the steep change of the lowest air, which no mountain should get.
    relevance = 0.05 + terms[known, ROUGHNESS].clip(0) ** 2
    passes = plan_passes(given, relevance, grid, _GIVEN_VCE_PASSES, finest_km=0)
    vce = correct(passes, given.given_vce * 1000)
    at_each = vce.at(stations.x, stations.y)[:, 0]

    others = {name: each for name, each in settings.slopes.items() if name not in TERMS[:OWN_TERMS]}
    levelled = replace(stations, value=stations.value - at_each * terms[:, HEIGHT])
    fitted = fit(levelled, terms, grid, settings.model_copy(update={"slopes": others}))
    fitted.slopes.nodes[..., HEIGHT] = vce.nodes[..., 0]
    fitted.summits.heights.nodes[...] += GIVEN_BELIEVED_KM - FITTED_BELIEVED_KM
    return fitted

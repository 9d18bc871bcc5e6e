"""From stations to smooth surfaces: slopes, quality control and the correction passes."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from bcdg_core.analysis import quality
from bcdg_core.analysis.lattice.ladder import Spline
from bcdg_core.analysis.lattice.landscape import ALTITUDE, HEIGHT, ROUGHNESS
from bcdg_core.analysis.lattice.levels import Passes
from bcdg_core.analysis.lattice.slopes import Slopes, belief, fit_slopes, local_scatter
from bcdg_core.analysis.layers import Verdicts
from bcdg_core.analysis.neighbours import closest_stations
from bcdg_core.analysis.settings import LatticeSettings
from bcdg_core.analysis.stations import Stations
from bcdg_core.grids import Grid

_CHECK_ROUNDS = 4
_SUSPECT_SCATTERS = 6.0  # where stations scatter widely, the limit grows to this many scatters
_GROSS = 2.5
_FEWEST_TO_JUDGE = 4  # with fewer stations, there is no telling which one is wrong


@dataclass(frozen=True)
class Fit:
    """The element is `level` plus, for each term of the landscape, its slope times the term."""

    level: Spline
    slopes: Spline
    verdicts: Verdicts


def fit(stations: Stations, terms: NDArray, grid: Grid, settings: LatticeSettings) -> Fit:
    weight = stations.weight * settings.rough_weight ** terms[:, ROUGHNESS]
    passes = Passes(stations, grid, settings)
    slopes = fit_slopes(stations, terms, weight, grid, settings)
    level = _less_landscape(stations, terms, slopes)
    departure = passes.run(level, weight, belief(stations, slopes.misfit, settings)).departure

    reasons = np.full(len(stations), "", dtype=object)
    for _ in range(_CHECK_ROUNDS):
        verdicts = _check(stations, departure, _vce(slopes), reasons != "", settings)
        settled = np.array_equal(verdicts == "", reasons == "")
        reasons = verdicts
        if settled:
            break
        kept = weight * (reasons == "")
        departure = passes.run(level, kept, belief(stations, departure, settings)).departure

    if not (accepted := reasons == "").all():
        weight = weight * accepted
        passes = Passes(replace(stations, weight=stations.weight * accepted), grid, settings)
        slopes = fit_slopes(stations, terms, weight, grid, settings)
        level = _less_landscape(stations, terms, slopes)
    final = passes.run(level, weight, belief(stations, departure * accepted, settings))
    return Fit(final.surface(), slopes.surface, Verdicts(reasons, _vce(slopes)))


def _less_landscape(stations: Stations, terms: NDArray, slopes: Slopes) -> NDArray:
    return stations.value - np.einsum("nk,nk->n", slopes.at_stations, terms)


def _vce(slopes: Slopes) -> NDArray:
    return (slopes.at_stations[:, ALTITUDE] + slopes.at_stations[:, HEIGHT]) / 1000


def _check(
    stations: Stations, departure: NDArray, vce: NDArray, out: NDArray, settings: LatticeSettings
) -> NDArray:
    """Reasons to reject. A gross error makes its neighbours look wrong, so the worst goes first."""
    if settings.limit is None or len(stations) < _FEWEST_TO_JUDGE:
        return np.full(len(stations), "", dtype=object)
    scatter = local_scatter(stations, departure * ~out, settings)
    limit = np.maximum(settings.limit, _SUSPECT_SCATTERS * scatter)
    reasons = quality.check(stations, departure, vce, limit, _GROSS)

    fresh = np.flatnonzero((reasons != "") & ~out)
    size = np.zeros(len(stations))
    size[fresh] = np.abs(departure[fresh])
    others = closest_stations(stations.x, stations.y, quality.NEIGHBOURS)[1][fresh]
    reasons[fresh[size[others].max(axis=1) > size[fresh]]] = ""
    return reasons

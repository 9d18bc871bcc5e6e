"""How the element changes with the landscape: VCE, widened to more terms than height.

The evidence is how each station differs from its closest neighbours, in value and in landscape. It
gives the slopes of the whole domain first, which two passes then correct by region and locality.
"""

from dataclasses import dataclass
from functools import reduce

import numpy as np
from numpy.typing import NDArray

from bcdg_core.analysis.compiled import kernel
from bcdg_core.analysis.lattice.ladder import Lattice, Spline
from bcdg_core.analysis.lattice.landscape import ALTITUDE, HEIGHT, TERMS
from bcdg_core.analysis.lattice.splines import correct_slopes, sample
from bcdg_core.analysis.neighbours import closest_stations
from bcdg_core.analysis.quality import NEIGHBOURS
from bcdg_core.analysis.settings import LatticeSettings
from bcdg_core.analysis.stations import Stations
from bcdg_core.grids import Grid

SLOPE_SPACINGS_KM = (640.0, 160.0)
_NEIGHBOUR_SOFTENING_KM = 10.0
_ROBUST_ROUNDS = 4


@dataclass(frozen=True)
class Slopes:
    surface: Spline  # one field for each of `TERMS`
    at_stations: NDArray  # [station, term]
    misfit: NDArray  # what the slopes leave of each station's difference from its neighbours


def fit_slopes(
    stations: Stations, terms: NDArray, weight: NDArray, grid: Grid, settings: LatticeSettings
) -> Slopes:
    slopes = list(settings.slopes.values())
    local = [TERMS.index(name) for name in settings.slopes]
    # Across the domain, height counts from the sea. A local slope turns about the region's own
    # height instead, or its small changes from place to place would be multiplied by a plateau's.
    overall = [ALTITUDE if term == HEIGHT else term for term in local]
    damping = np.array([slope.damping for slope in slopes]).reshape(-1, 3).T.copy()

    distance, others = closest_stations(stations.x, stations.y, NEIGHBOURS)
    columns = np.column_stack([stations.value, stations.x, stations.y, terms[:, overall]])
    nearness = weight[others] / (distance * grid.spacing_km + _NEIGHBOUR_SOFTENING_KM)
    differences = _less_neighbours(columns, others, nearness)
    usual = np.array([slope.usual for slope in slopes])
    domain, misfit = _domain_slopes(differences, weight, usual, damping[0], settings.scatter)

    weight = weight * belief(stations, misfit, settings)
    evidence = np.ascontiguousarray(differences[:, 3:])
    corrections = []
    for spacing_km, local_damping in zip(SLOPE_SPACINGS_KM, damping[1:], strict=True):
        lattice = Lattice(spacing_km, grid)
        position = lattice.position(stations.x, stations.y)
        nodes = np.zeros((*lattice.shape, len(TERMS)), np.float32)
        if slopes:
            nodes[..., local] = correct_slopes(
                *position, weight, misfit, evidence, local_damping, lattice.shape
            )
        corrections.append(Spline(lattice, nodes))
    surface = reduce(Spline.plus, corrections)
    surface.nodes[..., overall] += domain.astype(np.float32)
    return Slopes(surface, sample(surface.nodes, *position), misfit)


def belief(stations: Stations, departure: NDArray, settings: LatticeSettings) -> NDArray:
    """From 1 down towards 0, as a station departs from its neighbours more than they do."""
    surprise = departure / local_scatter(stations, departure, settings)
    return np.where(stations.trusted, 1.0, 1 / (1 + settings.robustness * surprise**2))


def local_scatter(stations: Stations, departure: NDArray, settings: LatticeSettings) -> NDArray:
    """The size of departures around each station: half its neighbours', half the domain's."""
    size = np.abs(departure)
    overall = max(1.4 * np.median(size), settings.scatter / 2)
    others = closest_stations(stations.x, stations.y, NEIGHBOURS)[1]
    if others.shape[1] == 0:
        return np.full(len(size), overall)
    # One gross error must not excuse the next.
    return (np.minimum(size, 5 * overall)[others].mean(axis=1) + overall) / 2


def _domain_slopes(
    differences: NDArray, weight: NDArray, usual: NDArray, damping: NDArray, scatter: float
) -> tuple[NDArray, NDArray]:
    """A robust ridge regression towards the usual slopes, and what it leaves unexplained.

    The horizontal gradient is fitted too, so that it is not taken for the landscape's effect. The
    closer the fit, the less the usual slopes count, so an exact lapse rate is recovered exactly.
    """
    target, predictors = differences[:, 0], differences[:, 1:]
    prior, ridge = np.append([0.0, 0.0], usual), np.append([1e4, 1e4], damping)
    fit_is_telling = len(target) > len(prior) + 2  # a handful of stations fits anything
    slopes = prior
    for _ in range(_ROBUST_ROUNDS):
        size = np.abs(target - predictors @ slopes)
        spread = max(np.average(size, weights=weight), scatter / 1000)
        weighted = predictors.T * (weight / np.maximum(1, size / (1.5 * spread)))
        penalty = ridge * ((spread / scatter) ** 2 if fit_is_telling else 1.0)
        slopes = np.linalg.solve(
            weighted @ predictors + np.diag(penalty), weighted @ target + penalty * prior
        )
    return slopes[2:], target - predictors @ slopes


@kernel
def _less_neighbours(columns: NDArray, others: NDArray, nearness: NDArray) -> NDArray:
    """Each row minus the weighted mean of its neighbours' rows; 0 if it has none."""
    differences = np.zeros_like(columns)
    for n in range(len(columns)):
        total = nearness[n].sum()
        if total > 0:
            for rank in range(others.shape[1]):
                share = nearness[n, rank] / total
                for k in range(columns.shape[1]):
                    differences[n, k] += share * (columns[n, k] - columns[others[n, rank], k])
    return differences

"""What the stations around a place say about it."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.spatial import KDTree

from bcdg_core.analysis import AnalysisSettings
from bcdg_core.analysis.layers import SURFACE_NAMES, on_water
from bcdg_core.analysis.uncertainty.surroundings import water_share
from bcdg_core.base.compiled import kernel
from bcdg_core.base.reports import Origin, is_reference
from bcdg_core.grids import LAND, Grid
from bcdg_core.grids.neighbours import nearest
from bcdg_core.grids.sampling import bilinear

# With no station to tell, an analysis is taken to miss by the paper's mean error.
_USUAL_MISS = 2.5
_MARINE_GAP_KM = AnalysisSettings().marine_gap_km
_SPACING_STATIONS = 4
_JUDGES = 20
_KNOWN = ("x", "y", "height_m", "value", "vce")


class Around(NamedTuple):
    """Weighted means and variances over the nearest few stations."""

    distance: NDArray
    miss: NDArray
    spacing: NDArray  # each station's own distance from the others
    value: NDArray
    height_m: NDArray
    value_variance: NDArray
    height_variance: NDArray


@dataclass(frozen=True)
class Neighbours:
    """The stations that an analysis used, sorted by x. Lengths are in gridlengths."""

    x: NDArray
    y: NDArray
    height_m: NDArray
    value: NDArray
    vce: NDArray
    miss: NDArray  # the absolute error of an analysis made without the station

    def nearest(self, x: NDArray, y: NDArray, count: int) -> tuple[NDArray, NDArray]:
        """Distances and positions, as [place, rank]. The farthest repeats if there are too few."""
        distances, positions = nearest(self.x, self.y, count, np.column_stack([x, y]))
        ranks = np.arange(count).clip(max=len(self.x) - 1)
        return distances.take(ranks, axis=1), positions.take(ranks, axis=1)

    def around(self, x: NDArray, y: NDArray, counts: tuple[int, ...], close: float) -> NDArray:
        """The rows of an `Around` for each count in turn.

        A station's weight falls to nothing at the distance of the first that is left out, so
        nothing jumps as stations come and go. Distances count as no less than about `close`.
        """
        judged = np.isfinite(self.miss)
        if judged.any():
            stations = Neighbours(*(column[judged] for column in vars(self).values()))
        else:
            stations = replace(self, miss=np.full(len(self.x), _USUAL_MISS))
        distances, positions = stations.nearest(x, y, max(counts) + 1)
        apart = stations.nearest(stations.x, stations.y, 1 + _SPACING_STATIONS)[0][:, 1:]
        spacing = np.hypot(apart, close).mean(axis=1)
        value, height_m = stations.value, stations.height_m
        known = np.column_stack([stations.miss, spacing, value, height_m, value**2, height_m**2])
        means = np.array([_weighted_means(distances, positions, n, close, known) for n in counts])
        means[:, 5:] -= means[:, 3:5] ** 2
        return means.reshape(-1, len(x))

    def variability(self, x: NDArray, y: NDArray, height_m: NDArray, radius: float) -> NDArray:
        """The mean absolute departure from their mean of the values within `radius`.

        Three rows: as reported; moved to the place's height by each station's VCE; and that with
        each departure times its Cressman weight.
        """
        stations = self.x, self.y, self.height_m, self.value, self.vce
        places = np.array(x, float), np.array(y, float), np.array(height_m, float)
        return _variability(*places, float(radius), *stations)


def neighbours_of(
    stations: pd.DataFrame, errors: pd.Series, grid: Grid, *, water: bool
) -> Neighbours:
    """The real reports that served the land, or the water; all that were used, if none did.

    Other networks' errors are largely their own, so reference stations judge if there are enough.
    """
    used = stations["used"].to_numpy(bool)
    numbers = np.nan_to_num([stations[name].to_numpy(float) for name in _KNOWN])
    serves = _serve_water(stations, used, grid) if water else used & ~on_water(stations)
    serves &= stations["origin"].to_numpy(object) != Origin.BOGUS
    serves = serves if serves.any() else used
    miss = np.abs(errors.reindex(stations.index).to_numpy(float))
    if "network" in stations:
        of_reference = np.where(is_reference(stations), miss, np.nan)
        miss = of_reference if np.isfinite(of_reference[serves]).sum() >= _JUDGES else miss
    numbers = np.vstack([numbers, miss])[:, serves]
    return Neighbours(*numbers[:, np.lexsort(numbers[::-1])].copy())


def _serve_water(stations: pd.DataFrame, used: NDArray, grid: Grid) -> NDArray[np.bool_]:
    """Marine stations and, far from any, the shoreline stations that stand in for them."""
    serves = used & (stations["surface"].to_numpy(object) != SURFACE_NAMES[LAND])
    places = np.column_stack([stations["x"], stations["y"]])
    ashore = np.flatnonzero(used & ~serves)
    ashore = ashore[bilinear(water_share(grid), *places[ashore].T) > 1e-3]
    gaps_km = KDTree(places[serves]).query(places[ashore])[0] * grid.spacing_km
    serves[ashore] = gaps_km > _MARINE_GAP_KM
    return serves


@kernel
def _weighted_means(
    distances: NDArray, positions: NDArray, count: int, close: float, known: NDArray
) -> NDArray:
    """The harmonic mean distance, then the mean of each column of `known`, as [quantity, place]."""
    means = np.zeros((len(distances), 1 + known.shape[1]))
    for place in range(len(distances)):
        edge, weights = distances[place, count] ** 2 + close**2, 0.0
        for rank in range(min(count, len(known))):
            square = distances[place, rank] ** 2
            weight = (1 - square / edge) ** 2
            weights += weight
            means[place, 0] += weight / np.sqrt(square + close**2)
            for column in range(known.shape[1]):
                means[place, 1 + column] += weight * known[positions[place, rank], column]
        for column in range(means.shape[1]):
            means[place, column] /= weights
        means[place, 0] = 1 / means[place, 0]
    return means.T


@kernel
def _variability(
    at_x: NDArray,
    at_y: NDArray,
    at_height: NDArray,
    radius: float,
    x: NDArray,
    y: NDArray,
    height: NDArray,
    value: NDArray,
    vce: NDArray,
) -> NDArray:
    result = np.zeros((3, len(at_x)))
    plain, moved, weight = np.empty(len(x)), np.empty(len(x)), np.empty(len(x))
    for place in range(len(at_x)):
        count, plain_sum, moved_sum = 0, 0.0, 0.0
        west, east = (
            np.searchsorted(x, at_x[place] - radius),
            np.searchsorted(x, at_x[place] + radius),
        )
        for k in range(west, east):
            square = (x[k] - at_x[place]) ** 2 + (y[k] - at_y[place]) ** 2
            if square < radius**2:
                plain[count] = value[k]
                moved[count] = value[k] + vce[k] * (at_height[place] - height[k])
                weight[count] = (radius**2 - square) / (radius**2 + square)
                plain_sum += plain[count]
                moved_sum += moved[count]
                count += 1
        for k in range(count):
            departure = abs(moved[k] - moved_sum / count) / count
            result[0, place] += abs(plain[k] - plain_sum / count) / count
            result[1, place] += departure
            result[2, place] += departure * weight[k]
    return result

"""What the stations around a place say about it, and the places for which that is asked."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter
from scipy.spatial import KDTree

from bcdg_core.analysis import AnalysisSettings
from bcdg_core.analysis.layers import SURFACE_NAMES, on_water
from bcdg_core.base.compiled import kernel
from bcdg_core.base.reports import Origin
from bcdg_core.grids import LAND, Grid
from bcdg_core.grids.landscape import water_share
from bcdg_core.grids.neighbours import nearest, once_per_grid
from bcdg_core.grids.sampling import bilinear, enlarged

# With no station to tell, an analysis is taken to miss by the paper's mean error.
_USUAL_MISS = 2.5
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
    stations: pd.DataFrame,
    errors: pd.Series,
    grid: Grid,
    method: AnalysisSettings,
    *,
    water: bool,
) -> Neighbours:
    """The real reports that served the land, or the water; all that were used, if none did.

    Other networks' errors are largely their own, so reference stations judge if there are enough.
    """
    used = stations["used"].to_numpy(bool)
    numbers = np.nan_to_num([stations[name].to_numpy(float) for name in _KNOWN])
    serves = _serve_water(stations, used, grid, method) if water else used & ~on_water(stations)
    serves &= stations["origin"].to_numpy(object) != Origin.BOGUS
    serves = serves if serves.any() else used
    miss = np.abs(errors.reindex(stations.index).to_numpy(float))
    if "network" in stations:
        of_reference = np.where(stations["reference"], miss, np.nan)
        miss = of_reference if np.isfinite(of_reference[serves]).sum() >= _JUDGES else miss
    numbers = np.vstack([numbers, miss])[:, serves]
    return Neighbours(*numbers[:, np.lexsort(numbers[::-1])].copy())


def _serve_water(
    stations: pd.DataFrame, used: NDArray, grid: Grid, method: AnalysisSettings
) -> NDArray[np.bool_]:
    """Marine stations and, far from any, the shoreline stations that stand in for them."""
    serves = used & (stations["surface"].to_numpy(object) != SURFACE_NAMES[LAND])
    places = np.column_stack([stations["x"], stations["y"]])
    ashore = np.flatnonzero(used & ~serves)
    ashore = ashore[bilinear(water_share(grid), *places[ashore].T) > 1e-3]
    gaps_km = KDTree(places[serves]).query(places[ashore])[0] * grid.spacing_km
    serves[ashore] = gaps_km > method.marine_gap_km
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


# Takes x, y and height, and gives an array [quantity, place].
Measure = Callable[[NDArray, NDArray, NDArray], NDArray]

_MOST_NODES, _CLOSEST_NODES_KM = 30_000, 15.0
_WATER_BLUR_KM = 50


@dataclass(frozen=True)
class Places:
    """Positions in gridlengths, each measured exactly."""

    x: NDArray
    y: NDArray
    height_m: NDArray

    def measure(self, measure: Measure, *, fine: bool = False) -> NDArray:
        return measure(self.x, self.y, self.height_m)

    def spread(self, measured: NDArray) -> NDArray:
        return measured

    def pick(self, layer: NDArray) -> NDArray:
        """A grid's value at the gridpoint nearest to each place."""
        rows, columns = np.rint(self.y).astype(int), np.rint(self.x).astype(int)
        return layer[rows.clip(0, layer.shape[0] - 1), columns.clip(0, layer.shape[1] - 1)]


@dataclass(frozen=True)
class Gridpoints:
    """The domain's land, or its water.

    What comes from the stations changes slowly, so it is measured on a lattice of every few
    gridpoints and spread from there. What comes from the terrain keeps its full detail.
    """

    grid: Grid
    water: bool

    @cached_property
    def mask(self) -> NDArray[np.bool_]:
        return self.grid.in_domain & ((self.grid.surface != LAND) == self.water)

    @cached_property
    def height_m(self) -> NDArray[np.float32]:
        return self.pick(self.grid.terrain)

    def measure(self, measure: Measure, *, fine: bool = False) -> NDArray:
        """[quantity, row, column] on the lattice, which is three times as close if `fine`."""
        needed, x, y, height_m = self._fine_lattice if fine else self._lattice
        found = measure(x, y, height_m)
        measured = np.zeros((len(found), *needed.shape), np.float32)
        measured[:, needed] = found
        if self.water:
            # Predictors jump halfway between stations, and at sea nothing else hides the seams.
            width = _WATER_BLUR_KM / self.grid.spacing_km / self._step(fine=fine)
            blur = partial(gaussian_filter, sigma=width, axes=(-2, -1), truncate=2.5)
            measured[:, needed] = (
                blur(measured)[:, needed] / blur(needed.astype(np.float32))[needed]
            )
        return measured

    def spread(self, measured: NDArray) -> NDArray[np.float32]:
        """One quantity from `measure`, interpolated bilinearly to the gridpoints."""
        step = self._step(fine=measured.shape != self._lattice[0].shape)
        return self.pick(enlarged(measured, step, self.grid.geometry.shape))

    def pick(self, layer: NDArray) -> NDArray:
        return layer[self.mask]

    def _step(self, *, fine: bool) -> int:
        step = max(np.sqrt(self.mask.size / _MOST_NODES), _CLOSEST_NODES_KM / self.grid.spacing_km)
        return int(np.ceil(step / 3 if fine else step))

    @cached_property
    def _lattice(self) -> tuple[NDArray, NDArray, NDArray, NDArray]:
        return self._nodes(self._step(fine=False))

    @cached_property
    def _fine_lattice(self) -> tuple[NDArray, NDArray, NDArray, NDArray]:
        return self._nodes(self._step(fine=True))

    def _nodes(self, step: int) -> tuple[NDArray, NDArray, NDArray, NDArray]:
        """Which nodes are corners of a cell that holds a gridpoint; their x, y and height."""
        cells = self.mask
        for axis in (0, 1):
            cells = np.logical_or.reduceat(cells, np.arange(0, cells.shape[axis], step), axis)
        cells = np.pad(cells, 1)
        needed = cells[1:, 1:] | cells[:-1, 1:] | cells[1:, :-1] | cells[:-1, :-1]
        y, x = np.argwhere(needed).T * float(step)
        return needed, x, y, Places(x, y, x).pick(self.grid.terrain).astype(float)


@once_per_grid
def gridpoints(grid: Grid, *, water: bool) -> Gridpoints:
    return Gridpoints(grid, water)

"""How much more it precipitates over high and windward ground, and less in the lee.

The terrain's effect is a factor, so dry weather stays dry on the mountains too. Reports are divided
by it, the rest is analysed as on a plain, and the field is multiplied by it again. Which side is
windward comes from the reports: the side on which they are wetter than their neighbours.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter, map_coordinates

from bcdg_core.analysis.buddies import Buddies
from bcdg_core.analysis.lattice.splines import Lattice, correct_slopes, spline
from bcdg_core.analysis.preset import LatticeSettings, OrographySettings
from bcdg_core.analysis.stations import Stations
from bcdg_core.base.compiled import in_bands, kernel
from bcdg_core.grids import Grid
from bcdg_core.grids.landscape import blocks, saturated

_CELL_KM = 7.5  # rain and snow drift as they fall, so finer terrain leaves no mark
_REGION_KM = 640.0  # the wind that decides the windward side is about the same over this distance
_LARGEST_FACTOR = 3.5
_ASPECT_DAMPING, _REGIONAL_DAMPING = 10.0, 0.3  # the latter as a share of the domain's
_OUTLIER = 0.4  # a station that misses by more than this, in logarithms, counts for less
_ROBUST_ROUNDS = 3


@dataclass(frozen=True)
class Orography:
    factors: NDArray[np.float32]  # for cells of `step` x `step` gridpoints
    step: int
    columns: int  # of the grid
    of_odds: bool  # a probability in percent is multiplied as odds, and so stays below 100

    @classmethod
    def fit(cls, stations: Stations, grid: Grid, settings: OrographySettings, odds: bool) -> Self:
        step, terms = _terms(grid)
        layers = terms.swapaxes(0, 1)
        own_terms = np.column_stack([_at(term, step, stations.x, stations.y) for term in layers])
        amounts = stations.value / (101 - stations.value) if odds else stations.value
        lattice = Lattice(_REGION_KM, grid)
        slopes = _fit_slopes(stations, amounts, own_terms, lattice, settings)
        rows, _, columns = terms.shape
        middles = (np.arange(count) * step + (step - 1) / 2 for count in (columns, rows))
        exponents = _exponents(slopes, terms, *lattice.position(*middles))
        limit = np.float32(np.log(_LARGEST_FACTOR))
        return cls(np.exp(limit * np.tanh(exponents / limit)), step, grid.geometry.columns, odds)

    def reduce(self, stations: Stations) -> NDArray:
        """What each station would have on a plain."""
        return self._times(stations.value, 1 / _at(self.factors, self.step, stations.x, stations.y))

    def restore(self, values: NDArray[np.float32], gridpoints: NDArray | None) -> None:
        """Put the terrain's effect into a field, or into its values at some gridpoints."""
        if gridpoints is not None:
            y, x = np.divmod(gridpoints, self.columns)
            values[...] = self._times(values, _at(self.factors, self.step, x, y))
            return
        per_percent = np.float32(self.of_odds / 100)

        def multiply(start: int, stop: int) -> None:
            _multiply(values, self.factors, self.step, per_percent, start, stop)

        in_bands(multiply, len(values), band=128)

    def _times(self, values: NDArray, factors: NDArray) -> NDArray:
        return values * factors / (1 + self.of_odds * (factors - 1) * values / 100)


def _fit_slopes(
    stations: Stations,
    amounts: NDArray,
    terms: NDArray,
    lattice: Lattice,
    settings: OrographySettings,
) -> NDArray[np.float32]:
    """The logarithm's change with each term, [row, column, term], at the nodes of the lattice.

    A robust ridge regression on how stations differ from their neighbours, for the whole domain
    and then by region. Where all are dry the terrain cannot show, so there they count for nothing.
    """
    buddies = Buddies.of(stations, LatticeSettings(), lattice.grid.spacing_km)
    columns = np.column_stack([amounts, np.log(amounts + settings.light), terms])
    differences = buddies.differences(columns, stations.weight)
    around = (amounts - differences[:, 0] / 2).clip(0)
    wetness = around / (around + settings.light)
    evidence = differences[:, 2:] * wetness[:, None]

    usual = np.array([settings.relief, settings.roughness, 0, 0, 0, 0])
    damping = np.array([settings.damping] * 2 + [_ASPECT_DAMPING] * 4)
    misfit = unexplained = differences[:, 1] - np.einsum("nk,k->n", evidence, usual)
    for _ in range(_ROBUST_ROUNDS):
        weight = stations.weight * wetness / np.maximum(1, np.abs(misfit) / _OUTLIER)
        moments = np.einsum("n,nj,nk->jk", weight, evidence, evidence) + np.diag(damping)
        domain = np.linalg.solve(moments, np.einsum("n,nk,n->k", weight, evidence, unexplained))
        misfit = unexplained - np.einsum("nk,k->n", evidence, domain)
    position = lattice.position(stations.x, stations.y)
    regional = correct_slopes(
        *position, weight, misfit, evidence, _REGIONAL_DAMPING * damping, lattice.shape
    )
    return (usual + domain + regional).astype(np.float32)


@lru_cache(maxsize=2)
def _terms(grid: Grid) -> tuple[int, NDArray[np.float32]]:
    """The side of a cell in gridpoints, and the terms, [row, term, column], of the cells.

    They are the height above the region in km; the roughness, about 1 in high mountains; and how
    the ground rises to the east and north, from -1 to 1, for single ranges and for whole massifs.
    """
    step = max(1, round(_CELL_KM / grid.spacing_km))
    cell_km = step * grid.spacing_km
    terrain = grid.terrain.clip(0) / np.float32(1000)
    height, square = (blocks(np.add, terrain**power, step) / step**2 for power in (1, 2))

    def blurred(field: NDArray, km: float) -> NDArray:
        return gaussian_filter(field, km / cell_km, mode="nearest", truncate=3)

    def rise(km: float, steep: float) -> list[NDArray]:
        north, east = np.gradient(np.pad(blurred(height, km), 1, mode="edge"), cell_km)
        return [saturated(change[1:-1, 1:-1], steep) for change in (east, north)]

    relief = saturated(blurred(height, 4) - blurred(height, 60), 1.0)
    spread = np.sqrt((square - height**2 + (height - blurred(height, 10)) ** 2).clip(0))
    roughness = 2 * np.sqrt(0.8 * blurred(spread, 15))
    terms = [relief, roughness, *rise(8, 0.024), *rise(40, 0.008)]
    return step, np.stack(terms, axis=1).astype(np.float32)


def _at(cells: NDArray, step: int, x: NDArray, y: NDArray) -> NDArray[np.float64]:
    position = (np.stack([y, x]) + 0.5) / step - 0.5
    return map_coordinates(cells, position, float, order=1, mode="nearest")


@kernel
def _exponents(slopes: NDArray, terms: NDArray, x: NDArray, y: NDArray) -> NDArray:
    """For each cell, the sum of its terms times their slopes there."""
    rows, count, columns = terms.shape
    lines = np.zeros((len(slopes), count, columns), np.float32)
    for i in range(columns):
        first, shares = spline(x[i])
        for node in range(3):
            for row in range(len(slopes)):
                for k in range(count):
                    lines[row, k, i] += shares[node] * slopes[row, first + node, k]
    exponents = np.zeros((rows, columns), np.float32)
    for j in range(rows):
        first, shares = spline(y[j])
        for node in range(3):
            share, line = np.float32(shares[node]), lines[first + node]
            for k in range(count):
                for i in range(columns):
                    exponents[j, i] += share * line[k, i] * terms[j, k, i]
    return exponents


@kernel
def _multiply(
    values: NDArray, factors: NDArray, step: int, per_percent: np.float32, start: int, stop: int
) -> None:
    rows, columns = factors.shape
    x = ((np.arange(values.shape[1]) + 0.5) / step - 0.5).clip(0, columns - 1)
    west = x.astype(np.uint32)
    eastward, line = (x - west).astype(np.float32), np.zeros(columns + 1, np.float32)
    for row in range(start, stop):
        y = min(max((row + 0.5) / step - 0.5, 0.0), rows - 1.0)
        south, north = factors[int(y)], factors[min(int(y) + 1, rows - 1)]
        for i in range(columns):
            line[i] = south[i] + np.float32(y - int(y)) * (north[i] - south[i])
        for i in range(len(x)):
            value = values[row, i]
            if value > 0:
                factor = line[west[i]] + eastward[i] * (line[west[i] + 1] - line[west[i]])
                values[row, i] = value * factor / (1 + per_percent * value * (factor - 1))

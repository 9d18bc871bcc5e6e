"""How far to trust a model: by the errors at stations that are withheld one at a time.

Each station is predicted from its closest neighbours twice: from their reports alone, and from
their innovations (report minus model) added to the model at the station. The trust is the share of
the second in the mixture that errs least. A bias of the model cancels in it, and so does no harm.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import distance_transform_edt, gaussian_filter

from bcdg_core.analysis.background.downscaling import Downscaled
from bcdg_core.analysis.stations import Stations
from bcdg_core.grids import Grid
from bcdg_core.grids.neighbours import closest_stations
from bcdg_core.grids.sampling import bilinear

_NEIGHBOURS = 8
_SOFTENING_KM = 10.0
_CELL_KM = 50.0
_REGIONS_KM = (400.0, 120.0)
# How far trust is expected to stray: the domain's from 1, and a region's from the wider area's.
_DOMAIN_SPREAD, _REGION_SPREAD = 1.0, 0.25
_ROUNDS = 5
_REMOTE_KM = 150.0  # this far from any station, their own analysis is half as good
USELESS = 0.05


def matched(stations: Stations, model: Downscaled) -> tuple[NDArray[np.intp], NDArray]:
    """The stations at which the model has a value, and that value at each one's own height."""
    lat, lon = model.footprint.grid.geometry.place(stations.x, stations.y)
    modelled = model.at(lat, lon, stations.on_land, stations.height)
    rows = np.flatnonzero(~np.isnan(modelled))
    return rows, modelled[rows]


class Misses(NamedTuple):
    """By how much each station is above what its neighbours suggest."""

    alone: NDArray  # by their reports
    guided: NDArray  # by their innovations and the model
    nearest_km: NDArray

    @classmethod
    def of(
        cls, stations: Stations, levelled: NDArray, innovation: NDArray, groups: NDArray, grid: Grid
    ) -> Self:
        """A station's neighbours are of its own group, such as land or water."""
        found = np.zeros((3, len(stations)))
        found[2] = np.inf
        for group in np.unique(groups):
            if len(members := np.flatnonzero(groups == group)) < 2:
                continue
            distance, others = closest_stations(
                stations.x[members], stations.y[members], _NEIGHBOURS
            )
            distance, others = distance * grid.spacing_km, members[others]
            shares = stations.weight[others] / (distance + _SOFTENING_KM) ** 2
            shares /= shares.sum(axis=1, keepdims=True)
            for row, values in enumerate((levelled, innovation)):
                found[row, members] = values[members] - (shares * values[others]).sum(axis=1)
            found[2, members] = distance[:, 0]
        return cls(*found)


@dataclass(frozen=True)
class Trust:
    """From 0, for the stations alone, to 1, for the model with its innovations."""

    overall: float
    nodes: NDArray[np.float32]  # at every `step`th gridpoint, and one beyond
    step: int

    @classmethod
    def of(cls, stations: Stations, misses: Misses, grid: Grid) -> Self:
        """The whole domain's, then each region's, so that a misplaced storm costs its own area."""
        step = max(1, round(_CELL_KM / grid.spacing_km))
        rows, columns = ((size - 1) // step + 2 for size in grid.geometry.shape)
        row, column = (np.rint(at / step).astype(int) for at in (stations.y, stations.x))
        cell = row.clip(0, rows - 1) * columns + column.clip(0, columns - 1)
        cell_km = step * grid.spacing_km

        def by_cell(amounts: NDArray) -> NDArray:
            return np.bincount(cell, amounts, rows * columns).reshape(rows, columns)

        overall = best_share(stations.weight, misses.alone, misses.guided)
        nodes = np.full((rows, columns), overall)
        for km in _REGIONS_KM:
            evidence = _evidence(stations.weight, *misses[:2], nodes.ravel()[cell])
            pull, firmness = (_around(by_cell(each), km / cell_km) for each in evidence)
            nodes += pull / (firmness + 1 / _REGION_SPREAD**2)

        remoteness = distance_transform_edt(by_cell(stations.weight) == 0) * cell_km / _REMOTE_KM
        nodes = nodes.clip(0, 1)
        nodes *= (1 + remoteness**2) / (1 + nodes * remoteness**2)  # raises the odds by that factor
        return cls(float(np.clip(overall, 0, 1)), nodes.astype(np.float32), step)

    def at(self, x: NDArray, y: NDArray) -> NDArray:
        return bilinear(self.nodes, x / self.step, y / self.step)


def best_share(weight: NDArray, alone: NDArray, guided: NDArray) -> float:
    """The trust that suits these errors without something optional and with it. It may lie beyond
    0 and 1."""
    share, prior = 1.0, 1 / _DOMAIN_SPREAD**2
    for _ in range(_ROUNDS):
        pull, firmness = _evidence(weight, alone, guided, share)
        share += (pull.sum() + prior * (1 - share)) / (firmness.sum() + prior)
    return share


def _evidence(
    weight: NDArray, alone: NDArray, guided: NDArray, trust: NDArray | float
) -> tuple[NDArray, NDArray]:
    """Each station's terms in a step towards the least absolute error, which resists outliers."""
    gain = alone - guided
    left = alone - trust * gain
    typical = np.average(np.abs(left), weights=weight) + 1e-3 * np.abs(gain).mean() + 1e-9
    weight = weight / (typical * np.maximum(np.abs(left), typical / 2))
    return weight * gain * left, weight * gain**2


def _around(amounts: NDArray, radius: float) -> NDArray:
    """Sums in which an amount counts in full at its own cell."""
    return gaussian_filter(amounts, radius, mode="constant", truncate=3) * 2 * np.pi * radius**2

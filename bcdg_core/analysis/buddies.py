"""Each station's closest others, and how it differs from them."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from bcdg_core.analysis.preset import LatticeSettings
from bcdg_core.analysis.stations import Stations
from bcdg_core.base.compiled import kernel
from bcdg_core.grids.neighbours import closest_stations

NEIGHBOURS = 12  # one list of closest stations serves every step of an analysis
ONE_SITE_KM = 2.0  # a station this close may be the same sensor under another name
_SOFTENING_KM = 10.0


@dataclass(frozen=True)
class Buddies:
    stations: Stations
    settings: LatticeSettings
    spacing_km: float
    distance_km: NDArray  # [station, rank]
    others: NDArray

    @classmethod
    def of(cls, stations: Stations, settings: LatticeSettings, spacing_km: float) -> Self:
        distance, others = closest_stations(stations.x, stations.y, NEIGHBOURS)
        return cls(stations, settings, spacing_km, distance * spacing_km, others)

    def differences(self, columns: NDArray, weight: NDArray) -> NDArray:
        """Each row minus the mean of its neighbours' rows, weighted by nearness."""
        return _differences(np.ascontiguousarray(columns), weight, self.others, self.distance_km)

    def departure(self, level: NDArray, weight: NDArray) -> NDArray:
        return self.differences(level[:, None], weight)[:, 0]

    def credibility(self, departure: NDArray) -> NDArray:
        """From 1 down towards 0, as a station departs from its neighbours more than they do.

        No figure of the whole domain enters, or a window would differ from the national grid.
        """
        usual = self.settings.scatter
        capped = np.minimum(np.abs(departure), 5 * usual)  # one gross error excuses no other
        around = capped[self.others].sum(axis=1) / max(self.others.shape[1], 1)
        surprise = 2 * departure / (around + usual)
        return np.where(self.stations.trusted, 1, 1 / (1 + self.settings.robustness * surprise**2))


@kernel
def _differences(
    columns: NDArray, weight: NDArray, others: NDArray, distance_km: NDArray
) -> NDArray:
    differences = np.zeros_like(columns)
    for n in range(len(columns)):
        total = 0.0
        for rank, other in enumerate(others[n]):
            share = weight[other] / (distance_km[n, rank] + _SOFTENING_KM) ** 2
            total += share
            for k in range(columns.shape[1]):
                differences[n, k] += share * (columns[n, k] - columns[other, k])
        for k in range(columns.shape[1]):
            differences[n, k] /= total + 1e-30
    return differences

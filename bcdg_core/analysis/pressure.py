"""Pressure: its fall with height, and the storms in which a very low one is to be believed."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from bcdg_core.analysis.buddies import NEIGHBOURS
from bcdg_core.analysis.stations import Stations
from bcdg_core.base.derived import standard_share
from bcdg_core.grids import Grid
from bcdg_core.grids.neighbours import closest_stations


@dataclass(frozen=True)
class StandardAtmosphere:
    """Surface pressure less its usual fall with height, which leaves a smooth field."""

    grid: Grid

    def reduce(self, stations: Stations) -> NDArray:
        return stations.value / standard_share(stations.height)

    def restore(self, values: NDArray[np.float32], gridpoints: NDArray | None) -> None:
        shares = _shares_on(self.grid)
        values *= shares if gridpoints is None else shares.take(gridpoints)


@lru_cache(maxsize=1)
def _shares_on(grid: Grid) -> NDArray[np.float32]:
    return standard_share(grid.terrain)


_GALE_KT, _LOW_HPA = 34.0, 1010.0
_WIND_AT_1_HPA_KT, _WIND_EXPONENT = 6.7, 0.644


def trusting_cyclones(stations: Stations) -> Stations:
    """Trust a low pressure, reduced to sea level, as far as the wind around it accounts for it.

    A hurricane's eye may hold one station, tens of hectopascals below all others. The deficit that
    a wind implies is Atkinson and Holliday's relation for tropical cyclones.
    """
    wind = np.nan_to_num(np.fmax(stations.weather["wind"], stations.weather["gust"]))
    if len(stations) < 2 or wind.max() < _GALE_KT:
        return stations
    others = closest_stations(stations.x, stations.y, NEIGHBOURS)[1]
    strongest = np.maximum(wind, wind[others].max(axis=1))
    around = stations.value[others]
    deficit = np.median(around, axis=1) - stations.value
    possible = (strongest / _WIND_AT_1_HPA_KT) ** (1 / _WIND_EXPONENT)
    in_storm = (strongest >= _GALE_KT) & (around.min(axis=1) < _LOW_HPA)
    explained = in_storm & (deficit > 0) & (stations.value > around.min(axis=1) - possible)
    return replace(stations, trusted=stations.trusted | explained)

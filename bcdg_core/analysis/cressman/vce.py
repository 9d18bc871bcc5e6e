"""The vertical change with elevation (VCE) at each station, from pairs of stations."""

import numpy as np
from numpy.typing import NDArray

from bcdg_core.analysis.neighbours import by_station_set, nearest
from bcdg_core.analysis.stations import Stations

_PAIR_DISTANCE_KM = 340.0
_PAIR_RISE_M = 130.0
_MOST_PAIRS, _FEWEST_PAIRS = 50, 4
_CANDIDATES = 300
_STEEPEST = 0.1  # per metre; anything steeper is taken for a fault
_BATCH = 4096


def station_vce(stations: Stations, spacing_km: float, usual: float) -> NDArray:
    """The change per metre at each station; `usual` where it has too few pairs.

    Each pair is turned to point uphill. The papers print a sum of signed rises instead, which can
    cancel to nearly nothing.
    """
    partners = pair_lists(stations.x, stations.y, stations.height, _PAIR_DISTANCE_KM / spacing_km)
    rise = stations.height[partners] - stations.height[:, None]
    change = (stations.value[partners] - stations.value[:, None]) * np.sign(rise)
    enough = np.count_nonzero(rise, axis=1) >= _FEWEST_PAIRS
    vce = np.where(enough, change.sum(axis=1) / np.maximum(np.abs(rise).sum(axis=1), 1), usual)
    vce[(np.abs(vce) > _STEEPEST) | stations.on_water] = 0
    return np.where(np.isnan(stations.given_vce), vce, stations.given_vce)


@by_station_set
def pair_lists(x: NDArray, y: NDArray, height: NDArray, within: float) -> NDArray:
    """Each station's nearest partners at other heights. Spare places hold the station itself."""
    partners = np.repeat(np.arange(len(x), dtype=np.int32)[:, None], _MOST_PAIRS, axis=1)
    for start in range(0, len(x), _BATCH):
        batch = slice(start, start + _BATCH)
        distance, index = nearest(x, y, _CANDIDATES, np.column_stack([x, y])[batch], within)
        rise = height[np.minimum(index, len(x) - 1)] - height[batch, None]
        suits = np.isfinite(distance) & (np.abs(rise) >= _PAIR_RISE_M)
        rank = suits.cumsum(axis=1) - 1
        station, candidate = np.nonzero(suits & (rank < _MOST_PAIRS))
        partners[start + station, rank[station, candidate]] = index[station, candidate]
    return partners

"""The two-neighbour check of Glahn et al. (2009), section 4.3."""

import numpy as np
from numpy.typing import NDArray

from bcdg_core.analysis.buddies import NEIGHBOURS
from bcdg_core.analysis.stations import Stations
from bcdg_core.grids.neighbours import closest_stations
from bcdg_core.quality.verdicts import departing

_SUPPORT, _GROSS = 0.6, 1.5
_SHORE_ALLOWANCE = 1.5


def check(stations: Stations, departure: NDArray, vce: NDArray, limit: NDArray) -> NDArray:
    """For each station, why its departure from the analysis rejects it, or None.

    Beyond its `limit` a station needs the support of one of its two closest neighbours:
    one that departs the same way, or agrees with it once heights are allowed for. Beyond 1.5
    times the limit nothing helps. A neighbour that gives support is accepted too.
    """
    reasons = np.full(len(stations), None)
    limit = np.where(stations.on_land & stations.on_water, _SHORE_ALLOWANCE * limit, limit)
    size = np.abs(departure)
    rejected = (size > limit) & ~stations.trusted
    hopeless = size > _GROSS * limit
    suspects = np.flatnonzero(rejected & ~hopeless)[:, None]
    if len(suspects):
        others = closest_stations(stations.x, stations.y, NEIGHBOURS)[1][suspects[:, 0], :2]
        margin = _SUPPORT * limit[suspects]
        departs_alike = departure[others] * np.sign(departure[suspects]) > margin
        rise = stations.height[suspects] - stations.height[others]
        estimate = stations.value[others] + rise * (vce[suspects] + vce[others]) / 2
        supports = departs_alike | (np.abs(estimate - stations.value[suspects]) <= margin)
        rejected[suspects[supports.any(axis=1), 0]] = False
        rejected[others[supports & ~hopeless[others]]] = False

    for n in np.flatnonzero(rejected):
        cause = "far too much" if hopeless[n] else "and no close neighbour supports it"
        reasons[n] = departing(departure[n], limit[n], cause)
    return reasons

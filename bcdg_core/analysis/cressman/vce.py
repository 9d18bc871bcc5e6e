"""The vertical change with elevation (VCE) at each station, from pairs of stations."""

import numpy as np
from numpy.typing import NDArray

from bcdg_core.analysis.neighbours import by_station_set
from bcdg_core.analysis.stations import Stations
from bcdg_core.compiled import in_bands, kernel

_PAIR_DISTANCE_KM = 340.0
_PAIR_RISE_M = 130.0
_MOST_PAIRS, _FEWEST_PAIRS = 50, 4
_STEEPEST = 0.1  # per metre; anything steeper is taken for a fault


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
    order = np.argsort(y, kind="stable")
    places = x[order], y[order], height[order]
    partners = np.empty((len(x), _MOST_PAIRS), np.int32)
    in_bands(lambda *band: _find_partners(*places, order, within, partners, *band), len(x), 256)
    return partners


@kernel
def _find_partners(
    x: NDArray,
    y: NDArray,
    height: NDArray,
    order: NDArray,
    within: float,
    partners: NDArray,
    start: int,
    stop: int,
) -> None:
    """Look both ways along stations sorted by `y`, until none can be nearer than those found."""
    squares = np.empty(_MOST_PAIRS)
    for n in range(start, stop):
        found = partners[order[n]]
        found[:], squares[:] = order[n], within**2
        for step in range(1, len(x)):
            looked = False
            for other in (n - step, n + step):
                if not 0 <= other < len(x) or (y[other] - y[n]) ** 2 >= squares[-1]:
                    continue
                looked = True
                square = (x[other] - x[n]) ** 2 + (y[other] - y[n]) ** 2
                if square < squares[-1] and abs(height[other] - height[n]) >= _PAIR_RISE_M:
                    rank = _MOST_PAIRS - 1
                    while rank > 0 and squares[rank - 1] > square:
                        squares[rank], found[rank] = squares[rank - 1], found[rank - 1]
                        rank -= 1
                    squares[rank], found[rank] = square, order[other]
            if not looked:
                break

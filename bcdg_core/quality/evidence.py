"""What a report says for itself when it is unlike its neighbours'.

A true extreme has a cause, which shows in the station's other elements or in its site: cold air
pools in a calm, moist valley, and a gale comes with gusts or blows on a summit. The evidence is
counted in points, for and against, and `CONVINCING` points vouch for a report.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bcdg_core.analysis.preset import Extremes
from bcdg_core.analysis.stations import FULL_WEIGHT, Stations
from bcdg_core.grids.landscape import Surroundings

CONVINCING = 2.0

_CALM_KT, _MIXING_KT, _SQUALL_KT = 5.0, 9.0, 20.0
_SATURATED_F, _DRY_F = 5.0, 8.0  # dew point depressions
_FREEZING_F, _MILD_F = 32.0, 50.0
_FROST_PER_F = 0.06  # degrees of depression that each degree of frost explains
_STRONGEST_INVERSION_F, _DEEPEST_POOL_F = 36.0, 45.0
_MOST_DRYING_F = 17.0  # on a plain
_GUST_POINTS = (1.0, 1.25, 2.0, 2.5), (0.0, 3.0, 3.0, 0.0)  # by the gust over the speed


def evidence(stations: Stations, site: Surroundings, departure: NDArray, kind: Extremes) -> NDArray:
    """The points for each report being true, although it departs so from its surroundings."""
    # The share of the departure that the station's own change in the last hour makes.
    grown = stations.changes[:, 0] / np.where(departure == 0, np.inf, departure)
    stuck = (stations.changes == 0).all(axis=1)
    suspects = _Suspects(stations, site, departure, (np.abs(grown) < 0.4) & ~stuck, grown > 0.6)
    return _RULES[kind](suspects) - 2 * stuck - (stations.weight < FULL_WEIGHT)


class _Suspects(NamedTuple):
    stations: Stations
    site: Surroundings
    departure: NDArray
    lasting: NDArray  # the station was about as far off an hour ago
    jumped: NDArray  # it was not, and it is the station that changed


def _cold_pool(suspects: _Suspects) -> NDArray:
    """Air cools far below its surroundings where it lies still, or in rain, and nears saturation.

    A failing thermometer takes the dew point down with it, and the air still seems dry.
    """
    site, weather, cooling = suspects.site, suspects.stations.weather, -suspects.departure
    wind, depression, value = weather["wind"], weather["depression"], weather["reported"]
    drying = (
        cooling + depression - site.depression
    )  # how far the dew point is below its neighbours'
    dragged_down = drying > cooling / 2
    # Frost forms before the air is saturated over water. A dew point that equals the temperature
    # may have been lowered to it, and so tells less.
    from_frost = depression - _FROST_PER_F * np.maximum(_FREEZING_F - value, 0)
    saturated = (depression > 0) & (from_frost <= _SATURATED_F)
    cases: list[tuple[NDArray, NDArray | int]] = [
        ((depression < -_SATURATED_F) | (cooling > _DEEPEST_POOL_F), -2),
        (from_frost >= _DRY_F, -2 * dragged_down),
        (
            saturated & (weather["gust"] >= _SQUALL_KT) & ~dragged_down,
            2,
        ),  # a thunderstorm's outflow
        (wind >= _MIXING_KT, -1),
        # Dew and fog slow the cooling once it has reached the dew point, the more in mild air.
        ((drying > _MOST_DRYING_F * (1 + site.mountains)) | dragged_down & (value > _MILD_F), -1),
    ]
    pool = (wind <= _CALM_KT) * (1 + 0.5 * (depression >= 0) + saturated) + site.valley
    return np.select([case for case, _ in cases], [points for _, points in cases], pool)


def _air_from_aloft(suspects: _Suspects) -> NDArray:
    """Warm, dry air lies above an inversion, and comes down with a wind off the mountains."""
    site, weather, departure = suspects.site, suspects.stations.weather, suspects.departure
    among_cold_pools = weather["reported"] - departure < _FREEZING_F
    downslope = np.select(
        [weather["gust"] >= _SQUALL_KT, among_cold_pools], [2, 0.75 + (weather["wind"] > _CALM_KT)]
    )
    possible = np.abs(departure) < _STRONGEST_INVERSION_F
    return possible * np.maximum(2 * site.summit, site.mountains**2 * downslope)


def _over_time(cause: NDArray, suspects: _Suspects) -> NDArray:
    """A broken sensor is wrong hour after hour too, so lasting counts only beside a cause. The air
    changes at a stroke only when a squall or a downslope wind arrives."""
    squall = suspects.stations.weather["gust"] >= _SQUALL_KT
    return cause + suspects.lasting * cause.clip(0, 1) - 2 * (suspects.jumped & ~squall)


def _temperature(suspects: _Suspects) -> NDArray:
    cause = np.where(suspects.departure < 0, _cold_pool(suspects), _air_from_aloft(suspects))
    return _over_time(cause, suspects)


def _dewpoint(suspects: _Suspects) -> NDArray:
    """It is low in dry air from aloft, and in a cold pool, where the temperature holds it down."""
    cause = np.maximum(_air_from_aloft(suspects), _cold_pool(suspects))
    return _over_time(np.where(suspects.departure < 0, cause, 0), suspects)


def _wind(suspects: _Suspects) -> NDArray:
    """A gale has gusts to match, and lasts on summits, in gaps and over open water.

    A lull lies in a valley, or has gusts too, which a dead anemometer would not.
    """
    site, weather = suspects.site, suspects.stations.weather
    wind, gust = weather["wind"], weather["gust"]
    gusts = np.interp(np.nan_to_num(gust / np.maximum(wind, 1)), *_GUST_POINTS)
    exposed = np.maximum(site.mountains, suspects.stations.on_water)
    gale = gusts + 2.5 * site.summit + exposed * (1 + suspects.lasting)
    lull = 1.5 * (gust > wind) + site.valley
    stronger = suspects.departure * weather["reported"] > 0  # a component may be negative
    return np.select([gust < wind, stronger], [-2, gale], lull)


_RULES: dict[Extremes, Callable[[_Suspects], NDArray]] = {
    "unknown": lambda suspects: np.zeros(len(suspects.departure)),
    "temperature": _temperature,
    "dewpoint": _dewpoint,
    "wind": _wind,
}

"""The rules at stations, before the analysis."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bcdg_core.consistency.derived import wind_direction
from bcdg_core.consistency.rules import RULES, Values, count_changes, time_zone
from bcdg_core.elements import ELEMENTS

_HOURS_PER_STATION = 1 << 32  # keeps the stations apart in a key of station and hour
_WIND = [ELEMENTS[name].column for name in ("wind_u", "wind_v", "wind_speed")]


def make_consistent(points: pd.DataFrame) -> tuple[pd.DataFrame, dict[str, int]]:
    """Points, valid at whole hours, that obey every rule; and how many values each rule changed.

    A station's elements may be spread over several rows. Directions are made anew from u and v.
    """
    points = points.copy(deep=False)
    counts = {"within_limits": 0}
    for element in ELEMENTS.values():
        if element.column in points:
            values = points[element.column].to_numpy(float)
            points[element.column] = clipped = np.clip(values, *element.limits)
            counts["within_limits"] += count_changes(values, clipped)

    hours = points["time"].to_numpy("datetime64[h]").astype(np.int64)
    keys = pd.factorize(points["station"])[0] * _HOURS_PER_STATION + hours
    local_hours = ((hours + time_zone(points["lon"].to_numpy())) % 24).astype(np.int8)
    for rule in RULES:
        column, deferred_to = ELEMENTS[rule.element].column, ELEMENTS[rule.defers_to].column
        if column in points and deferred_to in points:
            known = pd.Series(points[deferred_to].to_numpy(), keys).dropna()
            other = _OtherColumn(known[~known.index.duplicated()], keys, local_hours)
            values = points[column].to_numpy()
            points[column] = mended = rule.mend(values, other)
            counts[rule.name] = count_changes(values.round(6), mended.round(6))

    if all(column in points for column in _WIND):
        points[ELEMENTS["wind_dir"].column] = wind_direction(*points[_WIND].to_numpy().T)
    return points, counts


@dataclass(frozen=True)
class _OtherColumn:
    known: pd.Series  # by key
    keys: NDArray[np.int64]
    local_hours: NDArray[np.int8]

    def at(self, hours: int) -> Values:
        return self.known.reindex(self.keys + hours).to_numpy()

    def local_hour(self) -> NDArray[np.int8]:
        return self.local_hours

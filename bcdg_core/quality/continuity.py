"""A whole field beside its own last hour.

A wrong unit moves every station at once, so that no check by neighbours can see it. A front is as
sudden, but in an hour it passes only the stations in a strip.
"""

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from bcdg_core.base.elements import Element

_FEWEST = 5  # stations that reported at both times
_MOVED = 0.75  # the share of them that must have changed
_FRONT_KM_PER_HOUR = 100.0
_FRONT = 2.7  # the sharpest front's change, in an element's gross errors: 40 F in temperature
_KM_PER_DEGREE = 111.2


def impossible_fields(
    now: pd.DataFrame, earlier: Iterator[tuple[int, pd.DataFrame]], elements: Iterable[Element]
) -> dict[str, str]:
    """Why each element that cannot be believed cannot. The tables are reports, by station.

    `earlier` gives hours and their age, newest first. A field is believed if any agrees with it,
    since the last hour may be the one that is wrong. They are asked for only as needed.
    """
    # A hurricane's pressure falls faster than any rule allows, and a wrong unit is out of range.
    judged = (e for e in elements if e.gross_error and not (e.barometric or e.follows))
    undecided = {e for e in judged if e.column in now and now[e.column].count() >= _FEWEST}
    jumps: dict[Element, tuple[float, int]] = {}
    while undecided and (hour := next(earlier, None)):
        for element in list(undecided):
            hours = jumps[element][1] if element in jumps else hour[0]
            if jump := _jump(element, now, hour[1], hours):
                jumps.setdefault(element, (jump, hours))
            elif jump is not None:
                undecided.remove(element)
    advice = "which no weather does; check the input's units"
    return {
        e.name: f"{e.name} changed by {jump:+.0f} {e.unit} in {hours} h at most stations, {advice}"
        for e, (jump, hours) in jumps.items()
        if e in undecided
    }


def _jump(element: Element, now: pd.DataFrame, before: pd.DataFrame, hours: int) -> float | None:
    """The median change if it is impossible, 0 if it is not, and None if nothing shows."""
    if element.column not in before:
        return None
    change = (now[element.column] - before[element.column]).dropna()
    if len(change) < _FEWEST:
        return None
    lat, lon = (now[name][change.index].to_numpy() for name in ("lat", "lon"))
    east = ((lon - lon[0] + 180) % 360) * np.cos(np.radians(lat.mean()))
    width_km = _KM_PER_DEGREE * min(np.ptp(lat), np.ptp(east))
    swept = hours * _FRONT_KM_PER_HOUR / max(width_km, hours * _FRONT_KM_PER_HOUR)
    limit = (element.gross_error or np.inf) * (hours**0.5 + (_FRONT - 1) * swept)
    moved = max((change > limit).mean(), (change < -limit).mean())
    return float(change.median()) if moved >= _MOVED else 0.0

"""From raw analyses to the grids that are published.

Rules and formulas work on values already rounded to GRIB2's precision, so that what holds here
holds for a reader of the files.
"""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from bcdg_core.consistency.derived import CALM_BELOW_KT, DERIVED
from bcdg_core.consistency.rules import RULES, Values, count_changes, time_zone
from bcdg_core.elements import ELEMENTS
from bcdg_core.grids import Geometry
from bcdg_core.output.grib2 import quantize

Analysed = Callable[[str, datetime], Values | None]

_RULE_FOR = {rule.element: rule for rule in RULES}


@dataclass(frozen=True)
class Finished:
    values: NDArray[np.float32]
    counts: dict[str, int]  # gridpoints changed, by rule


def sources(name: str) -> tuple[str, ...]:
    """The analysed elements without which an element cannot be made."""
    return DERIVED[name][1] if name in DERIVED else (name,)


def needs(name: str) -> tuple[str, ...]:
    """Every analysed element that shapes an element, each after those it defers to."""
    found: list[str] = []
    for source in sources(name):
        if source in _RULE_FOR:
            found += needs(_RULE_FOR[source].defers_to)
        found.append(source)
    return tuple(dict.fromkeys(found))


def finish(name: str, time: datetime, geometry: Geometry, analysed: Analysed) -> Finished | None:
    """An element's grid at one valid time, or None if one of its sources is absent.

    `analysed(name, time)` gives a raw analysis, or None where there is none; a rule that lacks
    its other element is passed over. Nothing is kept between calls and no input is written to.
    """
    if name in DERIVED:
        return _derive(name, time, geometry, analysed)
    raw = analysed(name, time)
    if raw is None:
        return None
    element = ELEMENTS[name]
    values = np.clip(raw, *element.limits)
    counts = {"within_limits": count_changes(raw, values)}
    values = quantize(values, element)
    if name == "wind_speed":
        calm = (values > 0) & (values < CALM_BELOW_KT)
        values[calm] = 0
        counts["calm_below_1_kt"] = int(np.count_nonzero(calm))
    if rule := _RULE_FOR.get(name):
        other = _OtherField(rule.defers_to, time, geometry, analysed)
        mended = quantize(rule.mend(values, other), element)
        values, counts[rule.name] = mended, count_changes(values, mended)
    return Finished(values, counts)


def _derive(name: str, time: datetime, geometry: Geometry, analysed: Analysed) -> Finished | None:
    formula, arguments = DERIVED[name]
    fields = []
    for argument in arguments:
        finished = finish(argument, time, geometry, analysed)
        if finished is None:
            return None
        fields.append(finished.values)
    return Finished(quantize(formula(*fields), ELEMENTS[name]), {})


@dataclass(frozen=True)
class _OtherField:
    name: str
    time: datetime
    geometry: Geometry
    analysed: Analysed

    def at(self, hours: int) -> Values | None:
        time = self.time + timedelta(hours=hours)
        finished = finish(self.name, time, self.geometry, self.analysed)
        return None if finished is None else finished.values

    def local_hour(self) -> NDArray[np.int8]:
        return (_time_zones(self.geometry) + self.time.hour) % 24


@lru_cache(maxsize=2)
def _time_zones(geometry: Geometry) -> NDArray[np.int8]:
    columns = np.arange(geometry.columns)
    return np.stack([time_zone(geometry.place(columns, row)[1]) for row in range(geometry.rows)])

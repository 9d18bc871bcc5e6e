"""How each element is made from a model's variables, at one time and on the model's own points."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bcdg_core.analysis.background.footprint import Footprint
from bcdg_core.base.elements import Element
from bcdg_core.base.times import HOUR
from bcdg_core.base.units import convert
from bcdg_core.io.model.surface_fields import ModelField

NEAR = HOUR  # a field this close to a time stands for it
_WIDEST_GAP = 6 * HOUR  # between two fields that are interpolated
_FEWEST_FOR_AN_EXTREME = 3
_NO_CEILING_M = 20_000.0
_BROKEN_PCT = 62.5
_BASE_M_PER_K = 125.0  # of dew point depression: the height at which rising air condenses
_MIDDLE_BASE_M = 3_700.0
_LIKELY_MM = 2.5  # the amount that makes measurable precipitation about twice as likely as not


class Recipe(NamedTuple):
    variables: tuple[str, ...]
    formula: Callable[..., NDArray] = lambda values: values
    needs_footprint: bool = False  # as the formula's first argument


def _dewpoint(temp: NDArray, humidity: NDArray) -> NDArray:
    """Magnus's formula."""
    celsius = temp - 273.15
    vapour = np.log(humidity.clip(1, 100) / 100) + 17.625 * celsius / (243.04 + celsius)
    return 243.04 * vapour / (17.625 - vapour) + 273.15


def _speed(u: NDArray, v: NDArray) -> NDArray:
    return np.sqrt(u * u + v * v)


def _eastward(footprint: Footprint, u: NDArray, v: NDArray) -> NDArray:
    sin, cos = footprint.north
    return u * cos - v * sin


def _northward(footprint: Footprint, u: NDArray, v: NDArray) -> NDArray:
    sin, cos = footprint.north
    return u * sin + v * cos


def _total_cloud(*layers: NDArray) -> NDArray:
    """Layers that overlap at random."""
    return 100 * (1 - np.prod([1 - layer / 100 for layer in layers], axis=0))


def _ceiling(height: NDArray) -> NDArray:
    """Models mark the lack of a ceiling by a gap, a negative height or a very great one."""
    return np.where((height >= 0) & (height < _NO_CEILING_M), height, np.float32(_NO_CEILING_M))


def _ceiling_from_altitude(footprint: Footprint, altitude: NDArray) -> NDArray:
    """HRRR counts from the sea. A model that has cloud bases underground counts from the ground."""
    above_ground = _ceiling(altitude) - footprint.terrain
    underground = np.count_nonzero(above_ground < -100)
    if underground > 0.01 * np.count_nonzero(above_ground < 1000):
        return _ceiling(altitude)
    return above_ground.clip(0)


def _ceiling_from_layers(low: NDArray, middle: NDArray, temp: NDArray, dew: NDArray) -> NDArray:
    base = (_BASE_M_PER_K * (temp - dew)).clip(0)
    aloft = np.where(middle >= _BROKEN_PCT, base.clip(_MIDDLE_BASE_M), np.float32(_NO_CEILING_M))
    return np.where(low >= _BROKEN_PCT, base, aloft)


# For each value of `Element.in_models`: the unit, and the ways to make it, best first.
_RECIPES = {
    "temp": ("K", [Recipe(("temp",))]),
    "dewpoint": ("K", [Recipe(("dewpoint",)), Recipe(("temp", "humidity"), _dewpoint)]),
    "speed": (
        "m s-1",
        [Recipe(("speed",)), Recipe(("u", "v"), _speed), Recipe(("grid_u", "grid_v"), _speed)],
    ),
    "u": (
        "m s-1",
        [
            Recipe(("u",)),
            Recipe(("grid_u", "grid_v"), _eastward, needs_footprint=True),
            Recipe(("speed", "direction"), lambda speed, angle: -speed * np.sin(np.radians(angle))),
        ],
    ),
    "v": (
        "m s-1",
        [
            Recipe(("v",)),
            Recipe(("grid_u", "grid_v"), _northward, needs_footprint=True),
            Recipe(("speed", "direction"), lambda speed, angle: -speed * np.cos(np.radians(angle))),
        ],
    ),
    "gust": ("m s-1", [Recipe(("gust",))]),
    "cloud": (
        "percent",
        [Recipe(("cloud",)), Recipe(("low_cloud", "middle_cloud", "high_cloud"), _total_cloud)],
    ),
    "ceiling": (
        "m",
        [
            Recipe(("ceiling_altitude",), _ceiling_from_altitude, needs_footprint=True),
            Recipe(("ceiling",), _ceiling),
            Recipe(("low_cloud", "middle_cloud", "temp", "dewpoint"), _ceiling_from_layers),
        ],
    ),
    "visibility": ("m", [Recipe(("visibility",))]),
}


@dataclass(frozen=True)
class Plan:
    """The fields that make an element at one time. None is decoded until `make` is called."""

    fields: tuple[ModelField, ...]
    make: Callable[[Footprint], NDArray]  # in the element's unit
    off_by: timedelta = timedelta(0)  # from the time that was asked for


Moments = Mapping[datetime | None, Plan]


def plan(
    element: Element, time: datetime, fields: Iterable[ModelField], *, any_time: bool = False
) -> Plan | None:
    """How one cycle of a model gives the element, if it does."""
    if element.in_models == "precipitation":
        return _precipitation(element, time, fields)
    moments = _moments(element, fields)
    if element.period_hours and (found := _extreme(element, time, moments)):
        return found
    if element.period_hours and not any_time:
        return None
    return _interpolated(element, time, moments) or _nearest(time, moments, any_time)


def valid_times(element: Element, fields: Iterable[ModelField]) -> list[datetime | None]:
    """The times at which the fields have what the element is made from."""
    if element.in_models == "precipitation":
        return [each.valid for each in fields if each.variable == "precipitation"]
    return list(_moments(element, fields))


def _moments(element: Element, fields: Iterable[ModelField]) -> Moments:
    unit, recipes = _RECIPES[str(element.in_models)]
    by_time: dict[datetime | None, dict[str, ModelField]] = {}
    for each in sorted(fields, key=lambda each: each.period):
        by_time.setdefault(each.valid, {}).setdefault(each.variable, each)

    def following(recipe: Recipe, have: dict[str, ModelField]) -> Plan:
        used = tuple(have[name] for name in recipe.variables)

        def make(footprint: Footprint) -> NDArray:
            arguments = [footprint] * recipe.needs_footprint + [*map(footprint.read, used)]
            return convert(recipe.formula(*arguments), unit, element.unit)

        return Plan(used, make)

    return {
        time: following(possible[0], have)
        for time, have in by_time.items()
        if (possible := [recipe for recipe in recipes if have.keys() >= set(recipe.variables)])
    }


def _interpolated(element: Element, time: datetime, moments: Moments) -> Plan | None:
    before = max((each for each in moments if each and each <= time), default=None)
    after = min((each for each in moments if each and each >= time), default=None)
    if before is None or after is None or after - before > _WIDEST_GAP:
        return None
    share = (time - before) / (after - before) if after > before else 0.0
    first, second = moments[before], moments[after]
    if share == 0 or element.categories:  # half way from fog to a clear sky is neither
        return first if share <= 0.5 else second
    return Plan(
        first.fields + second.fields,
        lambda footprint: (1 - share) * first.make(footprint) + share * second.make(footprint),
    )


def _nearest(time: datetime, moments: Moments, any_time: bool) -> Plan | None:
    def off_by(valid: datetime | None) -> timedelta:
        return abs((valid or time) - time)

    usable = [each for each in moments if any_time or (each and off_by(each) <= NEAR)]
    if not usable:
        return None
    valid = min(usable, key=off_by)
    return Plan(moments[valid].fields, moments[valid].make, off_by(valid))


def _extreme(element: Element, time: datetime, moments: Moments) -> Plan | None:
    start = time - element.period_hours * HOUR
    within = sorted(each for each in moments if each and start <= each <= time)
    if len(within) < _FEWEST_FOR_AN_EXTREME or max(np.diff([start, *within, time])) > _WIDEST_GAP:
        return None
    extreme = np.max if element.grib and element.grib.statistic == "max" else np.min
    return Plan(
        tuple(field for each in within for field in moments[each].fields),
        lambda footprint: extreme([moments[each].make(footprint) for each in within], axis=0),
    )


def _precipitation(element: Element, time: datetime, fields: Iterable[ModelField]) -> Plan | None:
    """The amount in the element's period, or a probability that grows with it."""
    sums = [each for each in fields if each.variable == "precipitation" and each.period]
    terms = _spanning(time - element.period_hours * HOUR, time, sums)
    if terms is None:
        return None

    def make(footprint: Footprint) -> NDArray:
        amount = np.sum([sign * footprint.read(each) for sign, each in terms], axis=0).clip(0)
        if element.unit == "percent":
            return 100 * (1 - np.exp(-np.sqrt(amount / _LIKELY_MM)))
        return convert(amount, "mm", element.unit)

    return Plan(tuple(each for _, each in terms), make)


def _spanning(
    start: datetime, end: datetime, sums: list[ModelField]
) -> list[tuple[int, ModelField]] | None:
    """The fewest accumulations that, added or taken away, cover the period."""
    steps: dict[datetime, list[tuple[datetime, int, ModelField]]] = {}
    for each in sums:
        if each.valid:
            steps.setdefault(each.valid - each.period, []).append((each.valid, 1, each))
            steps.setdefault(each.valid, []).append((each.valid - each.period, -1, each))
    ways: dict[datetime, list[tuple[int, ModelField]]] = {start: []}
    reached = [start]
    for time in reached:
        for other, sign, each in steps.get(time, ()):
            if other not in ways:
                ways[other] = [*ways[time], (sign, each)]
                reached.append(other)
    return ways.get(end)

"""How each element is made from a model's variables, at one time and on the model's own points."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bcdg_core.analysis.background.footprint import Footprint
from bcdg_core.base.derived import dewpoint_from_humidity
from bcdg_core.base.elements import Element
from bcdg_core.base.times import HOUR
from bcdg_core.base.units import convert
from bcdg_core.grids.mesh import earth_relative
from bcdg_core.io.model.amounts import spanning
from bcdg_core.io.model.cycles import WIDEST_GAP, weights_in_time
from bcdg_core.io.model.variables import ModelField

NEAR = HOUR  # a field this close to a time stands for it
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
    return convert(
        dewpoint_from_humidity(convert(temp, "K", "degF"), humidity.clip(1, 100)), "degF", "K"
    )


def _dewpoint_from_moisture(moisture: NDArray, pressure: NDArray) -> NDArray:
    """The vapour's pressure, as a humidity at 32 °F, where 611.2 Pa saturate the air."""
    vapour = moisture.clip(1e-6) * pressure / (0.622 + moisture)
    return convert(
        dewpoint_from_humidity(np.full_like(vapour, 32), 100 * vapour / 611.2), "degF", "K"
    )


def _speed(u: NDArray, v: NDArray) -> NDArray:
    return np.sqrt(u * u + v * v)


def _turned(part: int) -> Recipe:
    return Recipe(("grid_u", "grid_v"), lambda on, u, v: earth_relative(u, v, on.north)[part], True)


def _from_direction(part: Callable[[NDArray], NDArray]) -> Recipe:
    return Recipe(("speed", "direction"), lambda speed, angle: -speed * part(np.radians(angle)))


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
    "dewpoint": (
        "K",
        [
            Recipe(("dewpoint",)),
            Recipe(("temp", "humidity"), _dewpoint),
            Recipe(("moisture", "pressure"), _dewpoint_from_moisture),
        ],
    ),
    "speed": (
        "m s-1",
        [Recipe(("speed",)), Recipe(("u", "v"), _speed), Recipe(("grid_u", "grid_v"), _speed)],
    ),
    "u": ("m s-1", [Recipe(("u",)), _turned(0), _from_direction(np.sin)]),
    "v": ("m s-1", [Recipe(("v",)), _turned(1), _from_direction(np.cos)]),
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
    "sea_level_pressure": ("Pa", [Recipe(("sea_level_pressure",))]),
}


@dataclass(frozen=True)
class Plan:
    """The fields that make an element at one time. None is decoded until `make` is called."""

    fields: tuple[ModelField, ...]
    make: Callable[[Footprint], NDArray]  # in the element's unit
    off_by: timedelta = timedelta(0)  # from the time that was asked for


Moments = Mapping[datetime, Plan]


def plan(element: Element, time: datetime, fields: Iterable[ModelField]) -> Plan | None:
    """How one cycle of a model gives the element, if it does."""
    if element.in_models == "precipitation":
        return _precipitation(element, time, _totals(fields))
    return (_extreme if element.period_hours else _instant)(
        element, time, _moments(element, fields)
    )


def valid_times(element: Element, fields: Iterable[ModelField]) -> list[datetime]:
    """The times at which the fields have what the element is made from."""
    if element.in_models == "precipitation":
        return sorted({each.valid for each in _totals(fields) if each.valid})
    return sorted(_moments(element, fields)) if element.in_models else []


def _totals(fields: Iterable[ModelField]) -> list[ModelField]:
    return [each for each in fields if each.at_surface == "precipitation"]


def _moments(element: Element, fields: Iterable[ModelField]) -> Moments:
    unit, recipes = _RECIPES[str(element.in_models)]
    by_time: dict[datetime, dict[str, ModelField]] = {}
    for each in sorted(fields, key=lambda each: each.period):
        if each.valid and each.at_surface:
            by_time.setdefault(each.valid, {}).setdefault(each.at_surface, each)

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


def _instant(element: Element, time: datetime, moments: Moments) -> Plan | None:
    weights = weights_in_time(moments, time, NEAR)
    if not weights:
        return None
    nearest = max(weights, key=weights.__getitem__)
    if len(weights) == 1:
        return replace(moments[nearest], off_by=nearest - time)
    if element.categories:  # half way from fog to a clear sky is neither
        return moments[nearest]
    return Plan(
        tuple(field for each in weights for field in moments[each].fields),
        lambda on: np.add(*(weight * moments[each].make(on) for each, weight in weights.items())),
    )


def _extreme(element: Element, time: datetime, moments: Moments) -> Plan | None:
    start = time - element.period_hours * HOUR
    within = sorted(each for each in moments if start <= each <= time)
    if len(within) < _FEWEST_FOR_AN_EXTREME or max(np.diff([start, *within, time])) > WIDEST_GAP:
        return None
    extreme = np.max if element.grib and element.grib.statistic == "max" else np.min
    return Plan(
        tuple(field for each in within for field in moments[each].fields),
        lambda footprint: extreme([moments[each].make(footprint) for each in within], axis=0),
    )


def _precipitation(element: Element, time: datetime, totals: list[ModelField]) -> Plan | None:
    """The amount in the element's period, or a probability that grows with it."""
    terms = spanning(time - element.period_hours * HOUR, time, totals)
    if terms is None:
        return None

    def make(footprint: Footprint) -> NDArray:
        amount = np.sum([sign * footprint.read(each) for sign, each in terms], axis=0).clip(0)
        if element.unit == "percent":
            return 100 * (1 - np.exp(-np.sqrt(amount / _LIKELY_MM)))
        return convert(amount, "mm", element.unit)

    return Plan(tuple(each for _, each in terms), make)

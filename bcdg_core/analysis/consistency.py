"""Rules between elements, written once for station columns and grids alike.

Each rule changes one element to agree with others, and does nothing where they are missing.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any, Protocol

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bcdg_core.base.derived import Values, wind_direction
from bcdg_core.base.elements import ELEMENTS, UNLIMITED_CEILING_FT, Element

# (local standard hour at which the period ends, its length in hours)
DAYTIME = (19, 12)
NIGHT = (8, 13)


class Other(Protocol):
    """An element that a rule defers to, at the same places as the values being mended."""

    def at(self, hours: int) -> Values | None:
        """Its values this many hours after the valid time, if there are any."""

    def local_hour(self) -> NDArray[np.int8]:
        """The valid time's hour in each place's local standard time."""


class OtherField(Other, Protocol):
    def height_m(self) -> Values: ...


@dataclass(frozen=True)
class Rule:
    name: str
    element: str
    defers_to: tuple[str, ...]
    mend: Callable[..., Values]  # takes the values, then an `Other` for each of `defers_to`
    # Some mend only what the analysis adds, and leave reports as they are. One is the other way.
    on_stations: bool = True
    on_grids: bool = True


def time_zone(lon: NDArray) -> NDArray[np.int8]:
    """Hours ahead of UTC, in zones 15 degrees wide."""
    return np.rint(lon / 15).astype(np.int8)


def hours_to_end(period: tuple[int, int], local_hour: Any) -> Any:
    """From a local hour to the nearest end of the daytime or the night, which may be past."""
    return (period[0] + 12 - local_hour) % 24 - 12


def count_changes(before: Values, after: Values) -> int:
    return int(np.count_nonzero((after < before) | (after > before)))


def _raised(values: Values, floor: Values | None, where: NDArray | None = None) -> Values:
    return values if floor is None else _replaced(values, floor, floor > values, where)


def _lowered(values: Values, cap: Values | None, where: NDArray | None = None) -> Values:
    return values if cap is None else _replaced(values, cap, cap < values, where)


def _replaced(values: Values, bound: Values, beyond: NDArray, where: NDArray | None) -> Values:
    """Few values break a rule, and for few this is several times quicker than `np.where`."""
    if not (broken := beyond if where is None else beyond & where).any():
        return values
    values = values.copy()
    np.copyto(values, bound, where=broken)
    return values


def _at_most(values: Values, other: Other) -> Values:
    return _lowered(values, other.at(0))


def _at_least(values: Values, other: Other) -> Values:
    return _raised(values, other.at(0))


def _within_the_rest(values: Values, *others: Other) -> Values:
    taken = [share for other in others if (share := other.at(0)) is not None]
    return _lowered(values, 100 - sum(taken[1:], taken[0])) if taken else values


def _beyond_temperatures(
    values: Values, other: Other, *, period: tuple[int, int], bound: Callable[..., Values]
) -> Values:
    """Bound by each temperature of the local period whose end is nearest the valid time."""
    end, length = hours_to_end(period, other.local_hour()), period[1]
    for hours in range(int(end.min()) - length, int(end.max()) + 1):
        temperature = other.at(hours)
        if temperature is not None:
            values = bound(values, temperature, (end >= hours) & (end <= hours + length))
    return values


def _between_largest_and_sum(values: Values, other: Other, *, ends: range) -> Values:
    parts = [part for hours in ends if (part := other.at(hours)) is not None]
    values = reduce(_raised, parts, values)
    return _lowered(values, reduce(np.add, parts)) if len(parts) == len(ends) else values


def _sum_of_parts(values: Values, other: Other, *, ends: range) -> Values:
    parts = [part for hours in ends if (part := other.at(hours)) is not None]
    values = _between_largest_and_sum(values, other, ends=ends)
    return _raised(values, reduce(np.add, parts)) if len(parts) == len(ends) else values


_IN_CLOUD_BELOW_FT, _MOST_VISIBLE_IN_CLOUD_MI = 50.0, 0.5


def _covering_a_ceiling(values: Values, ceiling: Other) -> Values:
    """A ceiling is by definition cloud over more than half of the sky, and in cloud over all.

    A cover below five eighths is squeezed into what lies between, so that no flat patch forms.
    """
    if (feet := ceiling.at(0)) is None:
        return values
    least = np.where(feet < _IN_CLOUD_BELOW_FT, 100, 51 + values / 5)
    return _raised(values, least, feet < UNLIMITED_CEILING_FT)


def _low_in_cloud(values: Values, ceiling: Other) -> Values:
    if (feet := ceiling.at(0)) is None:
        return values
    most = np.broadcast_to(np.float32(_MOST_VISIBLE_IN_CLOUD_MI), values.shape)
    return _lowered(values, most, feet < _IN_CLOUD_BELOW_FT)


def _on_its_side_of_even(chance: Values, source: Other, *, limit: float) -> Values:
    """The chance of a value below a limit is 50% or more just where the grid's value is below."""
    if (values := source.at(0)) is None:
        return chance
    even = np.full_like(chance, 50)
    return _lowered(_raised(chance, even, values < limit), even - 1, values >= limit)


# Temperatures in °F over which a share goes from 0 to 1.
_CAN_RAIN_F, _MUST_SNOW_F, _CAN_SNOW_F = (27.0, 35.0), (35.0, 31.0), (42.0, 36.0)
# The depth of snow over that of its water: at these temperatures, as a rule, and at the most.
_SNOW_RATIO_F, _SNOW_RATIOS = (10.0, 28.0, 33.0), (18.0, 12.0, 8.0)
_USUAL_SNOW_RATIO, _POWDER_RATIO = 13.0, 30.0


def _ramp(values: Values, ends: tuple[float, float]) -> Values:
    return ((values - ends[0]) / (ends[1] - ends[0])).clip(0, 1)


def _no_rain_in_frost(values: Values, temp: Other) -> Values:
    """What then falls and is not freezing is snow. The next rule gives freezing its share back."""
    degrees = temp.at(0)
    return values if degrees is None else _raised(values, 100 - 100 * _ramp(degrees, _CAN_RAIN_F))


def _what_falls_as_snow(
    values: Values, qpf06: Other, qpf12: Other, temp: Other, prob_snow: Other
) -> Values:
    """At least the water that must fall as snow makes, and at most what all that can would make."""
    least, most, hours_known = np.zeros_like(values), np.zeros_like(values), 0
    for start, end, water in _periods_of_the_day(qpf06, qpf12):
        degrees, chance = _during(temp, start, end), _during(prob_snow, start, end)
        must = 0 if degrees is None else _ramp(degrees, _MUST_SNOW_F) * _snow_ratio(degrees)
        can = 1 if degrees is None else _ramp(degrees, _CAN_SNOW_F)
        least += water * (must if chance is None else must * chance / 100)
        most += water * (can if chance is None else can * (chance > 0))
        hours_known += end - start
    values = _raised(values, least)
    return _lowered(values, most * _POWDER_RATIO) if hours_known == 24 else values


def _snow_ratio(degrees: Values) -> Values:
    """Straight between the three. `np.interp` takes twenty times as long."""
    (cold, frost, thaw), (dry, usual, wet) = _SNOW_RATIO_F, _SNOW_RATIOS
    colder, warmer = _ramp(degrees, (frost, cold)), _ramp(degrees, (frost, thaw))
    return usual + (dry - usual) * colder + (wet - usual) * warmer


def _enough_for_the_snow(
    values: Values, snow: Other, amount: Other, chance: Other, *, hours: int
) -> Values:
    """MOS often forecasts light snow with no amount. The water that the day's snow lacks is added,
    mostly to the periods in which precipitation is likeliest."""

    def known(other: Other, later: int) -> Values:
        return np.nan_to_num(other.at(later))  # type: ignore[arg-type]

    added = np.zeros_like(values)
    for end in range(0, 24, hours):
        day = range(end, end - 24, -hours)
        lacking = known(snow, end) / _USUAL_SNOW_RATIO - sum(known(amount, each) for each in day)
        odds = {each: (known(chance, each) + 1) ** 2 for each in day}
        added = np.maximum(added, lacking * odds[0] / sum(odds.values()))
    return values + added


def _periods_of_the_day(qpf06: Other, qpf12: Other) -> Iterator[tuple[int, int, Values]]:
    """The start and end, in hours after the valid time, and the amount of each known period."""
    for end in (-12, 0):
        first, second = qpf06.at(end - 6), qpf06.at(end)
        if (first is None or second is None) and (whole := qpf12.at(end)) is not None:
            yield end - 12, end, whole
            continue
        halves = (end - 12, end - 6, first), (end - 6, end, second)
        yield from ((start, stop, water) for start, stop, water in halves if water is not None)


def _during(other: Other, start: int, end: int) -> Values | None:
    """The value in the middle of a period, or failing that the mean of those at its ends."""
    if (middle := other.at((start + end) // 2)) is not None:
        return middle
    ends = [values for values in (other.at(start), other.at(end)) if values is not None]
    return np.mean(ends, axis=0) if ends else None


# The mean temperature of the air between the ground and sea level lies within these, in K.
_COLUMN_K = (220.0, 330.0)
_GRAVITY_OVER_GAS_CONSTANT = 0.034163  # K per m


def _under_a_column_of_air(values: Values, sea_level: OtherField) -> Values:
    """The hypsometric equation. At sea level the two pressures are the same."""
    if (pressure := sea_level.at(0)) is None:
        return values
    scaled_height = sea_level.height_m() * np.float32(_GRAVITY_OVER_GAS_CONSTANT)
    cold, warm = (pressure * np.exp(-scaled_height / np.float32(kelvin)) for kelvin in _COLUMN_K)
    return _lowered(_raised(values, np.minimum(cold, warm)), np.maximum(cold, warm))


def _of_parts(name: str, part: str, mend: Callable[..., Values], rule: str) -> Rule:
    whole, step = (ELEMENTS[each].period_hours for each in (name, part))
    return Rule(f"{name}_{rule}", name, (part,), partial(mend, ends=range(step - whole, 1, step)))


def _for_snow(amount: str, chance: str) -> Rule:
    mend = partial(_enough_for_the_snow, hours=ELEMENTS[amount].period_hours)
    others = ("snow24", amount, chance)
    return Rule(f"{amount}_enough_for_snow", amount, others, mend, on_grids=False)


def _of_chance(element: Element) -> Rule:
    source, limit = element.chance_of or ("", 0)
    mend = partial(_on_its_side_of_even, limit=limit)
    return Rule(f"{element.name}_fits_{source}", element.name, (source,), mend, on_stations=False)


# An element's rules stand after those of the elements it defers to.
RULES = (
    Rule("dewpoint_at_most_temp", "dewpoint", ("temp",), _at_most),
    Rule(
        "max_temp_at_least_temp",
        "max_temp",
        ("temp",),
        partial(_beyond_temperatures, period=DAYTIME, bound=_raised),
    ),
    Rule(
        "min_temp_at_most_temp",
        "min_temp",
        ("temp",),
        partial(_beyond_temperatures, period=NIGHT, bound=_lowered),
    ),
    Rule("min_temp_at_most_max", "min_temp", ("max_temp",), _at_most),
    Rule("gust_at_least_speed", "wind_gust", ("wind_speed",), _at_least),
    Rule("sky_covers_a_ceiling", "sky_cover", ("ceiling",), _covering_a_ceiling, on_stations=False),
    Rule("visibility_low_in_cloud", "visibility", ("ceiling",), _low_in_cloud, on_stations=False),
    Rule(
        "surface_fits_sea_level_pressure",
        "surface_pressure",
        ("sea_level_pressure",),
        _under_a_column_of_air,
        on_stations=False,
    ),
    *(_of_chance(element) for element in ELEMENTS.values() if element.chance_of),
    _of_parts("pop06", "pop01", _between_largest_and_sum, "fits_hours"),
    _of_parts("pop12", "pop06", _between_largest_and_sum, "fits_halves"),
    _for_snow("qpf06", "pop06"),
    _for_snow("qpf12", "pop12"),
    _of_parts("qpf12", "qpf06", _sum_of_parts, "is_sum_of_halves"),
    Rule("convection_at_least_lightning", "convection01", ("lightning01",), _at_least),
    _of_parts("thunder06", "thunder03", _between_largest_and_sum, "fits_halves"),
    _of_parts("thunder12", "thunder06", _between_largest_and_sum, "fits_halves"),
    Rule("no_rain_in_frost", "prob_snow", ("temp",), _no_rain_in_frost, on_stations=False),
    Rule("snow_and_freezing_within_100", "prob_snow", ("prob_freezing",), _within_the_rest),
    Rule(
        "snow_fits_amount_and_type",
        "snow24",
        ("qpf06", "qpf12", "temp", "prob_snow"),
        _what_falls_as_snow,
        on_stations=False,
    ),
    Rule("snow12_within_100", "prob_snow12", ("prob_freezing12",), _within_the_rest),
    Rule(
        "rain_snow12_within_100",
        "prob_rain_snow12",
        ("prob_freezing12", "prob_snow12"),
        _within_the_rest,
    ),
)


_HOURS_PER_STATION = 1 << 32  # keeps the stations apart in a key of station and hour
_WIND = [ELEMENTS[name].column for name in ("wind_u", "wind_v", "wind_speed")]


def make_consistent(points: pd.DataFrame) -> tuple[pd.DataFrame, dict[str, int]]:
    """Points, valid at whole hours, that obey every rule; and how many values each rule changed.

    A station's elements may be spread over several rows. Directions are made anew from u and v.
    An element E that changes gains the column `E_rule_change`: what was added to each value.
    """
    given, points = points, points.copy(deep=False)
    counts = {"within_limits": 0}
    for element in ELEMENTS.values():  # adjusted and made-up points are computed values
        if element.column in points:
            values = points[element.column].to_numpy(float)
            points[element.column] = clipped = element.clip(values)
            counts["within_limits"] += count_changes(values, clipped)

    hours = points["time"].to_numpy("datetime64[h]").astype(np.int64)
    keys = pd.factorize(points["station"])[0] * _HOURS_PER_STATION + hours
    local_hours = ((hours + time_zone(points["lon"].to_numpy())) % 24).astype(np.int8)
    for rule in RULES:
        column, *deferred_to = (ELEMENTS[name].column for name in (rule.element, *rule.defers_to))
        if rule.on_stations and {column, *deferred_to} <= set(points):
            known = (pd.Series(points[other].to_numpy(), keys).dropna() for other in deferred_to)
            others = (_OtherColumn(k[~k.index.duplicated()], keys, local_hours) for k in known)
            values = points[column].to_numpy()
            points[column] = mended = rule.mend(values, *others)
            counts[rule.name] = count_changes(values.round(6), mended.round(6))

    for element in (element for element in ELEMENTS.values() if element.column in points):
        change = (points[element.column] - given[element.column]).round(3)
        if change.any():
            points[f"{element.name}_rule_change"] = change.mask(change == 0)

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


def rules_for(name: str) -> list[Rule]:
    return [rule for rule in RULES if rule.element == name and rule.on_grids]


def needs(name: str) -> tuple[str, ...]:
    """Every analysed element that shapes an element, each after those it defers to."""
    found: list[str] = []
    for source in ELEMENTS[name].sources if name in ELEMENTS else (name,):
        for rule in rules_for(source):
            found += (need for other in rule.defers_to for need in needs(other))
        found.append(source)
    return tuple(dict.fromkeys(found))


def related(name: str) -> frozenset[str]:
    """The elements that rules and formulas tie to this one, however indirectly, and itself."""
    found, shaping = {name}, set(needs(name))
    published = [other for other, element in ELEMENTS.items() if element.products]
    while more := {other for other in published if shaping.intersection(needs(other))} - found:
        found |= more
        shaping.update(*map(needs, more))
    return frozenset(found)

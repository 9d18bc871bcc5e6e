"""The rules, written once for station columns and grids alike.

Each rule changes one element to agree with another. Wherever either is missing it does nothing.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

Values = NDArray[np.floating]

# (local standard hour at which the period ends, its length in hours)
DAYTIME = (19, 12)
NIGHT = (8, 13)

# These leave out the reports that the other element's analysis did not use.
FOLLOWS = {"wind_gust": "wind_speed", "wind_u": "wind_speed", "wind_v": "wind_speed"}


class Other(Protocol):
    """The element that a rule defers to, at the same places as the values being mended."""

    def at(self, hours: int) -> Values | None:
        """Its values this many hours after the valid time, if there are any."""

    def local_hour(self) -> NDArray[np.int8]:
        """The valid time's hour in each place's local standard time."""


@dataclass(frozen=True)
class Rule:
    name: str
    element: str
    defers_to: str
    mend: Callable[[Values, Other], Values]


def time_zone(lon: NDArray) -> NDArray[np.int8]:
    """Hours ahead of UTC, in zones 15 degrees wide."""
    return np.rint(lon / 15).astype(np.int8)


def count_changes(before: Values, after: Values) -> int:
    return int(np.count_nonzero((after < before) | (after > before)))


def _raised(values: Values, floor: Values | None, where: NDArray | bool = True) -> Values:
    return values if floor is None else np.where((floor > values) & where, floor, values)


def _lowered(values: Values, cap: Values | None, where: NDArray | bool = True) -> Values:
    return values if cap is None else np.where((cap < values) & where, cap, values)


def _at_most(values: Values, other: Other) -> Values:
    return _lowered(values, other.at(0))


def _at_least(values: Values, other: Other) -> Values:
    return _raised(values, other.at(0))


def _within_the_rest(values: Values, other: Other) -> Values:
    taken = other.at(0)
    return values if taken is None else _lowered(values, 100 - taken)


def _beyond_temperatures(
    values: Values, other: Other, *, period: tuple[int, int], bound: Callable[..., Values]
) -> Values:
    """Bound by each temperature of the local period whose end is nearest the valid time."""
    last_hour, length = period
    end = (last_hour + 12 - other.local_hour()) % 24 - 12
    for hours in range(int(end.min()) - length, int(end.max()) + 1):
        temperature = other.at(hours)
        if temperature is not None:
            values = bound(values, temperature, (end >= hours) & (end <= hours + length))
    return values


def _between_larger_and_sum(values: Values, other: Other, *, half: int) -> Values:
    first, second = other.at(-half), other.at(0)
    values = _raised(_raised(values, first), second)
    return values if first is None or second is None else _lowered(values, first + second)


def _sum_of_halves(values: Values, other: Other, *, half: int) -> Values:
    first, second = other.at(-half), other.at(0)
    values = _between_larger_and_sum(values, other, half=half)
    return values if first is None or second is None else _raised(values, first + second)


# An element's rule stands after that of the element it defers to.
RULES = (
    Rule("dewpoint_at_most_temp", "dewpoint", "temp", _at_most),
    Rule(
        "max_temp_at_least_temp",
        "max_temp",
        "temp",
        partial(_beyond_temperatures, period=DAYTIME, bound=_raised),
    ),
    Rule(
        "min_temp_at_most_temp",
        "min_temp",
        "temp",
        partial(_beyond_temperatures, period=NIGHT, bound=_lowered),
    ),
    Rule("gust_at_least_speed", "wind_gust", "wind_speed", _at_least),
    Rule("pop12_fits_halves", "pop12", "pop06", partial(_between_larger_and_sum, half=6)),
    Rule("qpf12_is_sum_of_halves", "qpf12", "qpf06", partial(_sum_of_halves, half=6)),
    Rule(
        "thunder06_fits_halves", "thunder06", "thunder03", partial(_between_larger_and_sum, half=3)
    ),
    Rule(
        "thunder12_fits_halves", "thunder12", "thunder06", partial(_between_larger_and_sum, half=6)
    ),
    Rule("snow_and_freezing_within_100", "prob_snow", "prob_freezing", _within_the_rest),
)

"""A model's precipitation over a period, from totals that count from wherever they do."""

from collections.abc import Iterable
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from itertools import pairwise

import numpy as np

from bcdg_core.base.times import HOUR
from bcdg_core.io.model.variables import NEVER, ModelField

_MIDNIGHT = datetime(1970, 1, 1, tzinfo=UTC)
_AROUND = 24 * HOUR  # a period, within which the totals show how they count
_NOISE_MM, _NOISE_SHARE = 0.05, 0.002  # by which packing makes a running total fall
_TELLING_RISES = 3  # that overrule what a maker usually does

Terms = list[tuple[int, ModelField]]


def spanning(start: datetime, end: datetime, totals: Iterable[ModelField]) -> Terms | None:
    """The fewest totals that, added or taken away, cover the period."""
    steps: dict[datetime, list[tuple[datetime, int, ModelField]]] = {}
    for first, last, total in _periods(totals, start - _AROUND, end + _AROUND):
        steps.setdefault(first, []).append((last, 1, total))
        steps.setdefault(last, []).append((first, -1, total))
    ways: dict[datetime, Terms] = {start: []}
    reached = [start]
    for time in reached:
        for other, sign, total in steps.get(time, ()):
            if other not in ways:
                ways[other] = [*ways[time], (sign, total)]
                reached.append(other)
    return ways.get(end)


def _periods(
    totals: Iterable[ModelField], earliest: datetime, latest: datetime
) -> list[tuple[datetime, datetime, ModelField]]:
    """From when to when each total counts. Where no file says, the values do: a running total
    falls nowhere until it starts again, and amounts by the hour rise and fall."""
    stated, unstated = [], []
    for each in totals:
        if each.valid and each.restarts is None:
            stated.append((each.valid - each.period, each.valid, each))
        elif each.valid and earliest <= each.valid <= latest:
            unstated.append((each.cycle or _MIDNIGHT, each.valid, each))
    unstated.sort(key=lambda each: each[:2])
    usual = min((each.restarts or () for *_, each in unstated), key=len, default=())
    for hours in (*usual, NEVER, 24, 12, 6, 3):
        counted = [
            (_restart(origin, end, hours * HOUR), end, each) for origin, end, each in unstated
        ]
        rises = 0
        for (start, end, before), (later_start, later_end, after) in pairwise(counted):
            if start == later_start and before.cycle == after.cycle and end < later_end:
                if (trend := _trend(before, after)) < 0:
                    break
                rises += trend
        else:
            if hours in usual or rises >= _TELLING_RISES:
                return stated + counted
    return stated + [(end - HOUR, end, each) for _, end, each in unstated]


def _restart(origin: datetime, end: datetime, bucket: timedelta) -> datetime:
    """The last one before the end."""
    return origin + max((end - origin - timedelta(seconds=1)) // bucket, 0) * bucket


@lru_cache(maxsize=4096)  # each valid time and element asks about the same pairs
def _trend(before: ModelField, after: ModelField) -> int:
    """-1 if the values fall anywhere, or else 1 if they rise where it was wet already."""
    first, second = before.read(), after.read()
    noise = _NOISE_MM + _NOISE_SHARE * np.nan_to_num(first).max()
    if (second < first - noise).any():
        return -1
    return int(((second > first + noise) & (first > noise)).any())

"""A model's precipitation over a period, from totals that count from wherever they do."""

from datetime import UTC, datetime, timedelta
from functools import lru_cache
from itertools import pairwise

import numpy as np

from bcdg_core.base.times import HOUR
from bcdg_core.io.model.variables import BUCKETS, ModelField

_MIDNIGHT = datetime(1970, 1, 1, tzinfo=UTC)
_AROUND = 24 * HOUR  # a period, within which the totals show how they count
_NOISE_MM, _NOISE_SHARE = 0.05, 0.002  # by which packing makes a running total fall
_TELLING_RISES = 3  # that overrule what a maker usually does

Terms = list[tuple[int, ModelField]]


def spanning(start: datetime, end: datetime, totals: list[ModelField]) -> Terms | None:
    """The fewest totals that, added or taken away, cover the period."""
    steps: dict[datetime, list[tuple[datetime, int, ModelField]]] = {}
    periods = [(f.valid - f.period, f.valid, f) for f in totals if f.valid and f.restarts is None]
    near = [f for f in totals if f.valid and start - _AROUND <= f.valid <= end + _AROUND]
    for usual in dict.fromkeys(each.restarts for each in near):
        if usual is not None:
            periods += _periods([each for each in near if each.restarts == usual], usual)
    for first, last, total in periods:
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
    totals: list[ModelField], usual: tuple[int, ...]
) -> list[tuple[datetime, datetime, ModelField]]:
    """From when to when each total counts. No file says, so the values do: a running total falls
    nowhere until it starts again, and amounts by the hour rise and fall."""
    series = [(each.cycle or _MIDNIGHT, each.valid, each) for each in totals if each.valid]
    series.sort(key=lambda each: each[:2])
    for hours in (*usual, *BUCKETS):
        counted = [(_restart(cycle, end, hours * HOUR), end, each) for cycle, end, each in series]
        rises = 0
        for (start, end, before), (later_start, later_end, after) in pairwise(counted):
            if start == later_start and before.cycle == after.cycle and end < later_end:
                if (trend := _trend(before, after)) < 0:
                    break
                rises += trend
        else:
            if hours in usual or rises >= _TELLING_RISES:
                return counted
    return [(end - HOUR, end, each) for _, end, each in series]


def _restart(cycle: datetime, end: datetime, bucket: timedelta) -> datetime:
    """The last one before the end. Days count from midnight, and other buckets from the cycle."""
    origin = _MIDNIGHT if bucket == 24 * HOUR else cycle
    return max(origin + (end - origin - timedelta(seconds=1)) // bucket * bucket, cycle)


@lru_cache(maxsize=4096)  # each valid time and element asks about the same pairs
def _trend(before: ModelField, after: ModelField) -> int:
    """-1 if the values fall anywhere, or else 1 if they rise where it was wet already."""
    first, second = before.read(), after.read()
    noise = _NOISE_MM + _NOISE_SHARE * np.nan_to_num(first).max()
    if (second < first - noise).any():
        return -1
    return int(((second > first + noise) & (first > noise)).any())

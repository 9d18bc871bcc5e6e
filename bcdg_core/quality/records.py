"""What a station's past departures say of it: its usual departure, its exposure and its noise."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bcdg_core.quality.history import HOURS, Readings

RECENT_HOURS = 48
_PRIOR_READINGS = 2  # a few readings may be the day's weather, so they count only in part
_TIMELY_READINGS = 5  # with fewer at a time of day, the other hours help out
_PRIOR_WIND_KT = 8.0


@dataclass(frozen=True)
class Record:
    """For each station. NaN where it has no readings."""

    usual: NDArray  # its departure; of a wind, the share of the witnesses' that it reads
    noise: NDArray  # the standard deviation about that, in the element's unit
    confidence: NDArray  # from 0 to 1: how far `usual` can be believed


def telling_ages() -> list[int]:
    """The hours that a run reads: the last two days, and this time of day on earlier ones."""
    ages = np.arange(HOURS + 1)
    return ages[(ages < RECENT_HOURS) | near_time_of_day(ages, 0)].tolist()


def near_time_of_day(ages: NDArray, lead: int) -> NDArray[np.bool_]:
    """Within an hour of the time of day `lead` hours after the history's time."""
    return (ages + lead + 1) % 24 <= 2


def offset_record(readings: Readings, lead: int = 0) -> Record:
    """At one time of day. Where that has few readings, the last day's stand in."""
    timely = readings.during(near_time_of_day(readings.ages, lead)).departure
    last_day = readings.during(readings.ages <= 24).departure
    (own, count), (daily, daily_count) = median_and_count(timely), median_and_count(last_day)
    part = np.where(daily_count > 0, np.minimum(count / _TIMELY_READINGS, 1), 1)
    usual = part * np.nan_to_num(own) + (1 - part) * np.nan_to_num(daily)
    usual[count + daily_count == 0] = np.nan

    sample = np.vstack([timely, np.where(count < _TIMELY_READINGS, last_day, np.nan)])
    noise, evidence = 1.48 * median_and_count(np.abs(sample - usual))[0], count + daily_count / 3
    return Record(usual, noise, evidence / (evidence + _PRIOR_READINGS))


def exposure_record(readings: Readings) -> Record:
    """Windy hours tell most, and so the sums are compared."""
    known = ~np.isnan(readings.departure)
    value, expected = (np.where(known, each, 0) for each in (readings.value, readings.expected))
    due = expected.sum(axis=0, dtype=float)
    exposure = value.sum(axis=0, dtype=float) / np.where(due > 0, due, np.nan)
    misses = np.abs(value - exposure * expected).sum(axis=0) / np.maximum(known.sum(axis=0), 1)
    return Record(exposure, 1.25 * misses, due / (due + _PRIOR_WIND_KT))


def median_and_count(values: NDArray) -> tuple[NDArray, NDArray]:
    """Of each column's numbers. NumPy's nanmedian is slow on many short columns, and warns."""
    count = np.count_nonzero(~np.isnan(values), axis=0)
    if not len(values):
        return np.full(len(count), np.nan), count
    middle = np.stack([(count - 1) // 2, count // 2], axis=1)
    ordered = np.sort(np.ascontiguousarray(values.T), axis=1)
    return np.take_along_axis(ordered, middle, axis=1).mean(axis=1, dtype=float), count

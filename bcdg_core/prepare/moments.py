"""Which times a table of reports is about, when nobody has said."""

from datetime import datetime, timedelta

import pandas as pd

from bcdg_core.elements import Element
from bcdg_core.times import iso, this_hour

_HOUR, _DAY = timedelta(hours=1), timedelta(days=1)
# A time with fewer stations than this share of the fullest one's holds only stragglers.
_STRAGGLERS = 0.25


def reach(element: Element, window: timedelta) -> timedelta:
    """How far from a time an observation may be. Daily values are read at all hours of the day."""
    daily = element.name in ("max_temp", "min_temp") or element.period_hours >= 24
    return _DAY / 2 if daily else window


def main_times(reports: pd.DataFrame, within: timedelta) -> list[datetime]:
    """The times of observations that are worth an analysis, in order."""
    times = reports["time"].dropna()
    if times.empty:
        return [this_hour()]
    if times.min() == times.max():
        return [_on_the_hour(times.iloc[0], within)]

    period = _DAY if within > _HOUR else _HOUR
    commonest = times.mode().iloc[0]
    if period == _DAY and times.max() - times.min() < _DAY:
        return [min(max(commonest, times.max() - within), times.min() + within)]
    hour = commonest.round("h")
    by_hour, by_own_clock = (_stations(reports, a, period, within) for a in (hour, commonest))
    # Some networks report at half past, and never near the hour.
    counts = by_hour if 2 * by_hour.sum() >= by_own_clock.sum() else by_own_clock
    early, late = times.quantile([0.05, 0.95], interpolation="nearest")
    if late - early < period:
        return [counts.idxmax()]
    return list(counts.index[counts >= _STRAGGLERS * counts.max()])


def describe(times: list[datetime]) -> str:
    if len(times) > 3:
        return f"{len(times)} times from {iso(times[0])} to {iso(times[-1])}"
    return " and ".join(map(iso, times))


def _on_the_hour(time: pd.Timestamp, within: timedelta) -> datetime:
    return time.round("h") if abs(time.round("h") - time) <= within < _HOUR else time


def _stations(
    reports: pd.DataFrame, anchor: pd.Timestamp, period: timedelta, within: timedelta
) -> pd.Series:
    """How many stations report near each time that is a whole number of periods from `anchor`."""
    nearest = anchor + (reports["time"] - anchor).dt.round(pd.Timedelta(period))
    near = (reports["time"] - nearest).abs() <= within
    return reports["station"][near].groupby(nearest[near]).nunique()

"""What a station's past departures say of it: its usual departure, and whether its sensor failed.

A failure is a change in the series of departures. Weather can look like one for a while, so it must
last, must stand out from the station's own noise, and must not be shared by its neighbours. It
holds only while the latest reading bears it out, which lets a mended sensor back in at once.
"""

from datetime import datetime
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.spatial import KDTree

from bcdg_core.base.elements import Element
from bcdg_core.quality.departures import BY_OFFSET, median_of
from bcdg_core.quality.evidence import FREEZING_F
from bcdg_core.quality.history import HOURS, Readings
from bcdg_core.quality.verdicts import Fault

_RECENT_HOURS = 48
_MIDDAY, _NIGHT, _DAYLIGHT = (10, 16), (0, 6), (7, 18)  # hours by the sun
_PRIOR_READINGS = 2  # a few readings may be the day's weather, so they count only in part
_SIGMAS_PER_MEDIAN = 1.48  # of the sizes of normal errors

LASTING = 6  # readings
_STUCK_EVIDENCE, _BLOWING_KT = 40.0, 7.0
_SHIFT_NOISES, _LEAST_NOISE_F = 4.0, 1.0
_ROOM_F = (57.0, 92.0)
_NEIGHBOURS = 4


class Record(NamedTuple):
    """For each station, at one time of day. NaN where it has no readings."""

    usual: NDArray  # its departure
    instrument: NDArray  # what of that an instrument can cause; of a wind, the share that it reads
    weather: NDArray  # what only its site can cause, such as colder nights; 0 if that is not known
    noise: NDArray  # the standard deviation about the usual departure
    confidence: NDArray  # from 0 to 1, by the number of readings


def telling_ages() -> list[int]:
    """The hours that a run reads: the last two days, and this time of day on earlier ones."""
    ages = np.arange(HOURS + 1)
    return ages[(ages < _RECENT_HOURS) | near_time_of_day(ages, 0)].tolist()


def near_time_of_day(ages: NDArray, lead: int) -> NDArray[np.bool_]:
    """Within an hour of the time of day `lead` hours after the history's time."""
    return (ages + lead + 1) % 24 <= 2


def record_of(
    element: Element, past: Readings, places: pd.DataFrame, time: datetime, lead: int = 0
) -> Record:
    """For `lead` hours after the history's `time`. At a new time of day, all hours stand in."""
    timely = near_time_of_day(past.ages, lead)
    usual, known = median_of(past.departure[timely], 0), ~np.isnan(past.departure)
    if element not in BY_OFFSET:  # windy hours tell most, and so the sums are compared
        value, expected = (np.where(known, each, 0) for each in (past.value, past.expected))
        exposure = value.sum(axis=0) / np.where(expected.any(axis=0), expected.sum(axis=0), np.nan)
        count = known.sum(axis=0)
        noise = 1.25 * np.abs(value - exposure * expected).sum(axis=0) / np.maximum(count, 1)
        return Record(usual, exposure, np.zeros(len(usual)), noise, _confidence(count))

    count, hours = known[timely].sum(axis=0), timely | (past.ages <= 24)
    sample = np.where(timely[hours, None] | (count < LASTING), past.departure[hours], np.nan)
    overall, readings = median_of(sample, 0), (~np.isnan(sample)).sum(axis=0)
    usual = np.where(count >= _PRIOR_READINGS, usual, overall)
    noise = _SIGMAS_PER_MEDIAN * median_of(np.abs(sample - overall), 0)
    day, night = day_and_night(past, places, time)
    steady = np.median([day, night, np.zeros(len(day))], axis=0)
    weather = np.nan_to_num(usual - steady)
    if element.warms_in_sun:
        in_sun = _is_within(_solar_hours(np.array([-lead]), places, time)[0], _DAYLIGHT)
        weather[in_sun & (weather > 0)] = 0
    return Record(usual, usual - weather, weather, noise, _confidence(readings))


def frost_detail(record: Record, scatter: float) -> NDArray:
    """From 0 to 1, as a site is usually colder than its region, which no instrument explains."""
    return (-record.weather / scatter - 1).clip(0, 1)


def day_and_night(past: Readings, places: pd.DataFrame, time: datetime) -> list[NDArray]:
    """Each station's usual departure around noon, and before dawn."""
    hours, known = _solar_hours(past.ages, places, time), ~np.isnan(past.departure)
    parts = (known & _is_within(hours, part) for part in (_MIDDAY, _NIGHT))
    return [
        _median_when(part & (part.sum(axis=0) > _PRIOR_READINGS), past.departure) for part in parts
    ]


def _median_when(hours: NDArray[np.bool_], values: NDArray) -> NDArray:
    return median_of(np.where(hours, values, np.nan), 0)


def _solar_hours(ages: NDArray, places: pd.DataFrame, time: datetime) -> NDArray:
    ahead = np.rint(places["lon"].to_numpy(float) / 15).astype(np.int16)
    return ((time.hour - ages).astype(np.int16)[:, None] + ahead) % 24


def _is_within(hours: NDArray, part: tuple[int, int]) -> NDArray[np.bool_]:
    return (hours >= part[0]) & (hours < part[1])


def _confidence(readings: NDArray) -> NDArray:
    return readings / (readings + _PRIOR_READINGS)


def failed_sensors(
    element: Element, past: Readings, places: pd.DataFrame
) -> tuple[NDArray, NDArray]:
    """For each station, its sensor's `Fault` or None, and how many hours ago that began."""
    faults, ages = np.full(len(places), None), np.zeros(len(places), np.int64)
    if len(past.ages) < LASTING:
        return faults, ages
    found = [_stuck(element, past)]
    if element in BY_OFFSET:
        found.append(_shifted(past, places))
    if element.warms_in_sun:
        found.append(_indoor(past, places))
    for fault, rows, run in reversed(found):
        faults[rows], ages[rows] = fault, past.ages[run.argmax(axis=0)]
    return faults, ages


# The fault, the stations, and [hour, station] while it held
Failure = tuple[Fault | NDArray, NDArray, NDArray]


def _stuck(element: Element, past: Readings) -> Failure:
    """The same value while the weather around changed."""
    rows = np.flatnonzero(_range(past.value[-LASTING:]) == 0)
    past = past.at(rows)
    value = _latest(past.value)
    run = _unbroken(past.value == value, past.value)
    around, count = np.where(run, past.expected, np.nan), run.sum(axis=0)
    moved = _range(around) / past.spread
    # A repeat says more of a sensor that reads tenths than of one that reads whole degrees.
    steps = np.where(run[1:], np.nan, np.diff(past.value, axis=0))
    repeats = ((steps == 0).sum(axis=0) + 1) / ((~np.isnan(steps)).sum(axis=0) + 3)
    evidence = moved * (count - 1) * -np.log(repeats)
    if element in BY_OFFSET:  # melting snow and freezing rain hold the air at freezing point
        stuck = evidence >= _STUCK_EVIDENCE * np.where(value.round() == FREEZING_F, 3, 1)
    else:  # a sheltered valley is truly calm for hours
        blowing = (around >= _BLOWING_KT * past.spread).sum(axis=0) >= 2 * LASTING
        stuck = np.where(value == 0, blowing, evidence >= _STUCK_EVIDENCE)
    stuck &= count >= LASTING
    return Fault.STUCK, rows[stuck], run[:, stuck]


def _shifted(past: Readings, places: pd.DataFrame) -> Failure:
    """Departures that left their earlier level in one step, or slowly and for more than a day."""
    now, least = _latest(past.departure), _LEAST_NOISE_F * past.spread
    rows = np.flatnonzero(np.abs(now) > _SHIFT_NOISES * least / 2)
    series, ages = past.at(rows), past.ages[:, None]
    departure, known = series.departure, ~np.isnan(series.departure)
    early = known.cumsum(axis=0) <= np.maximum(known.sum(axis=0) // 4, 2 * LASTING)
    before = _median_when(early, departure)
    anomaly = (departure - before) * np.sign(now[rows])
    size = median_of(anomaly[-LASTING:], 0)

    run = _unbroken(anomaly > size / 2, anomaly)
    onset = np.maximum(run.argmax(axis=0), 1), np.arange(len(rows))
    # Where the neighbours change and the station does not, a front has passed it by.
    step = np.diff(series.value, axis=0, prepend=np.nan) * np.sign(now[rows])
    abrupt = np.minimum(step[onset], np.diff(anomaly, axis=0, prepend=np.nan)[onset]) > size / 2
    run = np.where(abrupt, run, _unbroken(anomaly > size / 4, anomaly))
    noise = _SIGMAS_PER_MEDIAN * _median_when(np.where(abrupt, ~run, early), np.abs(anomaly))
    # A sensor that is off still follows its neighbours' weather. A pool of cold air does not.
    wobble = np.nansum(np.where(run[:-1], np.abs(np.diff(anomaly, axis=0)), 0), axis=0)
    failed = (size > _SHIFT_NOISES * np.maximum(noise, least[rows])) & (anomaly[-1] > size / 2)
    failed &= (np.abs(now[rows]) > np.abs(before)) & (wobble < run.sum(axis=0) * size / 8)
    failed &= (run.sum(axis=0) >= LASTING) & ~(run & early).any(axis=0)
    failed &= abrupt | ((ages * run).max(axis=0, initial=0) > 24)
    shared = _around(now, rows[failed], places) / now[rows[failed], None] > 0.5
    failed[failed] = ~shared.any(axis=1)
    faults = np.array([Fault.DRIFTING, Fault.JUMPED])[abrupt.astype(int)]
    return faults[failed], rows[failed], run[:, failed]


def _indoor(past: Readings, places: pd.DataFrame) -> Failure:
    """A room is warm and hardly follows the day. Nor does a coast, but its stations agree."""
    run = _unbroken((past.value > _ROOM_F[0]) & (past.value < _ROOM_F[1]), past.value)
    rows = np.flatnonzero(run.sum(axis=0) >= 24)
    if not len(rows):
        return Fault.INDOOR, rows, run[:, rows]
    recent = past.during(past.ages < _RECENT_HOURS)
    own, outside = _range(recent.value), _range(recent.expected)
    flat = (own < outside / 3) & (outside > 2 * _SHIFT_NOISES * _LEAST_NOISE_F)
    rows = rows[flat[rows] & (median_of(recent.departure[:, rows], 0) > 2 * _LEAST_NOISE_F)]
    rows = rows[_around(flat * 1.0, rows, places).sum(axis=1) < 2]
    return Fault.INDOOR, rows, run[:, rows]


def _range(values: NDArray) -> NDArray:
    return np.fmax.reduce(values, initial=np.nan) - np.fmin.reduce(values, initial=np.nan)


def _latest(values: NDArray) -> NDArray:
    """Each station's newest value of [hour, station]."""
    newest = np.argmax(~np.isnan(values[::-1]), axis=0)
    return values[::-1][newest, np.arange(values.shape[1])]


def _unbroken(holds: NDArray, values: NDArray) -> NDArray[np.bool_]:
    """The latest readings for all of which something holds. A missing one breaks nothing."""
    return holds & ~np.logical_or.accumulate((~holds & ~np.isnan(values))[::-1])[::-1]


def _around(values: NDArray, rows: NDArray, places: pd.DataFrame) -> NDArray:
    """[row, rank]: the values of the nearest other stations."""
    if not len(rows):
        return np.empty((0, _NEIGHBOURS))
    lat, lon = places[["lat", "lon"]].to_numpy(float).T
    where = np.column_stack([lat, lon * np.cos(np.radians(lat.mean()))])
    return np.append(values, 0)[KDTree(where).query(where[rows], _NEIGHBOURS + 1)[1][:, 1:]]

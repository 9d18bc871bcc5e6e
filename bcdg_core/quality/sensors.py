"""Sensors that have failed, as their own readings show: stuck, jumped, drifting or indoors.

Weather can look like each of these for a while. So a fault must last, must stand out from the
station's own noise, and must not be shared by its neighbours. A verdict holds only while the latest
reading bears it out, which lets a mended sensor back in at once.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.spatial import KDTree

from bcdg_core.base.compiled import inlined, kernel
from bcdg_core.base.elements import Element
from bcdg_core.quality.departures import BY_OFFSET
from bcdg_core.quality.history import Readings
from bcdg_core.quality.records import RECENT_HOURS, median_and_count

# Amounts are for each unit of a station's difficulty.
_STUCK_READINGS, _STUCK_WHILE, _STUCK_EVIDENCE = 6, 2.5, 40.0
_CALM_READINGS, _CALM_WHILE_KT = 12, 7.0
_FREEZING_F = 32.0

_LEAST_NOISE_F = {"temp": 0.9, "dewpoint": 1.4}
_SHIFT_NOISES, _LASTING_NOISES = 4.5, 3.8  # a shift that has outlasted a night may be smaller
_TOO_DIFFICULT = 3.5  # in mountains and on remote coasts, weather alone shifts departures for days
_BASELINE_READINGS, _SHIFTED_READINGS = 12, 6
_NIGHT_HOURS, _DRIFT_HOURS = 16, 30

_FEWEST_INDOOR_HOURS = 18
_ROOM_F = (57.0, 92.0)
_NEIGHBOURS, _NEIGHBOUR_DEGREES = 4, 1.2


@dataclass(frozen=True)
class Faults:
    """One entry for each station."""

    verdict: NDArray  # "stuck", "jumped", "drifting", "indoor", or ""
    age: NDArray  # hours since it began

    def note(self, stations: NDArray, verdict: str | NDArray, age: NDArray) -> None:
        self.verdict[stations], self.age[stations] = verdict, age


def find_faults(
    element: Element, readings: Readings, places: pd.DataFrame, reference: NDArray
) -> Faults:
    faults = Faults(np.full(len(places), "", object), np.zeros(len(places), np.int64))
    if len(readings.ages) < _STUCK_READINGS:
        return faults
    if element in BY_OFFSET:
        _note_shifts(faults, element, readings, places, reference)
    if element.name == "temp":
        _note_indoor(faults, readings, places, reference)
    _note_stuck(faults, element, readings)
    return faults


def _latest(values: NDArray) -> NDArray:
    """Each station's newest value of [hour, station]."""
    newest = np.argmax(~np.isnan(values[::-1]), axis=0)
    return values[::-1][newest, np.arange(values.shape[1])]


def _note_stuck(faults: Faults, element: Element, readings: Readings) -> None:
    lately = readings.value[-_STUCK_READINGS:]
    suspects = np.flatnonzero(np.fmax.reduce(lately) == np.fmin.reduce(lately))
    readings = readings.at(suspects)
    value, known = _latest(readings.value), ~np.isnan(readings.value)
    changed = known & (readings.value != value)
    run = known & ~np.logical_or.accumulate(changed[::-1])[::-1]
    around = np.where(run, readings.expected, np.nan)
    moved = (np.fmax.reduce(around) - np.fmin.reduce(around)) / readings.difficulty

    # A repeat says more of a sensor that reads tenths than of one that reads whole degrees.
    steps = np.where(run[1:], np.nan, np.diff(readings.value, axis=0))
    repeats = ((steps == 0).sum(axis=0) + 1) / ((~np.isnan(steps)).sum(axis=0) + 3)
    count = run.sum(axis=0)
    evidence = moved * (count - 1) * -np.log(repeats)
    if element in BY_OFFSET:  # melting snow and freezing rain hold the air at freezing point
        evidence[np.abs(value - _FREEZING_F) < 0.5] /= 3
    stuck = (count >= _STUCK_READINGS) & (moved >= _STUCK_WHILE) & (evidence >= _STUCK_EVIDENCE)
    if element not in BY_OFFSET:  # a sheltered valley is truly calm for hours
        blowing = (around >= _CALM_WHILE_KT * readings.difficulty).sum(axis=0) >= _CALM_READINGS
        stuck = np.where(value == 0, blowing, stuck)
    faults.note(suspects[stuck], "stuck", readings.ages[run.argmax(axis=0)][stuck])


def _note_shifts(
    faults: Faults, element: Element, readings: Readings, places: pd.DataFrame, reference: NDArray
) -> None:
    least_noise, departure = _LEAST_NOISE_F[element.name] * readings.difficulty, readings.departure
    now = _latest(departure)
    least = _LASTING_NOISES * least_noise / 2
    as_before = np.abs(now - median_and_count(departure[: len(departure) // 4])[0]) < least
    suspect = (np.abs(now) > least) & ~as_before & (readings.difficulty < _TOO_DIFFICULT)
    found = {}
    for station in np.flatnonzero(suspect):
        known = np.flatnonzero(~np.isnan(departure[:, station]))
        if len(known) >= _BASELINE_READINGS + _SHIFTED_READINGS:
            series = readings.ages[known], departure[known, station], readings.value[known, station]
            start, abrupt = _shift(*series, least_noise[station])
            if start:
                found[station] = "jumped" if abrupt else "drifting", readings.ages[known[start]]
    shifted = np.array(list(found), np.intp)
    around = _of_neighbours(now, shifted, places) / now[shifted, None]
    shared = (around > 0.5).sum(axis=1) >= 2
    # Near a front, a station departs from the mean of its neighbours and yet agrees with some.
    value = _latest(readings.value)
    apart = np.abs(_of_neighbours(value, shifted, places) - value[shifted, None])
    agreeing = (apart < np.abs(now[shifted, None]) / 4).sum(axis=1)
    young = np.array([age < _NIGHT_HOURS for _, age in found.values()], bool)
    for station in shifted[~shared & (agreeing < np.where(reference[shifted] & young, 1, 2))]:
        faults.note(station, *found[station])


@kernel
def _shift(
    ages: NDArray, departure: NDArray, value: NDArray, least_noise: float
) -> tuple[int, bool]:
    """Where the departures left their earlier level for good, or 0; and whether in one step."""
    count = len(departure)
    baseline = _median(departure[: max(count // 4, _BASELINE_READINGS)])
    level = _median(departure[-_SHIFTED_READINGS:])
    size, sign = abs(level - baseline), np.sign(level - baseline)
    anomaly = (departure - baseline) * sign
    repaired = abs(level) < abs(baseline) or anomaly[-1] < size / 2
    if repaired or size < _LASTING_NOISES * least_noise:
        return 0, False

    # Where the neighbours change and the station does not, a front has passed it by.
    start = _onset(anomaly, size / 2)
    step, own_step = anomaly[start] - anomaly[start - 1], (value[start] - value[start - 1]) * sign
    abrupt = step > 0.65 * size and own_step > 0.4 * size
    if not abrupt:
        start = _onset(anomaly, size / 4)
    if start < _BASELINE_READINGS or count - start < _SHIFTED_READINGS:
        return 0, False

    noise = max(_scatter_about_trend(ages[:start], departure[:start]), least_noise)
    # A sensor that is off still follows its neighbours' weather. A pool of cold air does not.
    wobble = _scatter_about_trend(ages[start:], departure[start:])
    if ages[start] >= (_NIGHT_HOURS if abrupt else _DRIFT_HOURS):
        unbroken = (anomaly[max(start, count - 24) :] > size / 3).mean() > 0.9
        steady = wobble <= (max(1.5 * noise, size / 5) if abrupt else min(1.5 * noise, size / 7))
        failed = size >= _LASTING_NOISES * noise and unbroken and steady
    else:
        like_a_night = sign < 0 and (step < 0.85 * size or wobble > size / 8)
        steady = wobble <= max(1.5 * noise, size / 8)
        failed = abrupt and size >= _SHIFT_NOISES * noise and steady and not like_a_night
    return (start, abrupt) if failed else (0, False)


@inlined
def _onset(anomaly: NDArray, threshold: float) -> int:
    """The start of the latest stretch that is, on the whole, beyond the threshold."""
    start, total, best = len(anomaly) - 1, 0.0, 0.0
    for n in range(len(anomaly) - 1, -1, -1):
        total += anomaly[n] - threshold
        if total > best:
            start, best = n, total
    return start


@inlined
def _median(values: NDArray) -> float:
    return np.sort(values)[len(values) // 2]


@inlined
def _scatter_about_trend(ages: NDArray, values: NDArray) -> float:
    time, anomaly = ages - ages.mean(), values - values.mean()
    trend = (time * anomaly).sum() / (time * time).sum()
    return 1.25 * np.abs(anomaly - trend * time).mean()


def _note_indoor(
    faults: Faults, readings: Readings, places: pd.DataFrame, reference: NDArray
) -> None:
    """A room is warm and hardly follows the day. Nor does a coast, but its stations agree."""
    recent = readings.during(readings.ages < RECENT_HOURS)
    if len(recent.ages) < _FEWEST_INDOOR_HOURS:
        return
    known = ~np.isnan(recent.departure)
    value, expected = (np.ma.array(each, mask=~known) for each in (recent.value, recent.expected))
    swing = expected.std(axis=0)
    enough = known.sum(axis=0) >= _FEWEST_INDOOR_HOURS
    flat = (value.std(axis=0) < 0.35 * swing) & (swing > 2.5) & enough
    room = (value.min(axis=0) > _ROOM_F[0]) & (value.max(axis=0) < _ROOM_F[1])
    still = np.abs(np.ma.diff(value, axis=0)).mean(axis=0) < 0.6
    warm = (value - expected).mean(axis=0) > 2
    suspects = np.flatnonzero(np.ma.filled(flat & room & still & warm, False) & ~reference)
    alike = _of_neighbours(np.ma.filled(flat.astype(float), np.nan), suspects, places) == 1
    indoor = suspects[alike.sum(axis=1) < _NEIGHBOURS - 1]
    inside = (readings.value[:, indoor] > _ROOM_F[0]) & (readings.value[:, indoor] < _ROOM_F[1])
    outside = ~inside & ~np.isnan(readings.value[:, indoor])
    since = inside & ~np.logical_or.accumulate(outside[::-1])[::-1]
    faults.note(indoor, "indoor", readings.ages[since.argmax(axis=0)])


def _of_neighbours(values: NDArray, stations: NDArray, places: pd.DataFrame) -> NDArray:
    """[station, rank]: the values of the nearest others that have one, filled up with NaN."""
    if not len(stations):
        return np.empty((0, _NEIGHBOURS))
    lat, lon = places[["lat", "lon"]].to_numpy(float).T
    where, known = np.column_stack([lat, lon * np.cos(np.radians(lat.mean()))]), ~np.isnan(values)
    tree = KDTree(where[known], balanced_tree=False)
    away, rows = tree.query(
        where[stations], _NEIGHBOURS + 1, distance_upper_bound=_NEIGHBOUR_DEGREES
    )
    # What stands at the station's own place is the station, under whatever id.
    return np.where(away > 0, np.append(values[known], np.nan)[rows], np.nan)

"""Each station's record as a table for people: what `bcdg stations` prints."""

from datetime import datetime
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bcdg_core.base.elements import Element
from bcdg_core.quality.calibration import exposure_weight, noise_weight
from bcdg_core.quality.departures import BY_OFFSET, CALIBRATED, Comparison
from bcdg_core.quality.history import HOURS, History, Readings
from bcdg_core.quality.providers import broken_stations, providers_among
from bcdg_core.quality.records import exposure_record, median_and_count, telling_ages
from bcdg_core.quality.sensors import find_faults

COLUMNS = (
    *("station", "network", "provider", "lat", "lon", "element", "hours"),
    *("bias", "bias_night", "bias_day", "exposure", "noise", "weight", "verdict", "since"),
)
_LISTED_HOURS = 24  # a station that has been silent for longer is not listed
_NEW_HOURS = 12
_NIGHT, _DAYLIGHT, _MIDDAY = [0, 1], [2, 3, 4, 5], [3, 4]  # of the day's eight parts, by the sun
_SUNLIT_F, _SUNLIT_DIFFICULTY = 5.0, 3.0
_NOISY_WEIGHT = 0.2


def station_records(folder: Path, time: datetime, *, quick: bool = False) -> pd.DataFrame:
    """A row for each station and element, as the history in `folder` stands at `time`.

    `quick` reads and counts only the quarter of the hours that a run reads. Faults are the same.
    """
    history = History(folder, time)
    places = history.stations(_LISTED_HOURS)
    if places.empty:
        return pd.DataFrame(columns=COLUMNS)
    ages = telling_ages() if quick else range(HOURS + 1)
    past = history.readings(places.index.to_numpy(), ages, [e for e in CALIBRATED if not e.follows])
    tables = [_records(e, each, places, time) for e, each in past.items()]
    table = pd.concat(tables).reindex(columns=COLUMNS).query("hours > 0")
    figures = dict.fromkeys(("bias", "bias_night", "bias_day", "exposure", "noise", "weight"), 2)
    return table.round(figures).sort_values("station", kind="stable", ignore_index=True)


def _records(
    element: Element, past: Readings, places: pd.DataFrame, time: datetime
) -> pd.DataFrame:
    reference, known = places["reference"].to_numpy(bool), ~np.isnan(past.value)
    table = places.assign(element=element.name, hours=known.sum(axis=0), verdict="ok")
    if element in BY_OFFSET:
        table = _with_biases(table, element, past, time)
    else:
        record = exposure_record(past)
        common = pd.Series(record.usual, table.index).groupby([table["network"], table["provider"]])
        weight = exposure_weight(record.usual / common.transform("median").clip(0.1).to_numpy())
        table = table.assign(exposure=record.usual, noise=record.noise, weight=weight)
    table["weight"] = table["weight"].mask(reference, 1).fillna(1)
    table["verdict"] = table["verdict"].mask(table["hours"] < _NEW_HOURS, "new")

    broken = _of_broken_providers(element, past, places)
    table.loc[broken, ["verdict", "weight"]] = "set aside", 0.0

    # The verdict is the one that a run comes to from its sample; all hours date it more closely.
    faults = find_faults(
        element, past.during(np.isin(past.ages, telling_ages())), places, reference
    )
    closer, failed = find_faults(element, past, places, reference), faults.verdict != ""
    age = np.where(closer.verdict == faults.verdict, closer.age, faults.age)
    age = np.where(failed, age, past.ages[known.argmax(axis=0)])
    return table.assign(
        verdict=table["verdict"].mask(failed, faults.verdict),
        weight=table["weight"].mask(failed, 0),
        since=time - pd.to_timedelta(age, "h"),
    )


def _of_broken_providers(element: Element, past: Readings, places: pd.DataFrame) -> NDArray:
    """The stations that went with their provider in the newest hour."""
    broken, reference = np.zeros(len(places), bool), places["reference"].to_numpy(bool)
    hour = Comparison(past.value[-1], past.expected[-1], past.difficulty, np.arange(len(places)))
    compared = ~np.isnan(hour.departure)
    for provider in providers_among(places, compared & ~reference) if reference.any() else ():
        broken[provider.rows] = broken_stations(element, hour[provider.rows])[0]
    return broken


def _with_biases(
    table: pd.DataFrame, element: Element, past: Readings, time: datetime
) -> pd.DataFrame:
    departure, others = past.departure, ~table["reference"].to_numpy(bool)
    by_clock = (time.hour - past.ages) % 24 // 3
    usual = np.array([median_and_count(departure[by_clock == part])[0] for part in range(8)])
    noise = 1.48 * median_and_count(np.abs(departure - usual[by_clock]))[0]
    ahead = np.rint(table["lon"].to_numpy() / 45).astype(int)
    by_sun = np.take_along_axis(usual, (np.arange(8)[:, None] - ahead) % 8, axis=0)
    night, day = (median_and_count(by_sun[parts])[0] for parts in (_NIGHT, _MIDDAY))

    weight, judged = np.ones(len(table)), others & ~np.isnan(noise)
    if judged.any():
        weight[judged] = noise_weight((noise / past.difficulty)[judged], np.ones(judged.sum()))
    sunlit = others & (element.name == "temp") & _is_sunlit(by_sun, night, past.difficulty)
    return table.assign(
        bias=median_and_count(departure)[0],
        bias_night=night,
        bias_day=day,
        noise=noise,
        weight=weight,
        verdict=np.select([sunlit, weight < _NOISY_WEIGHT], ["sunlit", "noisy"], "ok"),
    )


def _is_sunlit(by_sun: NDArray, night: NDArray, difficulty: NDArray) -> NDArray[np.bool_]:
    """Far too warm at some time of the day, and not at night. In mountains that can be real."""
    warmest = np.fmax.reduce(by_sun[_DAYLIGHT])
    return (warmest - night.clip(0) > _SUNLIT_F) & (difficulty < _SUNLIT_DIFFICULTY)

"""Each station's record as a table for people: what `bcdg stations` prints."""

from datetime import datetime
from pathlib import Path

import numpy as np
import pandas as pd

from bcdg_core.analysis import analysis_settings
from bcdg_core.base.elements import Element
from bcdg_core.quality.calibration import noise_weight
from bcdg_core.quality.departures import BY_OFFSET, CALIBRATED, limit_at, median_of
from bcdg_core.quality.history import HOURS, History, Readings
from bcdg_core.quality.records import (
    LASTING,
    day_and_night,
    failed_sensors,
    record_of,
    telling_ages,
)

_FIGURES = ("bias", "bias_night", "bias_day", "exposure", "noise", "weight")
COLUMNS = (
    *("station", "network", "provider", "lat", "lon", "element", "hours"),
    *(*_FIGURES, "verdict", "since"),
)
_LISTED_HOURS = 24  # a station that has been silent for longer is not listed
_SUNLIT_F, _NOISY_WEIGHT = 4.0, 0.2


def station_records(folder: Path, time: datetime, *, quick: bool = False) -> pd.DataFrame:
    """A row for each station and element, as the history in `folder` stands at `time`.

    `quick` reads and counts only the quarter of the hours that a run reads. Faults are the same.
    """
    history = History(folder, time)
    places = history.stations(_LISTED_HOURS)
    if places.empty:
        return pd.DataFrame(columns=COLUMNS)
    ages = telling_ages() if quick else range(HOURS + 1)
    pasts = {e: history.readings(places, ages, e) for e in CALIBRATED if not e.follows}
    tables = [_records(e, past, places, time) for e, past in pasts.items() if len(past.ages)]
    table = pd.concat(tables).reindex(columns=COLUMNS).query("hours > 0")
    table = table.round(dict.fromkeys(_FIGURES, 2))
    return table.sort_values("station", kind="stable", ignore_index=True)


def _records(
    element: Element, past: Readings, places: pd.DataFrame, time: datetime
) -> pd.DataFrame:
    others, known = ~places["reference"].to_numpy(bool), ~np.isnan(past.value)
    table, bias = places.assign(element=element.name), median_of(past.departure, 0)
    record, sunlit = record_of(element, past, places, time), np.zeros(len(places), bool)
    if element in BY_OFFSET:
        day, night = day_and_night(past, places, time)
        table = table.assign(bias=bias, bias_night=night, bias_day=day)
        sunlit = element.warms_in_sun & others & (day - night.clip(0) > _SUNLIT_F * past.spread)
    else:
        table["exposure"] = record.instrument
    weight, judged = np.ones(len(places)), others & ~np.isnan(record.noise)
    if judged.any():
        weight[judged] = noise_weight((record.noise / past.spread)[judged])

    faults, ages = failed_sensors(element, past.during(np.isin(past.ages, telling_ages())), places)
    failed, hours = faults.astype(bool), known.sum(axis=0)
    limit = limit_at(analysis_settings(element).lattice.limit or np.inf, past.spread)
    verdicts = {
        "new": hours < 2 * LASTING,
        "offset": np.abs(bias) > limit,
        "sunlit": sunlit,
        "noisy": weight < _NOISY_WEIGHT,
    }
    verdict = np.select(list(verdicts.values()), list(verdicts), "ok").astype(object)
    verdict[failed] = [fault.name.lower() for fault in faults[failed]]
    since = time - pd.to_timedelta(np.where(failed, ages, past.ages[known.argmax(axis=0)]), "h")
    weight[failed | (verdict == "offset")] = 0
    return table.assign(
        hours=hours, noise=record.noise, weight=weight, verdict=verdict, since=since
    )

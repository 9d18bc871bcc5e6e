"""The stored departures: one small file for each hour, made from that hour's input alone.

A file is a NumPy `.npz` archive, whose checksums show any damage:

- `format_version`: 1.
- `keys`: the stations' `station_keys`, in rising order.
- one array for each element, [2, station]: the reports, and what the reference gives there, in
  tenths of the element's unit. -32768 is missing.
- `difficulty`: in tenths, each station's `Comparison.spread`.
- `stations`: JSON packed by zlib, with each station's name, network, provider and place.
"""

import io
import json
import zlib
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bcdg_core.analysis import analysis_settings, method_of
from bcdg_core.analysis.background import Background, NoBackground
from bcdg_core.analysis.background.trust import matched
from bcdg_core.analysis.stations import locate
from bcdg_core.base.compiled import in_bands
from bcdg_core.base.elements import Element
from bcdg_core.base.files import replacing
from bcdg_core.base.reports import EARLIER_HOURS
from bcdg_core.base.settings import Settings
from bcdg_core.base.settings.prepare import PrepareSettings
from bcdg_core.base.times import HOUR, utc
from bcdg_core.grids import Grid
from bcdg_core.quality.departures import CALIBRATED, compare
from bcdg_core.quality.identity import providers_of, reference_stations, station_keys
from bcdg_core.quality.selection import Log, admit, choose_reports, complete, observations_in

FORMAT_VERSION = 1
HOURS_MADE = 6  # before a run's own, if they are in its input and not stored
HISTORY = timedelta(days=14)
HOURS = HISTORY // HOUR

_STAMP = "%Y%m%d%H.npz"
_MISSING, _TENTHS = np.iinfo(np.int16).min, 10
_PLACE = ["station", "network", "provider", "reference", "surface", "lat", "lon", "elevation_m"]


@dataclass(frozen=True)
class Departures:
    """One hour's, as they are stored."""

    keys: NDArray[np.uint64]
    pairs: dict[str, NDArray[np.int16]]
    spread: NDArray[np.uint8]
    stations: bytes  # left packed, since most readers need only the keys

    @classmethod
    def of(
        cls,
        reports: pd.DataFrame,
        time: datetime,
        grid: Grid,
        settings: PrepareSettings,
        model_files: Sequence[Path] = (),
    ) -> Self | None:
        """Of the observations that are on time for this hour. None if there are none."""
        table = _on_time(reports, time, settings)
        if table.empty:
            return None
        table = choose_reports(admit(table, grid, settings, Log()), time, settings.window)
        keys, first = np.unique(station_keys(table)[0], return_index=True)
        table = complete(table.iloc[first])
        elements = [e for e in CALIBRATED if e.column in table and table[e.column].count()]
        if not elements:
            return None

        reference = reference_stations(table, settings)
        pairs, spread = {}, np.full(len(keys), np.nan)
        # Only the other networks are corrected by their departures, so only they need the model.
        model = Background(() if reference.all() else model_files, latest_cycle=time)
        # Whatever the run's preset, so that departures depend on the input alone.
        located = locate(table, elements[0], grid, analysis_settings(elements[0]).shoreline_km)
        for element in elements:
            stations = replace(located, value=table[element.column].to_numpy(float))
            expected, modelled = np.full(len(keys), np.nan), None
            with suppress(NoBackground):
                rows, values = matched(stations, model.guess(element, time, grid).field)
                modelled = expected.copy()
                modelled[rows] = values
            if not (element.follows and reference.all()):  # gusts are compared only to calibrate
                found = compare(stations, reference, grid, analysis_settings(element), modelled)
                expected, spread = element.clip(found.expected), np.fmin(spread, found.spread)
            tenths = np.rint(np.array([stations.value, expected]) * _TENTHS)
            pairs[element.name] = np.nan_to_num(tenths, nan=_MISSING).astype(np.int16)
        places = table.assign(provider=providers_of(table), reference=reference)
        text = places.reindex(columns=_PLACE).to_json(orient="values", double_precision=4)
        spread = np.nan_to_num(spread * _TENTHS).clip(0, 255).round().astype(np.uint8)
        return cls(keys, pairs, spread, zlib.compress(text.encode()))

    def find(self, keys: NDArray[np.uint64]) -> NDArray[np.intp]:
        """Where the stations with these `station_keys` stand among its own, or -1."""
        found = np.full(keys.shape[1], -1)
        for candidates in keys:
            sought = np.flatnonzero(found < 0)
            at = np.searchsorted(self.keys, candidates[sought]).clip(max=len(self.keys) - 1)
            found[sought] = np.where(self.keys[at] == candidates[sought], at, -1)
        return found

    def places(self) -> pd.DataFrame:
        """The stations, by key."""
        table = pd.DataFrame(json.loads(zlib.decompress(self.stations)), self.keys, _PLACE)
        return table.astype({"lat": float, "lon": float, "elevation_m": float})


@dataclass(frozen=True)
class Readings:
    """One element at some stations, [hour, station], oldest first. NaN where there is none."""

    ages: NDArray[np.int64]  # hours before the history's time
    value: NDArray[np.float32]
    expected: NDArray[np.float32]
    spread: NDArray  # of each station, as in `Comparison`

    @cached_property
    def departure(self) -> NDArray[np.float32]:
        return self.value - self.expected

    def during(self, hours: NDArray[np.bool_]) -> Self:
        return type(self)(self.ages[hours], self.value[hours], self.expected[hours], self.spread)

    def at(self, stations: NDArray) -> Self:
        value, expected = self.value[:, stations], self.expected[:, stations]
        return type(self)(self.ages, value, expected, self.spread[stations])


@dataclass
class History:
    """The hours that a folder holds, up to and including `time`. No later one is ever read.

    Without a folder, it has only the hours that are made.
    """

    folder: Path | None
    time: datetime
    _hours: dict[int, Departures | None] = field(default_factory=dict)
    _damaged: set[Path] = field(default_factory=set)

    def path(self, age: int) -> Path:
        return (self.folder or Path()) / utc(self.time - age * HOUR).strftime(_STAMP)

    def hour(self, age: int) -> Departures | None:
        """The departures of so many hours before. A damaged file counts as a missing one."""
        if age not in self._hours and self.folder:
            self._hours[age], path = None, self.path(age)
            try:
                status = path.stat()
                self._hours[age] = _read(path, status.st_ino, status.st_mtime_ns, status.st_size)
            except (FileNotFoundError, NotADirectoryError):
                pass
            except Exception:  # zipfile and NumPy have a dozen ways to refuse damaged bytes
                self._damaged.add(path)
        return self._hours.get(age)

    def make(
        self,
        age: int,
        reports: pd.DataFrame,
        grid: Grid,
        settings: PrepareSettings,
        model_files: Sequence[Path] = (),
    ) -> bool:
        """Have an hour's departures from these reports, in memory. False if they hold none."""
        time = self.time - age * HOUR
        made = None if reports.empty else Departures.of(reports, time, grid, settings, model_files)
        if made:
            self._hours[age] = made
        return bool(made)

    def save(self, age: int, path: Path) -> None:
        if departures := self.hour(age):
            _write(departures, path)

    def hours_stored(self) -> int:
        """How many of the hours before its own there are."""
        stored = stored_hours(self.folder) if self.folder else {}
        ages = {(self.time - time) // HOUR for time in stored}
        ages |= {age for age, hour in self._hours.items() if hour}
        return sum(0 < age <= HOURS for age in ages)

    def warnings(self) -> list[str]:
        """What was wrong with the files that have been met."""
        if not self._damaged:
            return []
        more = f" and {len(self._damaged) - 1} more" * (len(self._damaged) > 1)
        return [f"damaged station history was not used: {max(self._damaged)}{more}"]

    def readings(self, places: pd.DataFrame, ages: Iterable[int], element: Element) -> Readings:
        """What these stations read at those of the hours that there are."""
        ages = sorted(ages, reverse=True)
        in_bands(lambda start, stop: [self.hour(age) for age in ages[start:stop]], len(ages), 8)
        hours = {age: hour for age in ages if (hour := self.hour(age))}
        keys = station_keys(places)
        order = np.argsort(keys[0])  # a search for sorted keys is several times faster
        keys, back = keys[:, order], np.argsort(order)
        pair = np.full((2, len(hours), len(places)), np.nan, np.float32)
        spread = np.ones(len(places))
        for row, hour in enumerate(hours.values()):
            if element.name in hour.pairs:
                at = hour.find(keys)[back]
                spread = np.where(at >= 0, hour.spread[at] / _TENTHS, spread)
                tenths = hour.pairs[element.name].take(at, axis=1)
                np.divide(tenths, _TENTHS, out=pair[:, row], where=(at >= 0) & (tenths != _MISSING))
        return Readings(np.array(list(hours), np.int64), pair[0], pair[1], spread.clip(1))

    def with_earlier_values(self, points: pd.DataFrame) -> pd.DataFrame:
        """Columns such as `temp_f_1h`."""
        columns = {}
        for element in CALIBRATED[:3]:
            past = self.readings(points, EARLIER_HOURS, element)
            for age, values in zip(past.ages, past.value, strict=True):
                columns[f"{element.column}_{age}h"] = values.astype(float).round(1)
        return points.assign(**columns)

    def stations(self, within_hours: int) -> pd.DataFrame:
        """By key, those that reported in the newest so many hours that there are."""
        found, oldest = pd.DataFrame(columns=_PLACE), HOURS
        for age in range(HOURS + 1):
            if age <= oldest and (hour := self.hour(age)):
                oldest, new = min(oldest, age + within_hours), np.ones(len(hour.keys), bool)
                if len(found):
                    known = hour.find(station_keys(found))
                    new[known[known >= 0]] = False
                if new.any():
                    found = pd.concat([found, hour.places()[new]]) if len(found) else hour.places()
        return found.sort_index()


def uses_history(settings: Settings) -> bool:
    return any(method_of(element, settings).history for element in CALIBRATED)


def stored_hours(folder: Path) -> dict[datetime, Path]:
    """The files of a history folder by their hour, oldest first."""
    paths = sorted(folder.glob(f"{'[0-9]' * 10}.npz"))
    times = pd.to_datetime([path.name for path in paths], format=_STAMP, errors="coerce")
    return {
        time.to_pydatetime().replace(tzinfo=UTC): path
        for time, path in zip(times, paths, strict=True)
        if not pd.isna(time)
    }


@lru_cache(maxsize=HOURS + 24)
def _read(path: Path, *identity: int) -> Departures:
    """Kept for as long as the file is the same, since a backfill asks for each many times."""
    with np.load(io.BytesIO(path.read_bytes()), allow_pickle=False) as file:
        if file["format_version"] != FORMAT_VERSION:
            raise ValueError("another version of the format")
        keys = file["keys"]
        pairs = {element.name: file[element.name] for element in CALIBRATED if element.name in file}
        if not len(keys) or any(pair.shape != (2, len(keys)) for pair in pairs.values()):
            raise ValueError("arrays that do not belong together")
        return Departures(keys, pairs, file["difficulty"], file["stations"].tobytes())


def _write(departures: Departures, path: Path) -> None:
    arrays: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "keys": departures.keys,
        "difficulty": departures.spread,
        **departures.pairs,
        "stations": np.frombuffer(departures.stations, np.uint8),
    }
    with replacing(path) as partial, partial.open("wb") as file:
        np.savez_compressed(file, **arrays)


def _on_time(reports: pd.DataFrame, time: datetime, settings: PrepareSettings) -> pd.DataFrame:
    """With only the columns that bear on departures."""
    table = observations_in(reports)
    values = [*(element.column for element in CALIBRATED), "wind_u_kt", "wind_v_kt"]
    table = table.filter(["time", "weight", *_PLACE, *values])
    return table[(table["time"] - time).abs() <= settings.window]

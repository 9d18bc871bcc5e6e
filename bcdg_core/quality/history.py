"""The stored departures: one small file for each hour, made from that hour's input alone.

A file is a NumPy `.npz` archive, whose checksums show any damage:

- `format_version`: 1.
- `keys`: the stations' `station_keys`, in rising order.
- one array for each element, [2, station]: the reports, and what their witnesses give there, in
  tenths of the element's unit. -32768 is missing.
- `difficulty`: in tenths, how hard each station's place is to tell from its witnesses.
- `digest`: of the reports from which the file was made.
- `stations`: JSON packed by zlib, with each station's name, network, provider and place.
"""

import io
import json
import zlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bcdg_core.analysis.background import Background
from bcdg_core.base.compiled import in_bands
from bcdg_core.base.elements import Element
from bcdg_core.base.errors import InputError
from bcdg_core.base.files import replacing
from bcdg_core.base.reports import PLACE_COLUMNS
from bcdg_core.base.settings.prepare import PrepareSettings
from bcdg_core.base.times import HOUR, utc
from bcdg_core.grids import Grid
from bcdg_core.quality.departures import CALIBRATED, Siting, compare, has_reference
from bcdg_core.quality.identity import providers_of, reference_stations, station_keys, twins
from bcdg_core.quality.selection import Log, admit, choose_reports, complete, observations_in

FORMAT_VERSION = 1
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
    difficulty: NDArray[np.uint8]
    digest: int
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
        keys, first = np.unique(station_keys(table), return_index=True)
        table = complete(table.iloc[first])
        elements = [e for e in CALIBRATED if e.column in table and table[e.column].count()]
        if not elements:
            return None

        sites, reference = Siting.of(table, grid), reference_stations(table)
        distinct, pairs = twins(table, reference, sites) < 0, {}
        difficulty = np.full(len(keys), np.nan)
        # Only the other networks are corrected by their departures, so only they need the model.
        model = Background(() if reference.all() else model_files, latest_cycle=time)
        for element in elements:
            values = table[element.column].to_numpy(float)
            witnesses = reference if has_reference(values, reference, sites) else True
            if element.follows and reference.all():  # gusts are compared only to calibrate them
                witnesses = False
            modelled = sites.modelled(element, time, model)
            comparison = compare(element, values, distinct & witnesses, sites, modelled)
            difficulty = np.fmin(difficulty, comparison.difficulty)
            tenths = np.rint(np.array([values, comparison.expected]) * _TENTHS)
            pairs[element.name] = np.nan_to_num(tenths, nan=_MISSING).astype(np.int16)
        places = table.assign(provider=providers_of(table), reference=reference)
        text = places.reindex(columns=_PLACE).to_json(orient="values", double_precision=4)
        hard = np.nan_to_num(difficulty * _TENTHS).clip(0, 255).round().astype(np.uint8)
        return cls(
            keys,
            pairs,
            hard,
            digest_of(reports, time, settings, model_files),
            zlib.compress(text.encode()),
        )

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
    difficulty: NDArray  # of each station, as in `Comparison`

    @property
    def departure(self) -> NDArray[np.float32]:
        return self.value - self.expected

    def during(self, hours: NDArray[np.bool_]) -> Self:
        return type(self)(
            self.ages[hours], self.value[hours], self.expected[hours], self.difficulty
        )

    def at(self, stations: NDArray) -> Self:
        value, expected = self.value[:, stations], self.expected[:, stations]
        return type(self)(self.ages, value, expected, self.difficulty[stations])


@dataclass
class History:
    """The hours that a folder holds, up to and including `time`. No later one is ever read."""

    folder: Path
    time: datetime
    _hours: dict[int, Departures | None] = field(default_factory=dict)
    _damaged: set[Path] = field(default_factory=set)
    _unwritable: str = ""

    def path(self, age: int) -> Path:
        return self.folder / utc(self.time - age * HOUR).strftime(_STAMP)

    def hour(self, age: int) -> Departures | None:
        """The departures of so many hours before. A damaged file counts as a missing one."""
        if age not in self._hours:
            self._hours[age], path = None, self.path(age)
            try:
                status = path.stat()
                self._hours[age] = _read(path, status.st_ino, status.st_mtime_ns, status.st_size)
            except (FileNotFoundError, NotADirectoryError):
                pass
            except Exception:  # zipfile and NumPy have a dozen ways to refuse damaged bytes
                self._damaged.add(path)
        return self._hours[age]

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

    def record(
        self,
        age: int,
        reports: pd.DataFrame,
        grid: Grid,
        settings: PrepareSettings,
        model_files: Sequence[Path] = (),
    ) -> None:
        """Make and store an hour's departures from these reports, if they hold any of that hour.

        A stored hour stays if most of its stations would be lost. If the file cannot be written,
        this history has the hour nonetheless.
        """
        time, stored = self.time - age * HOUR, self.hour(age)
        if reports.empty or (
            stored and stored.digest == digest_of(reports, time, settings, model_files)
        ):
            return
        made = Departures.of(reports, time, grid, settings, model_files)
        if made and not (stored and len(made.keys) < len(stored.keys) / 2):
            self._hours[age] = made
            try:
                _write(made, self.path(age))
            except (OSError, InputError) as error:
                self._unwritable = f"station history cannot be stored: {error}"

    def hours_stored(self) -> int:
        """How many of the hours before its own there are."""
        stored = {(self.time - time) // HOUR for time in stored_hours(self.folder)}
        made = {age for age, hour in self._hours.items() if hour}
        return sum(0 < age <= HOURS for age in stored | made)

    def warnings(self) -> list[str]:
        """What was wrong with the files that have been met."""
        warnings = [self._unwritable] if self._unwritable else []
        if self._damaged:
            more = f" and {len(self._damaged) - 1} more" * (len(self._damaged) > 1)
            warnings.append(f"damaged station history was not used: {max(self._damaged)}{more}")
        return warnings

    def readings(
        self,
        keys: NDArray[np.uint64],
        ages: Iterable[int],
        elements: Iterable[Element] = CALIBRATED,
    ) -> dict[Element, Readings]:
        """What these stations read at those of the hours that there are."""
        ages = sorted(ages, reverse=True)
        in_bands(lambda start, stop: [self.hour(age) for age in ages[start:stop]], len(ages), 8)
        hours = {age: hour for age in ages if (hour := self.hour(age))}
        order = np.argsort(keys)  # a search for sorted keys is several times faster
        wanted, back = keys[order], np.argsort(order)
        pairs = {e: np.full((2, len(hours), len(keys)), np.nan, np.float32) for e in elements}
        difficulty = np.ones(len(keys))
        for row, hour in enumerate(hours.values()):
            at = np.searchsorted(hour.keys, wanted).clip(max=len(hour.keys) - 1)[back]
            known = hour.keys[at] == keys
            difficulty = np.where(known, hour.difficulty[at] / _TENTHS, difficulty)
            for element, pair in pairs.items():
                if element.name in hour.pairs:
                    tenths = hour.pairs[element.name].take(at, axis=1)
                    np.divide(tenths, _TENTHS, out=pair[:, row], where=known & (tenths != _MISSING))
        found, difficulty = np.array(list(hours), np.int64), difficulty.clip(1)
        return {e: Readings(found, pair[0], pair[1], difficulty) for e, pair in pairs.items()}

    def hours_of(self, keys: NDArray[np.uint64]) -> NDArray[np.int64]:
        """In how many of the hours each of these stations reported."""
        counts = np.zeros(len(keys), np.int64)
        for hour in filter(None, map(self.hour, range(HOURS + 1))):
            counts += hour.keys.take(np.searchsorted(hour.keys, keys), mode="clip") == keys
        return counts

    def stations(self, within_hours: int) -> pd.DataFrame:
        """By key, those that reported in the newest so many hours that there are."""
        found: list[pd.DataFrame] = []
        keys, oldest = np.empty(0, np.uint64), HOURS
        for age in range(HOURS + 1):
            if age <= oldest and (hour := self.hour(age)):
                oldest = min(oldest, age + within_hours)
                if (new := ~np.isin(hour.keys, keys, assume_unique=True)).any():
                    found.append(hour.places()[new])
                    keys = np.concatenate([keys, hour.keys[new]])
        return pd.concat(found).sort_index() if found else pd.DataFrame(columns=_PLACE)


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
        return Departures(
            keys, pairs, file["difficulty"], int(file["digest"]), file["stations"].tobytes()
        )


def _write(departures: Departures, path: Path) -> None:
    arrays: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "keys": departures.keys,
        "difficulty": departures.difficulty,
        "digest": departures.digest,
        **departures.pairs,
        "stations": np.frombuffer(departures.stations, np.uint8),
    }
    with replacing(path) as partial, partial.open("wb") as file:
        np.savez_compressed(file, **arrays)


def digest_of(
    reports: pd.DataFrame, time: datetime, settings: PrepareSettings, model_files: Sequence[Path]
) -> int:
    """The same for the same reports of an hour in any order, so that it need not be made twice."""
    table = _on_time(reports, time, settings)
    columns = [*PLACE_COLUMNS, "weight", *(element.column for element in CALIBRATED)]
    table = table.reindex(columns=columns).assign(provider=providers_of(table))
    rows = pd.util.hash_pandas_object(table, index=False, categorize=False).to_numpy()
    circumstances = f"{settings.model_dump_json()} {bool(model_files)}"
    return int(rows.sum() >> 1) ^ zlib.crc32(circumstances.encode())


def _on_time(reports: pd.DataFrame, time: datetime, settings: PrepareSettings) -> pd.DataFrame:
    table = observations_in(reports)
    return table[(table["time"] - time).abs() <= settings.window]

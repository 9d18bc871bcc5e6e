"""Reading files, whatever each turns out to be, or saying what it is."""

import copy
import os
import re
from collections import defaultdict
from collections.abc import Collection, Hashable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from datetime import timedelta
from pathlib import Path

import numpy as np
import pandas as pd

from bcdg_core.base.errors import InputError
from bcdg_core.base.files import NETCDF_MAGIC
from bcdg_core.io.readers.containers import is_archive, members
from bcdg_core.io.readers.folders import Contents, Memory
from bcdg_core.io.readers.format import Format, period_in_name
from bcdg_core.io.readers.formats import FORMATS
from bcdg_core.io.readers.netcdf_input import is_netcdf_grid
from bcdg_core.io.readers.skipped import LINES_PER_FILE, NO_VALUES
from bcdg_core.io.readers.source import Foreign, Kind, Source, Window
from bcdg_core.io.readers.station_lists import is_station_list, listed_places
from bcdg_core.io.readers.text import shortened
from bcdg_core.io.readers.tidy import tidy

STATION_LIST = "stations"
MODEL_FORMATS = ("grib2", "netcdf-grid")
UNFORESEEN = "bcdg failed on this file"
_NAME_SLACK = timedelta(minutes=15)  # hourly files start a quarter of an hour early
_DEEPEST_ARCHIVE = 3  # a workbook in a zip in a tar
_MOST_TOGETHER = 2000
_ABOUT_A_LINE = re.compile(r"\bline \d")


@dataclass(frozen=True)
class FileRecord:
    path: Path  # of a member of an archive, as if the archive were a folder
    format: str  # "unknown" if it was not recognised
    sha256: str
    size: int
    rows: int  # the reports that it gave, before those of other files were merged with them
    error: str | None  # one line that names the file; with rows, a part was read even so


@dataclass
class _File:
    """A file that has been met, and what has become of it."""

    source: Source
    format: str = "unknown"
    record: FileRecord | None = None  # none if it is for other times or kinds
    contents: Contents | None = None  # none unless they are sure
    foreign: bool = False
    waiting: bool = False

    def enter(self, rows: int = 0, error: str | None = None) -> None:
        checksum, size = "", 0
        with suppress(OSError):
            checksum, size = self.source.sha256, self.source.size
        self.record = FileRecord(self.source.path, self.format, checksum, size, rows, error)

    @property
    def was_probed(self) -> bool:
        """Whether its hours are known from a look at all of it, whatever was then read."""
        return bool(self.contents and self.contents.spans)

    def learn(self, read: Source, contents: Contents) -> None:
        if read.faults or read.dated_by_request:
            self.contents = None
        elif not self.was_probed:
            self.contents = contents

    def fail(self, cause: str) -> None:
        self.contents = None
        if not _named_elsewhen(self.source):
            self.enter(error=cause)


@dataclass(frozen=True)
class _Parsed:
    """All that some files gave when they were read together, whatever is wanted of it."""

    format: Format
    reports: pd.DataFrame
    skipped: pd.DataFrame
    origins: np.ndarray  # for each report, the number of its file
    skipped_origins: np.ndarray
    issued: np.ndarray  # the cycle of a forecast, and the time of an observation
    is_forecast: np.ndarray

    @classmethod
    def of(cls, format_: Format, reports: pd.DataFrame, source: Source) -> "_Parsed":
        labels = np.array([part.label for part in source.parts], object)
        tables = reports, source.skipped.table()
        origins = [_origins(table) for table in tables]
        placed = [_placed_in_files(t, labels, o) for t, o in zip(tables, origins, strict=True)]
        times = _naive(reports["time"])
        cycles = _naive(reports["cycle"]) if "cycle" in reports else np.full_like(times, "NaT")
        is_forecast = ~np.isnat(cycles)
        issued = np.where(is_forecast, cycles, times)
        return cls(format_, placed[0], placed[1], origins[0], origins[1], issued, is_forecast)

    def wanted(self, kinds: Collection[Kind], window: Window | None) -> np.ndarray:
        wanted = np.where(self.is_forecast, "forecasts" in kinds, "observations" in kinds)
        return wanted & _within(self.issued, window) if window else wanted


class Intake:
    """Gathers what files give for some kinds of report. A bad file costs only itself."""

    def __init__(self, kinds: Collection[Kind], memory: Memory) -> None:
        self.tables: list[pd.DataFrame] = []
        self.lists: list[pd.DataFrame] = []
        self.skipped: list[pd.DataFrame] = []
        self.notes: list[str] = []
        self.headers: set[tuple[str, ...]] = set()  # of the tables that were read
        self._kinds, self._memory = kinds, memory
        self._files: list[list[_File]] = []  # for each on the disk: itself, then its members
        self._waiting: dict[tuple[int, Hashable], list[_File]] = defaultdict(list)

    def add(self, source: Source) -> None:
        known = self._memory.recall(source)
        if known and known.model:
            record = FileRecord(source.path, *known.model, source.size, 0, None)
            self._files.append([_File(source, record=record)])
            return
        self._files.append([])
        if known and (parsed := self._memory.parsed(source)):
            self._reuse(source.window, *parsed)
        else:
            self._open(source)

    def finish(self) -> list[FileRecord]:
        """Read what was waiting for more of its like. The records are in the order of the files."""
        for (number, _), files in self._waiting.items():
            self._read(files, FORMATS[number])
        for files in self._files:
            self._pass_over_foreign(files)
            contents = [file.contents for file in files if file.contents]
            if len(contents) == len(files):
                whole = contents[0] if len(files) == 1 else Contents.of_all(contents)
                self._memory.remember(files[0].source, whole)
        self._memory.save()
        return [file.record for files in self._files for file in files if file.record]

    def _reuse(self, window: Window | None, read: _File, parsed: _Parsed) -> None:
        file = replace(read, source=copy.copy(read.source), record=None)
        file.source.window = window
        self._files[-1].append(file)
        self._account([file], file.source, parsed)

    def _open(self, source: Source, depth: int = 0) -> None:
        file = _File(source)
        self._files[-1].append(file)
        with _failing([file]):
            if is_archive(source):
                self._open_archive(file, depth)
            elif _is_grib2(source) or is_netcdf_grid(source):
                if depth:
                    raise source.error("a model's file is not read from an archive; unpack it")
                file.format = "grib2" if _is_grib2(source) else "netcdf-grid"
                file.enter()
                file.contents = Contents([], [], (file.format, source.sha256))
            elif is_station_list(source):
                file.format = STATION_LIST
                self.lists.append(listed_places(source))
                file.enter(error=str(source.error(source.fault)) if source.faults else None)
            else:
                self._queue(file)
        if not file.waiting:
            source.release()

    def _open_archive(self, file: _File, depth: int) -> None:
        file.format = "archive"
        if depth == _DEEPEST_ARCHIVE:
            raise file.source.error("archives lie too deep in one another; unpack them")
        for member in members(file.source):
            self._open(member, depth + 1)
        if self._files[-1][-1] is file:
            raise file.source.error("the archive or workbook is empty")
        file.contents = Contents([], [])

    def _queue(self, file: _File) -> None:
        source = file.source
        number = next((n for n, each in enumerate(FORMATS) if each.recognizes(source)), None)
        if number is None:
            raise _unreadable(source)
        format_ = FORMATS[number]
        file.format = format_.name
        wanted = source.window and not format_.kinds.isdisjoint(self._kinds)
        hours = format_.hours(source) if wanted else None
        contents = Contents.of(format_.kinds, hours if hours is not None and hours.size else None)
        if not contents.may_serve(self._kinds, source.window) and not _needs_mending(source):
            file.learn(source, contents)
            return
        file.contents = contents
        # Asking for the text shows any damage while it is still this file's alone.
        likeness = format_.likeness(source) if source.is_small and source.text else None
        if likeness is None:
            self._read([file], format_)
            return
        alike = self._waiting[number, likeness]
        alike.append(file)
        file.waiting = True
        if len(alike) == _MOST_TOGETHER:
            self._read(self._waiting.pop((number, likeness)), format_)

    def _read(self, files: list[_File], format_: Format) -> None:
        source = Source.together([file.source for file in files]) if files[1:] else files[0].source
        with _failing(files):
            try:
                reports = tidy(format_.read(source), source.skipped)
                problem = source.fault
            except InputError as error:
                if not (files[1:] and _ABOUT_A_LINE.search(problem := str(error))):
                    raise
            if files[1:] and _ABOUT_A_LINE.search(problem):
                # A fault of the header is that of all. The file of any other has to be found.
                self._read(files[: len(files) // 2], format_)
                self._read(files[len(files) // 2 :], format_)
            else:
                parsed = _Parsed.of(format_, reports, source)
                self._account(files, source, parsed)
                # A reader of forecasts reads only those of the window.
                alone = not files[1:] and source.content is None
                if alone and files[0].contents and "forecasts" not in format_.kinds:
                    size = int(parsed.reports.memory_usage().sum())
                    self._memory.keep_parsed(source, (files[0], parsed), size)
        for file in files:
            file.source.release()

    def _account(self, files: list[_File], source: Source, parsed: _Parsed) -> None:
        """Keep the wanted reports, and give each file its share of the outcome."""
        skipped, wanted = parsed.skipped, parsed.wanted(self._kinds, source.window)
        hours = parsed.issued.astype("datetime64[h]")
        rows, losses = (_by_file(o, len(files)) for o in (parsed.origins, parsed.skipped_origins))
        used = np.zeros(len(files), bool)
        for number, (file, part) in enumerate(zip(files, source.parts, strict=True)):
            own, lost = rows[number], losses[number]
            if part is not source:
                part.faults += source.faults
                part.dated_by_request |= source.dated_by_request
            if not len(own) and (cause := _why_nothing(file, part, skipped.iloc[lost])):
                file.fail(str(part.error(cause)))
                continue
            file.learn(part, Contents.of(parsed.format.kinds, np.unique(hours[own])))
            count = int(wanted[own].sum())
            if count or not (source.window or len(own)) or _needs_mending(part):
                used[number] = True
                file.enter(count, str(part.error(part.fault)) if part.faults else None)
                self.notes += [f"{part.label}: {note}" for note in part.notes if part is not source]
        if wanted.any():
            self.tables.append(parsed.reports if wanted.all() else parsed.reports[wanted])
        kept = used[parsed.skipped_origins]
        if kept.any():
            if source.window and "cycle" not in parsed.reports:
                times = _naive(skipped["time"])
                kept &= np.isnat(times) | _within(times, source.window)
            self.skipped.append(skipped[kept])
        if used.any():
            others = f" and {len(files) - 1:,} like it" if files[1:] else ""
            self.notes += [f"{source.label}{others}: {note}" for note in source.notes]
            self.headers.update(source.headers)

    def _pass_over_foreign(self, files: list[_File]) -> None:
        """Archives come with notes on their data, and workbooks with sheets of other things."""
        foreign = [file for file in files[1:] if file.foreign]
        if foreign and any(not file.foreign and file.format != "archive" for file in files):
            names = shortened(", ".join(file.source.path.name for file in foreign), 200)
            self.notes.append(f"{files[0].source.label}: no reports in {names}")
            for file in foreign:
                file.record, file.contents = None, Contents([], [])


@contextmanager
def _failing(files: list[_File]) -> Iterator[None]:
    """Make an error the record of these files. Even a fault of ours must cost a run no more."""
    label = files[0].source.label
    try:
        yield
    except Exception as error:
        if isinstance(error, InputError):
            cause = str(error)
        elif isinstance(error, OSError):
            cause = f"{label}: {error.strerror or error}"
        else:
            cause = f"{label}: {UNFORESEEN} ({error!r:.200})"
        for file in files:
            file.foreign = isinstance(error, Foreign)
            file.fail(cause.replace(label, file.source.label, 1))


def _origins(table: pd.DataFrame) -> np.ndarray:
    """For each row, the number of its file among those that were read together."""
    lines = table["line"].to_numpy(float) if "line" in table else np.zeros(len(table))
    return (np.nan_to_num(lines) // LINES_PER_FILE).astype(int)


def _placed_in_files(table: pd.DataFrame, labels: np.ndarray, origins: np.ndarray) -> pd.DataFrame:
    if table.empty:
        return table
    table = table.assign(file=pd.array(labels, dtype="str")[origins])
    return table.assign(line=table["line"] % LINES_PER_FILE // 1) if "line" in table else table


def _by_file(origins: np.ndarray, count: int) -> list[np.ndarray]:
    """The rows of each file."""
    order = np.argsort(origins, kind="stable")
    return np.split(order, np.searchsorted(origins[order], np.arange(1, count)))


def _naive(times: pd.Series) -> np.ndarray:
    return times.to_numpy("datetime64[us]")


def _within(times: np.ndarray, window: Window) -> np.ndarray:
    start, end = (np.datetime64(each.replace(tzinfo=None), "us") for each in window)
    return (times >= start) & (times <= end)


def _why_nothing(file: _File, source: Source, skipped: pd.DataFrame) -> str | None:
    """None for a buoy that measures only waves, or a bulletin of other cycles: that is no fault."""
    sound = (skipped["reason"] == NO_VALUES).all() and (len(skipped) or file.was_probed)
    if sound and not source.faults:
        return None
    if source.faults or skipped.empty:
        return source.fault or "the file holds no reports"
    first = skipped.sort_values("reason", key=lambda reasons: reasons == NO_VALUES, kind="stable")
    reason, detail = first.iloc[0][["reason", "detail"]]
    return f"no report can be used: {reason}" + (f" ({detail})" if detail else "")


def _needs_mending(source: Source) -> bool:
    return bool(source.faults) and not _named_elsewhen(source)


def _named_elsewhen(source: Source) -> bool:
    """A broken file should not degrade every run from its folder. Only its name can date it."""
    period = period_in_name(source.path)
    if source.window is None or period is None:
        return False
    if source.content is None and not os.path.lexists(source.path):
        return False
    return period[1] <= source.window[0] or period[0] - _NAME_SLACK > source.window[1]


_BY_MAGIC = {
    (b"\x1f\x8b", b"BZh", b"\xfd7zXZ"): "compressed twice; unpack it once",
    (b"\x1f\x9d", b"\x28\xb5\x2f\xfd", b"7z\xbc", b"Rar!"): "compressed in a way that bcdg does "
    "not read; unpack it",
    (b"GRIB",): "GRIB edition 1, which bcdg does not read",
    (b"BUFR",): "BUFR, which bcdg does not read",
}
_GRIB2 = re.compile(rb"GRIB...\x02", re.DOTALL)
_HTML = re.compile(rb"<(!doctype html|html|head|body)\b", re.IGNORECASE)
_WMO_HEADING_BYTES = 200


def _is_grib2(source: Source) -> bool:
    return bool(_GRIB2.search(source.head, 0, _WMO_HEADING_BYTES))


def _unreadable(source: Source) -> InputError:
    start = source.head_text.strip()
    for magic, cause in _BY_MAGIC.items():
        if source.head.startswith(magic):
            return source.error(f"this is {cause}")
    if not start:
        return source.error("the file is empty")
    if _HTML.search(source.head):
        cause = "this is an HTML page, perhaps a server's error message, and holds no reports"
    elif "\0" in start or source.head.startswith(NETCDF_MAGIC):
        cause = "this is a binary file of no format that bcdg reads"
    else:
        first_line = start.partition("\n")[0][:50]
        cause = (
            "not METAR, MOS, NDBC or Synoptic text, nor a table with columns such as "
            f"station, time, lat, lon and temp_f; it starts {first_line!r}"
        )
    return source.error(cause, kind=Foreign)

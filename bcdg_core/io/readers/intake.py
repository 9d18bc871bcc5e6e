"""Reading files, whatever each turns out to be, or saying what it is."""

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Hashable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from datetime import timedelta

import numpy as np
import pandas as pd

from bcdg_core.base.errors import InputError
from bcdg_core.base.text import shortened
from bcdg_core.io.readers.containers import is_archive, members
from bcdg_core.io.readers.folders import Contents, Memory, spans_of
from bcdg_core.io.readers.format import Format, hours_of
from bcdg_core.io.readers.formats import FORMATS
from bcdg_core.io.readers.formats.netcdf_stations import netcdf_kind
from bcdg_core.io.readers.skipped import NO_VALUES, NOTHING, SkipLog, account
from bcdg_core.io.readers.source import Foreign, Kind, Source, Window
from bcdg_core.io.readers.station_lists import is_station_list, listed_places
from bcdg_core.io.readers.tidy import tidy

STATION_LIST = "stations"
MODEL_FORMATS = ("grib2", "netcdf-grid")
UNFORESEEN = "bcdg failed on this file"
_ARCHIVE = "archive"
_DEEPEST_ARCHIVE = 3  # a workbook in a zip in a tar
_MOST_JOINED = 200
# Of a long record, so much is kept around a window, for the backfill's next times and their history
_KEPT_BEFORE, _KEPT_AFTER = timedelta(days=31), timedelta(days=400)


@dataclass
class InputFile:
    """A file that has been met, and what it gave, which may be more than is wanted of it."""

    source: Source
    format: str = "unknown"
    sha256: str = ""
    size: int = 0
    reports: pd.DataFrame | None = None
    skipped: pd.DataFrame = field(default_factory=lambda: NOTHING)
    places: pd.DataFrame | None = None  # of a list of stations
    failure: InputError | None = None
    contents: Contents | None = None  # none unless they are sure
    passed_over: bool = False  # an archive, a note in one, or a file for other times or kinds

    def close(self) -> None:
        with suppress(InputError, OSError):
            if not (self.passed_over or self.sha256):
                self.sha256, self.size = self.source.sha256(), self.source.size
        if self.failure or self.source.faults or self.source.dated_by_request:
            self.contents = None
        self.source.release()

    @contextmanager
    def failing(self) -> Iterator[None]:
        """Make an error this file's failure. Even a fault of ours must cost a run no more."""
        try:
            yield
        except InputError as error:
            self.failure = error.with_traceback(None)
        except OSError as error:
            self.failure = self.source.error(error.strerror or str(error))
        except Exception as error:
            self.failure = self.source.error(f"{UNFORESEEN} ({error!r:.200})")


class Intake:
    """Reads the files that may hold some kinds of report. A bad file costs only itself."""

    def __init__(self, kinds: Collection[Kind], memory: Memory) -> None:
        self._kinds, self._memory = kinds, memory
        self._files: list[list[InputFile]] = []  # for each on the disk: itself, then its members
        self._waiting: dict[tuple[Format, Hashable], list[InputFile]] = defaultdict(list)

    def add(self, source: Source) -> None:
        known = self._memory.recall(source)
        if known and known.model:
            self._files.append([InputFile(source, *known.model, source.size)])
        elif known is None or known.may_serve(self._kinds, source.window):
            parsed = known and self._memory.parsed(source)
            self._files.append([parsed] if parsed else [])
            if not parsed:
                self._open(source)

    def finish(self) -> list[InputFile]:
        """Read what was waiting for more of its like, and give the files in their order."""
        for (format_, _), files in self._waiting.items():
            self._read_joined(files, format_)
        for files in self._files:
            _pass_over_foreign(files)
            contents = [file.contents for file in files if file.contents]
            if len(contents) == len(files):
                self._memory.remember(files[0].source, Contents.of_all(contents))
        self._memory.save()
        return [file for files in self._files for file in files]

    def _open(self, source: Source, depth: int = 0) -> None:
        file = InputFile(source)
        self._files[-1].append(file)
        with file.failing():
            if is_archive(source):
                self._open_archive(file, depth)
            elif model := _model_format(source):
                if depth:
                    raise source.error("a model's file is not read from an archive; unpack it")
                file.format, file.sha256, file.size = model, source.sha256(), source.size
                file.contents = Contents([], [], (model, file.sha256))
            elif is_station_list(source):
                file.format, file.places = STATION_LIST, listed_places(source)
            else:
                self._queue(file)
                return
        file.close()

    def _open_archive(self, file: InputFile, depth: int) -> None:
        file.format = _ARCHIVE
        if depth == _DEEPEST_ARCHIVE:
            raise file.source.error("archives lie too deep in one another; unpack them")
        for member in members(file.source):
            self._open(member, depth + 1)
        if self._files[-1][-1] is file:
            raise file.source.error("the archive or workbook is empty")
        file.contents, file.passed_over = Contents([], []), True

    def _queue(self, file: InputFile) -> None:
        source = file.source
        format_ = next((each for each in FORMATS if each.recognizes(source)), None)
        if format_ is None:
            raise _unreadable(source)
        probed = source.window and any(kind in self._kinds for kind in format_.kinds)
        file.format = format_.name
        file.contents = Contents(format_.kinds, spans_of(format_.hours(source)) if probed else None)
        if not (file.contents.may_serve(self._kinds, source.window) or source.faults):
            file.passed_over = True
            file.close()
        elif not source.is_small or (likeness := format_.likeness(source)) is None or source.faults:
            self._read(file, format_)
        else:
            self._waiting[format_, likeness].append(file)
            if len(self._waiting[format_, likeness]) == _MOST_JOINED:
                self._read_joined(self._waiting.pop((format_, likeness)), format_)

    def _read(self, file: InputFile, format_: Format) -> None:
        source = file.source
        with file.failing():
            reports = tidy(format_.read(source), source.skipped)
            self._keep(file, reports, source.skipped.table())
        file.close()

    def _read_joined(self, files: list[InputFile], format_: Format) -> None:
        texts = [file.source.text for file in files]
        whole = replace(files[0].source, content="".join(texts).encode(), spent=Counter())
        whole.skipped, whole.faults, whole.notes, whole.headers = SkipLog(), [], [], []
        try:
            reports = tidy(format_.read(whole), whole.skipped)
        except Exception:  # only by itself does each file show whose fault it is
            for file in files:
                self._read(file, format_)
            return
        skipped, starts = whole.skipped.table(), np.cumsum([0, *(t.count("\n") for t in texts)])
        rows, losses = (np.searchsorted(starts, each["line"]) - 1 for each in (reports, skipped))
        reports["line"] -= starts[rows]
        skipped = skipped.assign(line=skipped["line"] - starts[losses])
        for number, file in enumerate(files):
            source, own = file.source, slice(*rows.searchsorted([number, number + 1]))
            source.faults, source.headers = whole.faults, whole.headers[:1]
            source.notes += whole.notes
            source.dated_by_request = whole.dated_by_request
            lost = account([skipped[losses == number]]) if number in losses else NOTHING
            with file.failing():
                self._keep(file, reports.iloc[own], lost)
            file.close()

    def _keep(self, file: InputFile, reports: pd.DataFrame, skipped: pd.DataFrame) -> None:
        source, (kinds, probed, _) = file.source, file.contents or Contents([], None)
        if not len(reports) and (cause := _why_nothing(source, skipped, bool(probed))):
            raise source.error(cause)
        file.reports, file.skipped = reports, skipped
        if source.window:
            file.contents = Contents(kinds, probed or spans_of(hours_of(issued(reports))) or [])
            # A reader of bulletins reads only those of the window.
            if source.content is None and "observations" in kinds:
                around = source.window[0] - _KEPT_BEFORE, source.window[1] + _KEPT_AFTER
                near = within(issued(reports), around)
                file.reports = reports if near.all() else reports[near]
                self._memory.keep_parsed(source, file, around)


def issued(reports: pd.DataFrame) -> pd.Series:
    """The cycle of a forecast, and the time of an observation."""
    return reports["cycle"].fillna(reports["time"]) if "cycle" in reports else reports["time"]


def within(times: pd.Series, window: Window) -> np.ndarray:
    start, end = (np.datetime64(each.replace(tzinfo=None)) for each in window)
    moments = times.to_numpy("datetime64[us]")
    return (moments >= start) & (moments <= end)


def _pass_over_foreign(files: list[InputFile]) -> None:
    """Archives come with notes on their data, and workbooks with sheets of other things."""
    foreign = [file for file in files[1:] if isinstance(file.failure, Foreign)]
    if 0 < len(foreign) < sum(file.format != _ARCHIVE for file in files):
        names = shortened(", ".join(file.source.path.name for file in foreign), 200)
        files[0].source.notes.append(f"no reports in {names}")
        for file in foreign:
            file.failure, file.passed_over, file.contents = None, True, Contents([], [])


def _why_nothing(source: Source, skipped: pd.DataFrame, has_hours: bool) -> str | None:
    """None for a buoy that measures only waves, or a bulletin of other cycles: that is no fault."""
    for row in skipped[skipped["reason"] != NO_VALUES].head(1).itertuples():
        detail = f" ({row.detail})" if row.detail else ""
        return source.fault or f"no report can be used: {row.reason}{detail}"
    return source.fault or (None if len(skipped) or has_hours else "the file holds no reports")


_BY_MAGIC = {
    (b"\x1f\x8b", b"BZh", b"\xfd7zXZ"): "compressed twice; unpack it once",
    (b"\x28\xb5\x2f\xfd", b"7z\xbc", b"Rar!"): "packed in a way that bcdg does not read; unpack it",
    (b"BUFR",): "BUFR, which bcdg does not read",
}
_GRIB = re.compile(rb"GRIB...[\x01\x02]", re.DOTALL)
_HTML = re.compile(rb"<(!doctype html|html|head|body)\b", re.IGNORECASE)
_HEADING_BYTES = 200  # a WMO heading may stand before a message


def _model_format(source: Source) -> str | None:
    if _GRIB.search(source.head, 0, _HEADING_BYTES):
        return "grib2"
    return "netcdf-grid" if netcdf_kind(source) == "grid" else None


def _unreadable(source: Source) -> InputError:
    start = source.head_text.strip()
    for magic, cause in _BY_MAGIC.items():
        if source.head.startswith(magic):
            return source.error(f"this is {cause}")
    if not start:
        return source.error("the file is empty")
    if _HTML.search(source.head):
        cause = "this is an HTML page, perhaps a server's error message, and holds no reports"
    elif "\0" in start:
        cause = "this is a binary file of no format that bcdg reads"
    else:
        cause = "not METAR, MOS, NDBC or Synoptic text, nor a table with columns such as station, "
        cause += f"time, lat, lon and temp_f; it starts {start.splitlines()[0][:50]!r}"
    return source.error(cause, kind=Foreign)

"""Any mix of files and folders, or a caller's own DataFrame, into one reports table."""

import os
import warnings
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any, TypeAlias, get_args

import numpy as np
import pandas as pd
from pydantic import ValidationError

from bcdg_core.base.errors import InputError
from bcdg_core.base.files import on_disk
from bcdg_core.base.progress import tracked
from bcdg_core.base.settings.reading import ReadingSettings
from bcdg_core.base.settings.section import first_problem
from bcdg_core.base.text import counted, shortened
from bcdg_core.base.times import this_hour, utc
from bcdg_core.io.readers.folders import Memory, files_in, memory_of
from bcdg_core.io.readers.formats.user_table import reports_in
from bcdg_core.io.readers.intake import (
    MODEL_FORMATS,
    STATION_LIST,
    InputFile,
    Intake,
    issued,
    within,
)
from bcdg_core.io.readers.positions import NO_POSITION, locate, places_in_doubt, with_listed_names
from bcdg_core.io.readers.routine import whole_hours
from bcdg_core.io.readers.skipped import SkipLog, account
from bcdg_core.io.readers.source import Kind, Source, Window, path_label
from bcdg_core.io.readers.station_lists import station_lists_in
from bcdg_core.io.readers.tables.columns import unmatched_settings
from bcdg_core.io.readers.tidy import arranged, merge_duplicates, tidy, without_empty

Paths = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]
Rows: TypeAlias = pd.DataFrame | None

_NAMED_IN_SUMMARY = 3
_SLACK = timedelta(minutes=15)  # hourly files start a quarter of an hour early


@dataclass(frozen=True)
class FileRecord:
    path: Path  # of a member of an archive, as if the archive were a folder
    format: str  # "unknown" if it was not recognised
    sha256: str
    size: int
    rows: int  # the reports that it gave, before those of other files were merged with them
    error: str | None  # one line that names the file; with rows, a part was read even so


@dataclass(frozen=True)
class Reading:
    reports: pd.DataFrame
    files: list[FileRecord]
    skipped: pd.DataFrame  # station, time, file, reason, column (of one lost value), line, detail
    unplaced: pd.DataFrame  # the reports that `skipped` lists for want of a position
    notes: list[str]  # on what was assumed or passed over, starting with the `cautions`
    cautions: list[str]  # those that may well show a mistake

    @property
    def errors(self) -> list[str]:
        return [file.error for file in self.files if file.error]

    @property
    def model_files(self) -> list[Path]:
        """The files that hold a model's grids, which are recognised but not read."""
        return [file.path for file in self.files if file.format in MODEL_FORMATS]

    def with_unplaced(self) -> pd.DataFrame:
        """The reports, followed by those that have no position."""
        return arranged(pd.concat([self.reports, self.unplaced]))

    def losses(self) -> list[str]:
        """A line for each reason why reports or single values were skipped, with examples."""
        groups = self.skipped.groupby(["reason", "column"], sort=False)
        return [_loss(rows) for _, rows in sorted(groups, key=lambda group: -len(group[1]))]

    def why_empty(self) -> str:
        """One line for the user, for when there is no report."""
        causes = self.errors or [f"no report can be used; {loss}" for loss in self.losses()]
        if causes or not self.files:
            more = f" (and {len(causes) - 1} more)" if len(causes) > 1 else ""
            cause = causes[0] + more if causes else "the input holds no reports"
            return "; ".join([cause, *self.cautions[:1]])
        file = self.files[0]
        if file.format == STATION_LIST:
            return f"{file.path}: a list of stations, with no column of values such as temp_f"
        return f"{file.path}: {file.format} holds no station reports"


def read(
    paths: Paths,
    *,
    time: str | datetime | None = None,
    stations: Paths = (),
    settings: Mapping[str, Any] | None = None,
) -> pd.DataFrame:
    """The reports in files or folders of any supported format, as one table.

    `time` dates reports that carry no month, and filters nothing. `stations` are lists of
    positions for reports that carry none. `settings` are those of `[reading]`, such as
    `{"date_order": "day-first"}`. What cannot be read is named in a warning, and `BcdgError` is
    raised if that is everything.

    Example:
        >>> reports = read("demo/metar_2017011118.csv.gz")
        >>> reports.query("station == 'KDCA'")[["temp_f", "wind_speed_kt"]].to_numpy().tolist()
        [[52.0, 3.0]]
    """
    try:
        checked = ReadingSettings.model_validate(settings or {})
    except ValidationError as error:
        raise InputError(f"setting {first_problem(error)}") from None
    reading = read_files(paths, time=time, stations=stations, settings=checked)
    if reading.reports.empty:
        raise InputError(reading.why_empty())
    if problems := reading.errors + reading.losses() + reading.cautions:
        warnings.warn("\n".join(problems), stacklevel=2)
    return reading.reports


def read_files(
    paths: Paths,
    *,
    time: str | datetime | None = None,
    stations: Paths = (),
    settings: ReadingSettings | None = None,
    window: Window | None = None,
    kinds: Collection[Kind] | None = None,
    undated: datetime | None = None,
) -> Reading:
    """The reports, with an account of every file and of all that was skipped.

    `window` bounds the times of observations and the cycles of forecasts, ends included. Files
    that hold nothing for `window` and `kinds` are left out. A bad file among `paths` raises
    nothing: its record has the cause. Without `time`, a table that has no times is dated `undated`.
    """
    settings = settings or ReadingSettings()
    asked_time = None if time is None else utc(time)
    window = window and (utc(window[0]), utc(window[1]))
    listed = (Source(path, settings) for path in files_in(_listed(stations))[0])
    lists = [places for source in listed for places in station_lists_in(source)]
    given = _listed(paths)
    files, backups = files_in(given)
    kinds = kinds or get_args(Kind)
    intake = Intake(kinds, memory_of(given, settings) if window else Memory())
    for path in tracked(files, "Reading files"):
        intake.add(Source(path, settings, asked_time, window, undated))
    shares = [(file, _wanted(file, kinds, window)) for file in intake.finish()]
    shares = [(file, rows) for file, rows in shares if _concerns(file, rows, window)]
    lists += [file.places for file, _ in shares if file.places is not None]
    headers = {header for file, _ in shares for header in file.source.headers}
    cautions = unmatched_settings(headers, settings)
    if backups:
        count, first = counted(len(backups), "backup or unfinished file"), path_label(backups[0])
        cautions.append(f"passed over {count}, such as {first}; one that is named is read")

    skipped, table = SkipLog(), _labelled(shares)
    reports = unplaced = arranged(pd.DataFrame())
    if len(table):
        table = merge_duplicates(with_listed_names(table, lists), skipped)
        table = without_empty(whole_hours(table), skipped)
        cautions += places_in_doubt(table, lists)
        table = locate(table, lists)
        nowhere = table["lat"].isna()
        reports = arranged(skipped.without(table, nowhere, NO_POSITION))
        unplaced = arranged(table[nowhere]) if nowhere.any() else unplaced
    lost = _labelled([(file, _lost(file, window)) for file, _ in shares])
    records = [_record(file, rows) for file, rows in shares if not file.passed_over]
    notes = cautions + _notes([file.source for file, _ in shares])
    return Reading(reports, records, account([lost, skipped.table()]), unplaced, notes, cautions)


def _wanted(file: InputFile, kinds: Collection[Kind], window: Window | None) -> Rows:
    if (reports := file.reports) is None:
        return None
    is_forecast = reports["cycle"].notna() if "cycle" in reports else np.zeros(len(reports), bool)
    wanted = np.where(is_forecast, "forecasts" in kinds, "observations" in kinds)
    if window:
        wanted &= within(issued(reports), window)
    return reports if wanted.all() else reports[wanted]


def _lost(file: InputFile, window: Window | None) -> Rows:
    skipped = file.skipped
    if not (window and len(skipped)) or (file.reports is not None and "cycle" in file.reports):
        return skipped
    return skipped[skipped["time"].isna() | within(skipped["time"], window)]


def _concerns(file: InputFile, wanted: Rows, window: Window | None) -> bool:
    """A broken file should not degrade every run from its folder. Only its name can date it."""
    if wanted is not None and len(wanted):
        return True
    if file.failure or file.source.faults:
        named = file.source.period_in_name if file.sha256 and file.places is None else None
        return not (named and window and (named[1] <= window[0] or named[0] > window[1] + _SLACK))
    return file.reports is None or not (window or len(file.reports))


def _labelled(tables: list[tuple[InputFile, Rows]]) -> pd.DataFrame:
    """The files' rows as one table, with the column `file`."""
    filled = [(file.source.label, rows) for file, rows in tables if rows is not None and len(rows)]
    if not filled:
        return pd.DataFrame()
    labels, parts = zip(*filled, strict=True)
    files = pd.array(labels, dtype="str").repeat(list(map(len, parts)))
    return pd.concat(parts, ignore_index=True).assign(file=files)


def _record(file: InputFile, wanted: Rows) -> FileRecord:
    source, count = file.source, 0 if wanted is None else len(wanted)
    error = file.failure or (source.fault and source.error(source.fault))
    return FileRecord(source.path, file.format, file.sha256, file.size, count, str(error) or None)


def _notes(sources: list[Source]) -> list[str]:
    """Each once, however many files it is true of."""
    labels = defaultdict(list)
    for source in sources:
        for note in dict.fromkeys(source.notes):
            labels[note].append(source.label)
    more = {
        note: f" and {len(each) - 1:,} like it" * bool(each[1:]) for note, each in labels.items()
    }
    return [f"{each[0]}{more[note]}: {note}" for note, each in labels.items()]


def _listed(paths: Paths) -> list[Path]:
    given = [paths] if isinstance(paths, str | os.PathLike) else paths
    return list(map(on_disk, given))


def _loss(rows: pd.DataFrame) -> str:
    first = rows.iloc[0]
    what = counted(len(rows), "value" if first["column"] else "report")
    stations = [shortened(name, 30) for name in rows["station"].unique() if name]
    named = stations[:_NAMED_IN_SUMMARY] + ["..."] * (len(stations) > _NAMED_IN_SUMMARY)
    place = ", ".join(filter(None, [first["file"], first["detail"]]))
    examples = "; ".join(filter(None, [" ".join(named), place]))
    return f"skipped {what}: {first['reason']} ({examples})"


def from_frame(
    frame: pd.DataFrame, *, time: datetime | None = None, settings: ReadingSettings | None = None
) -> tuple[pd.DataFrame, pd.Series]:
    """`frame` read as a user's table is, and why each row that is not among the reports is not.

    Both are indexed by the rows' positions in `frame`. Duplicates stay as they are. Without a
    column of times, every row gets `time`, or else this hour.
    """
    source = Source(Path("the DataFrame"), settings or ReadingSettings(), time, undated=this_hour())
    if isinstance(frame.index, pd.DatetimeIndex) and not frame.index.name:
        frame = frame.rename_axis("timestamp")
    named_index = [name for name in frame.index.names if name and name not in frame.columns]
    cells = frame.reset_index(named_index).rename(columns=str).reset_index(drop=True)
    reports = locate(tidy(reports_in(cells, source), source.skipped), [])
    reports = source.skipped.without(reports, reports["lat"].isna(), NO_POSITION)
    skipped = source.skipped.table().astype({"line": int}).drop_duplicates("line")
    if reports.empty:
        raise source.error(source.fault or f"no row can be used: {skipped['reason'].mode()[0]}")
    if source.faults:
        warnings.warn(str(source.error(source.fault)), stacklevel=2)
    reasons = skipped.set_index("line")["reason"].drop(reports["line"], errors="ignore")
    return arranged(reports).set_axis(reports["line"].to_numpy()), reasons

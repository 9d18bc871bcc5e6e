"""Any mix of files and folders, or a caller's own DataFrame, into one reports table."""

import os
import warnings
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from functools import cache
from pathlib import Path
from typing import Any, get_args

import numpy as np
import pandas as pd
from pydantic import ValidationError

from bcdg_core.base.errors import InputError
from bcdg_core.base.progress import tracked
from bcdg_core.base.settings.reading import ReadingSettings
from bcdg_core.base.settings.section import first_problem
from bcdg_core.base.times import utc
from bcdg_core.io.readers.folders import Memory, files_in, memory_of
from bcdg_core.io.readers.formats.user_table import reports_in
from bcdg_core.io.readers.intake import MODEL_FORMATS, STATION_LIST, FileRecord, Intake
from bcdg_core.io.readers.positions import NO_POSITION, locate, places_in_doubt
from bcdg_core.io.readers.skipped import SkipLog, joined
from bcdg_core.io.readers.source import Kind, Source, Window, path_label
from bcdg_core.io.readers.station_lists import station_lists_in
from bcdg_core.io.readers.tables.columns import unmatched_settings
from bcdg_core.io.readers.text import counted, shortened
from bcdg_core.io.readers.tidy import arranged, merge_duplicates, tidy

Paths = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]

_NAMED_IN_SUMMARY = 3


@dataclass(frozen=True)
class Reading:
    reports: pd.DataFrame
    files: list[FileRecord]
    skipped: pd.DataFrame  # station, time, file, reason, column (of one lost value), line, detail
    unplaced: pd.DataFrame  # the reports that `skipped` lists for want of a position
    notes: list[str]  # on what was assumed or passed over, starting with the `cautions`
    cautions: list[str] = field(default_factory=list)  # those that may well show a mistake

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
        if causes:
            more = f" (and {len(causes) - 1} more)" if len(causes) > 1 else ""
            return "; ".join([causes[0] + more, *self.cautions[:1]])
        if not self.files:
            return "; ".join(["the input holds no reports", *self.cautions[:1]])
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
    lists = [
        places
        for path in files_in(_listed(stations))[0]
        for places in station_lists_in(Source(path, settings))
    ]
    given = _listed(paths)
    files, backups = files_in(given)
    kinds, memory = kinds or get_args(Kind), memory_of(given, settings) if window else Memory()
    intake = Intake(kinds, memory)
    for path in tracked(files, "Reading files"):
        if not memory.rules_out(path, kinds, window):
            intake.add(Source(path, settings, asked_time, window, undated))
    records = intake.finish()
    cautions = unmatched_settings(intake.headers, settings)
    if backups:
        count, first = counted(len(backups), "backup or unfinished file"), path_label(backups[0])
        cautions.append(f"passed over {count}, such as {first}; one that is named is read")
    return _combined(intake, records, lists + intake.lists, cautions)


def _combined(
    intake: Intake, files: list[FileRecord], lists: list[pd.DataFrame], cautions: list[str]
) -> Reading:
    skipped, reports, unplaced = SkipLog(), _no_reports().copy(), _no_reports().copy()
    if intake.tables:
        table = _in_order(pd.concat(intake.tables, ignore_index=True), files)
        table = merge_duplicates(table, skipped)
        cautions = cautions + places_in_doubt(table, lists)
        table = locate(table, lists)
        nowhere = table["lat"].isna()
        reports = arranged(skipped.without(table, nowhere, NO_POSITION))
        unplaced = arranged(table[nowhere]) if nowhere.any() else unplaced
    return Reading(
        reports=reports,
        files=files,
        skipped=joined([*intake.skipped, skipped.table()]),
        unplaced=unplaced,
        notes=list(dict.fromkeys(cautions + intake.notes)),
        cautions=cautions,
    )


@cache
def _no_reports() -> pd.DataFrame:
    return arranged(pd.DataFrame())


def _in_order(reports: pd.DataFrame, files: list[FileRecord]) -> pd.DataFrame:
    """That of their files, on which it depends which of two equal copies of a report is kept."""
    ranks = {path_label(file.path): n for n, file in enumerate(files)}
    codes, labels = pd.factorize(reports["file"])
    order = np.array([ranks[label] for label in labels])[codes]
    if (np.diff(order) >= 0).all():
        return reports
    return reports.iloc[order.argsort(kind="stable")].reset_index(drop=True)


def _listed(paths: Paths) -> list[Path]:
    given = [paths] if isinstance(paths, str | os.PathLike) else paths
    return [Path(path).expanduser() for path in given]


def _loss(rows: pd.DataFrame) -> str:
    first = rows.iloc[0]
    what = counted(len(rows), "value" if first["column"] else "report")
    stations = [shortened(name, 30) for name in rows["station"].unique() if name]
    named = stations[:_NAMED_IN_SUMMARY] + ["..."] * (len(stations) > _NAMED_IN_SUMMARY)
    place = ", ".join(filter(None, [first["file"], first["detail"]]))
    examples = "; ".join(filter(None, [" ".join(named), place]))
    return f"skipped {what}: {first['reason']} ({examples})"


def from_frame(
    frame: pd.DataFrame, *, undated: datetime, settings: ReadingSettings | None = None
) -> tuple[pd.DataFrame, pd.Series]:
    """`frame` read as a user's table is, and why each row that is not among the reports is not.

    Both are indexed by the rows' positions in `frame`. Duplicates stay as they are. Without a
    column of times, every row is dated `undated`.
    """
    source = Source(Path("the DataFrame"), settings or ReadingSettings(), undated=undated)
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

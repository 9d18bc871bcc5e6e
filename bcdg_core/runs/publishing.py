"""Putting a run into the output tree, with all that follows it: DC.ndgd and its hour's history."""

import filecmp
import math
import os
import struct
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime
from itertools import compress
from pathlib import Path
from time import perf_counter

from bcdg_core.analysis.consistency import related
from bcdg_core.base.elements import ELEMENTS
from bcdg_core.base.errors import BcdgError, InputError
from bcdg_core.base.times import HOUR, iso, latest_present, now
from bcdg_core.products import PRODUCTS
from bcdg_core.runs import layout, reruns
from bcdg_core.runs.record import MOST_NAMED, ElementRecord, RunRecord, describe, grouped
from bcdg_core.runs.run import Run, log
from bcdg_core.runs.stations_csv import gather_stations
from bcdg_core.runs.workspace import Change, changing, work_folder

# "GRIB", the message's length, and the reference time in section 1
_HEADER = struct.Struct(">4s4xQ12xH5B")


def publish(run: Run, elements: dict[str, ElementRecord]) -> RunRecord:
    """Publish what was packed, unless it is clearly worse than the stored run of its time."""
    clock, record = perf_counter(), run.record(elements)
    if not record.published:
        raise BcdgError(_why_nothing_was_made(elements))
    gather_stations(run)
    with changing(run.settings.out) as change:
        if earlier := reruns.standing(run.folder):
            record.first_made = earlier.first_made or earlier.started
            if not run.overwrite:
                _refuse_if_worse(record, earlier, run.folder)
                is_new_kind = reruns.replaces_stand_in(record, earlier)
                record.best = {} if is_new_kind else reruns.best_of(earlier)
            if _is_worth_keeping(earlier, record, run):
                _keep(change, run.settings.out, earlier)
        record.finished = now()
        record.complete = record.covers()
        record.seconds["publish"] = round(perf_counter() - clock, 3)
        _install(change, run.settings.out, record, run.work)
    log.info("Published %s on %s", run, record.grid)
    return record


def publish_failure(run: Run, cause: str) -> RunRecord | None:
    """Leave a failed run's record and stations, unless a good run of the same time is there."""
    record = run.record({}, failure=cause)
    gather_stations(run)
    with changing(run.settings.out) as change:
        if any(run.folder.glob(layout.ANY_GRIB)) or reruns.standing(run.folder):
            return None
        record.finished = now()
        (run.work / layout.HISTORY_COPY).unlink(missing_ok=True)
        (run.work / layout.MEMORY).unlink(missing_ok=True)
        _install(change, run.settings.out, record, run.work)
    return record


def restore(folder: Path) -> RunRecord:
    """Let a run and its kept version change places."""
    folder = Path(os.path.normpath(folder.absolute()))  # not resolved: OUT/runs may be a link
    out = folder.parent.parent.parent.parent
    if folder != RunRecord.read(folder).folder(out):
        raise InputError(f"{folder}: a run can be restored only in its own output folder")
    if (record := reruns.standing(kept := folder / layout.KEPT)) is None:
        raise InputError(f"{folder}: no earlier version of this run is kept")
    record.refused = now()  # or a backfill would undo it, from input that has not changed since
    with work_folder(out), changing(out) as change:
        if replaced := reruns.standing(folder):
            _keep(change, out, replaced)
        _install(change, out, record, kept)
    return record


def delete_run(folder: Path) -> None:
    """With its kept version, but without any file that bcdg did not write."""
    for version in (folder / layout.KEPT, folder):
        written = _written_in(version)
        # The record goes first: what a kill leaves behind must not look like a complete run.
        for path in sorted(written, key=lambda path: path.name != layout.RECORD):
            path.unlink(missing_ok=True)
        for emptied in (version / layout.FRAMES, version):
            with suppress(OSError):
                emptied.rmdir()


def _why_nothing_was_made(elements: dict[str, ElementRecord]) -> str:
    if len(elements) > MOST_NAMED and all(e.status == "absent" for e in elements.values()):
        return f"the input has none of {', '.join(elements)}"
    failed = {name: entry for name, entry in elements.items() if entry.status == "failed"}
    return grouped((name, entry.reason) for name, entry in (failed or elements).items())[0]


def _refuse_if_worse(record: RunRecord, earlier: RunRecord, folder: Path) -> None:
    if not (losses := reruns.how_worse(record, earlier)):
        return
    refusal = (
        f"kept the better grids of the run made at {iso(earlier.started)} ({'; '.join(losses)}); "
        "`bcdg backfill --overwrite` replaces them"
    )
    stored = RunRecord.read(folder)
    # Only the last refusal is remembered, or the record would grow with each.
    stored.warnings = [*(text for text in stored.warnings if text != stored.refusal), refusal]
    stored.refused, stored.refusal = now(), refusal
    stored.write(folder)
    others = (problem for problem in record.problems if problem not in losses)
    raise reruns.BetterRunStands("; ".join([refusal, *others]))


def _is_worth_keeping(earlier: RunRecord, record: RunRecord, run: Run) -> bool:
    """Of two versions that are as full, the later one, unless it had to be forced in."""
    files = sorted({*earlier.files, *record.files})
    is_same = filecmp.cmpfiles(run.folder, run.work, files, shallow=False)[0] == files
    if is_same and reruns.points_in(earlier) == reruns.points_in(record):
        return False
    if (kept := reruns.standing(run.folder / layout.KEPT)) is None:
        return True
    return (reruns.points_in(earlier), not earlier.overwrite) >= (reruns.points_in(kept), True)


def _keep(change: Change, out: Path, record: RunRecord) -> None:
    folder, history = record.folder(out), layout.history_file(out, record.grid, record.time)
    files = _files_of(record, folder)
    if PRODUCTS[record.product].makes_history and history.is_file():
        files[layout.HISTORY_COPY] = history
    _fill(change, folder / layout.KEPT, record, files)
    change.write(folder / layout.KEPT / layout.RECORD, [record.to_json()])


def _install(change: Change, out: Path, record: RunRecord, source: Path) -> None:
    history, made = layout.history_file(out, record.grid, record.time), source / layout.HISTORY_COPY
    is_its_own = PRODUCTS[record.product].makes_history
    _fill(change, record.folder(out), record, _files_of(record, source))
    _update_ndgd(change, out, record, source)
    try:
        if made.exists() and (is_its_own or not history.exists()):
            change.copy(made, history)
        elif is_its_own and history.exists():
            change.remove([history])
    except OSError as error:
        change.moves = [move for move in change.moves if move[1] != history]
        record.warnings.append(f"station history cannot be stored: {describe(error)}")
    change.write(record.folder(out) / layout.RECORD, [record.to_json()])


def _fill(change: Change, folder: Path, record: RunRecord, files: dict[str, Path]) -> None:
    """Until the caller adds the record, the run is unfinished. Its report goes with its grids."""
    unfinished = record.model_copy(update={"finished": None, "complete": False})
    change.write(folder / layout.RECORD, [unfinished.to_json()])
    for name, path in files.items():
        change.copy(path, folder / name)
    change.remove(_written_in(folder))


def _files_of(record: RunRecord, folder: Path) -> dict[str, Path]:
    backgrounds = (each.file for each in record.background.values() if each.file)
    names = [*record.files, *backgrounds, layout.STATIONS, layout.MEMORY]
    return {name: folder / name for name in names if (folder / name).exists()}


def _written_in(folder: Path) -> set[Path]:
    record = RunRecord.find(folder)
    return layout.written_in(folder, record.elements if record else ())


def _update_ndgd(change: Change, out: Path, record: RunRecord, source: Path) -> None:
    """Each folder holds the files of one run: the newest that reaches it."""
    folders = layout.ndgd_folders(out, PRODUCTS[record.product], record.area, record.time)
    for folder, hours in folders.items():
        present = list(folder.glob(layout.ANY_GRIB))
        shown = max(filter(None, map(_reference_time, present)), default=None)
        # A file from the future had a mistyped time, and gives way.
        if shown and record.time < shown <= latest_present():
            continue
        parts = _parts(record, source, hours)
        if not parts and (shown != record.time or not record.published):
            continue
        for path, wanted in (parts or _older_parts(out, record, hours)).items():
            change.write(folder / path.name, compress(_messages(path), wanted))
        change.remove(set(present).difference(_not_replaced(record, folder)))


def _not_replaced(record: RunRecord, folder: Path) -> Iterator[Path]:
    """An older run's files of what this one has lost, unless they could contradict its grids."""
    for name, entry in record.elements.items():
        if entry.problems and name in ELEMENTS and related(name).isdisjoint(record.published):
            element = ELEMENTS[name]
            period = 0 if PRODUCTS[record.product].is_forecast else element.period_hours
            paths = [folder / layout.grib_name(element, error=error) for error in (False, True)]
            if (time := _reference_time(paths[0])) and time + period * HOUR < record.time:
                yield from paths


def _parts(record: RunRecord, folder: Path, hours: range) -> dict[Path, list[bool]]:
    """The files that have messages for these projections, and which of their messages."""
    parts: dict[Path, list[bool]] = {}
    for entry in record.published.values():
        wanted = [math.ceil((valid - record.time) / HOUR) in hours for valid in entry.valid_times]
        if any(wanted) and entry.max_hours >= hours.start and not entry.is_netcdf:
            parts |= {folder / file: wanted for file in entry.files}
    return parts


def _older_parts(out: Path, record: RunRecord, hours: range) -> dict[Path, list[bool]]:
    """What a folder goes back to, when a run that reached it is replaced by one that does not."""
    folders = layout.run_dirs(out, record.product, record.grid) if hours.start else []
    for folder in reversed(folders):
        older = reruns.standing(folder) if layout.run_time(folder) < record.time else None
        if older and (parts := _parts(older, folder, hours)):
            return parts
    return {}


def _messages(path: Path) -> Iterator[bytes]:
    """Each message of one of our own files, undecoded."""
    with path.open("rb") as file:
        while header := file.read(_HEADER.size):
            yield header + file.read(_HEADER.unpack(header)[1] - _HEADER.size)


def _reference_time(path: Path) -> datetime | None:
    """The time of the run that made a file; None if it is absent or not GRIB2."""
    with suppress(FileNotFoundError, struct.error, ValueError), path.open("rb") as file:
        mark, _, year, month, day, hour, minute, _ = _HEADER.unpack(file.read(_HEADER.size))
        return datetime(year, month, day, hour, minute, tzinfo=UTC) if mark == b"GRIB" else None
    return None

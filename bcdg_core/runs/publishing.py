"""Moving a run's files from its work folder into the output tree.

Each file is replaced in one step. The record goes last, so a run that is killed on the way never
passes for finished, and making it again mends the tree.
"""

import os
from datetime import UTC, datetime
from pathlib import Path
from time import perf_counter

from bcdg_core.elements import ELEMENTS
from bcdg_core.output import layout
from bcdg_core.output.record import ElementRecord, RunRecord
from bcdg_core.runs.ndgd import updating_ndgd
from bcdg_core.runs.reruns import combine
from bcdg_core.runs.run import Run
from bcdg_core.runs.stations import gather_stations
from bcdg_core.runs.workspace import tree_lock


def publish(run: Run, record: RunRecord) -> RunRecord:
    """Publish what the record lists, and return the record as it was stored."""
    clock = perf_counter()
    gather_stations(run)
    made = [name for name, entry in record.elements.items() if entry.status != "failed"]
    with tree_lock(run.settings.out):
        earlier = RunRecord.find(run.folder)
        if earlier and earlier.status != "failed":
            record = combine(run, earlier, record)
        entries = {name: record.elements[name] for name in made}
        for file in (layout.STATIONS, *(file for e in entries.values() for file in e.files)):
            _flush(run.work / file)
        with updating_ndgd(run, entries):
            if earlier:
                _without(earlier, made).write(run.folder)
            _fill_run_folder(run, entries)
        record.finished = datetime.now(UTC)
        record.complete = record.covers()
        record.seconds["publish"] = round(perf_counter() - clock, 3)
        record.write(run.folder)
    return record


def publish_failure(run: Run, record: RunRecord) -> bool:
    """Leave a failed run's record and stations, unless a good run of the same time is there."""
    gather_stations(run)
    with tree_lock(run.settings.out):
        earlier = RunRecord.find(run.folder)
        if earlier and earlier.status != "failed":
            return False
        _fill_run_folder(run, {})
        record.finished = datetime.now(UTC)
        record.write(run.folder)
    return True


def _without(record: RunRecord, names: list[str]) -> RunRecord:
    """What stays true of a record while these elements are being replaced."""
    kept = {name: entry for name, entry in record.elements.items() if name not in names}
    return record.model_copy(update={"elements": kept, "finished": None, "complete": False})


def _fill_run_folder(run: Run, entries: dict[str, ElementRecord]) -> None:
    folder = run.folder
    folder.mkdir(parents=True, exist_ok=True)
    # What was made from the files that are about to go
    outdated = [folder / layout.REPORT, *folder.glob("*.png"), *folder.glob(f"{layout.FRAMES}/*")]
    outdated += [folder / layout.netcdf_name(ELEMENTS[name]) for name in entries]
    for path in outdated:
        path.unlink(missing_ok=True)
    for name, entry in entries.items():
        for file in layout.grib_names(ELEMENTS[name]):
            if file in entry.files:
                (run.work / file).replace(folder / file)
            else:
                (folder / file).unlink(missing_ok=True)
    (run.work / layout.STATIONS).replace(folder / layout.STATIONS)


def _flush(path: Path) -> None:
    """Without this, a power cut can leave a new name on a file with no content."""
    with path.open("rb+") as file:
        os.fsync(file.fileno())

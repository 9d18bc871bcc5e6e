"""Moving a run's files from its work folder into the output tree.

Each file is replaced in one step. The record goes last, so a run that is killed on the way never
passes for finished, and making it again mends the tree.
"""

import os
from collections.abc import Container
from pathlib import Path
from time import perf_counter

from bcdg_core.base.errors import BcdgError
from bcdg_core.base.times import now
from bcdg_core.runs import layout, reruns
from bcdg_core.runs.ndgd import updating_ndgd
from bcdg_core.runs.record import ElementRecord, RunRecord
from bcdg_core.runs.run import Run, log
from bcdg_core.runs.stations_csv import gather_stations
from bcdg_core.runs.summary import summarize, why_nothing_was_made
from bcdg_core.runs.workspace import tree_lock


def publish(run: Run, elements: dict[str, ElementRecord]) -> RunRecord:
    """Publish what was packed, as far as it is no worse than what an earlier run left.

    The stored record describes the grids that stand. The one returned is degraded, too, if some of
    this run's were refused.
    """
    clock = perf_counter()
    if cause := why_nothing_was_made(elements):
        raise BcdgError(cause)
    record, refusal = summarize(run, elements), ""
    replaced, lacks = list(elements), record.problems
    gather_stations(run)
    with tree_lock(run.settings.out):
        earlier = RunRecord.find(run.folder)
        if earlier and earlier.status != "failed":
            before = reruns.standing(run, earlier)
            if reasons := reruns.refused(run, earlier, before, record):
                refusal = reruns.why_kept(earlier, reasons)
                replaced = [name for name in replaced if name not in reasons]
            if record.published.keys().isdisjoint(replaced):
                reruns.with_refusal(earlier, refusal).write(run.folder)
                raise reruns.BetterRunStands("; ".join([refusal, *lacks]))
            record = reruns.combine(run, earlier, before, record, replaced)
        made = {n: record.elements[n] for n in replaced if record.elements[n].status != "failed"}
        for file in (layout.STATIONS, *(file for e in made.values() for file in e.files)):
            _flush(run.work / file)
        with updating_ndgd(run, record, made):
            if earlier:
                _without(earlier, made).write(run.folder)
            _fill_run_folder(run, made)
        record.finished = now()
        record.complete = record.covers()
        record.seconds["publish"] = round(perf_counter() - clock, 3)
        (reruns.with_refusal(record, refusal) if refusal else record).write(run.folder)
    log.info("Published %s on %s", run, record.grid)
    if not refusal:
        return record
    problems = list(dict.fromkeys([refusal, *lacks, *record.problems]))
    return record.model_copy(update={"status": "degraded", "problems": problems})


def publish_failure(run: Run, cause: str) -> RunRecord | None:
    """Leave a failed run's record and stations, unless a good run of the same time is there."""
    record = summarize(run, {}, failure=cause)
    gather_stations(run)
    with tree_lock(run.settings.out):
        earlier = RunRecord.find(run.folder)
        if earlier and earlier.status != "failed":
            return None
        _fill_run_folder(run, {})
        record.finished = now()
        record.write(run.folder)
    return record


def _without(record: RunRecord, names: Container[str]) -> RunRecord:
    """What stays true of a record while these elements are being replaced."""
    kept = {name: entry for name, entry in record.elements.items() if name not in names}
    return record.model_copy(update={"elements": kept, "finished": None, "complete": False})


def _fill_run_folder(run: Run, entries: dict[str, ElementRecord]) -> None:
    folder = run.folder
    folder.mkdir(parents=True, exist_ok=True)
    # What was made from the files that are about to go
    outdated = [folder / layout.REPORT, *folder.glob("*.png"), *folder.glob(f"{layout.FRAMES}/*")]
    for path in outdated:
        path.unlink(missing_ok=True)
    for name, entry in entries.items():
        element = run.settings.element(name)
        extras = layout.netcdf_name(element), layout.background_name(element)
        for file in (*extras, *layout.grib_names(element)):
            if file in entry.files or (entry.background and file == entry.background.file):
                (run.work / file).replace(folder / file)
            else:
                (folder / file).unlink(missing_ok=True)
    (run.work / layout.STATIONS).replace(folder / layout.STATIONS)


def _flush(path: Path) -> None:
    """Without this, a power cut can leave a new name on a file with no content."""
    with path.open("rb+") as file:
        os.fsync(file.fileno())

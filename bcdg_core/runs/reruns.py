"""Making a run again. It replaces what it was asked for and could make, and keeps the rest."""

import csv
from datetime import timedelta
from itertools import compress

from bcdg_core.consistency import needs
from bcdg_core.output import layout
from bcdg_core.output.record import STATION_COLUMNS, ElementRecord, RunRecord
from bcdg_core.runs.messages import messages
from bcdg_core.runs.run import Run
from bcdg_core.times import iso


def combine(run: Run, earlier: RunRecord, record: RunRecord) -> RunRecord:
    """The record of both runs. The earlier one's later hours join the files in the work folder."""
    kept, extended = {}, {}
    for name, before in earlier.elements.items():
        if before.status == "failed" or not _is_whole(run, before):
            continue
        now = record.elements.get(name)
        if now is None or now.status == "failed":
            kept[name] = before
        elif before.max_hours > now.max_hours:
            extended[name] = _extend(run, now, before)
    if not kept and not extended:
        return record
    _keep_stations(run, record, whole=_analysed(kept), later_hours=_analysed(extended))
    what = ", ".join([*kept, *(f"{name} after {run.max_hours} h" for name in extended)])
    known = {file.path for file in record.inputs}
    return record.model_copy(
        update={
            "elements": record.elements | kept | extended,
            "inputs": record.inputs + [file for file in earlier.inputs if file.path not in known],
            "warnings": [*record.warnings, f"kept from the run of {iso(earlier.started)}: {what}"],
        }
    )


def _is_whole(run: Run, entry: ElementRecord) -> bool:
    return all((run.folder / file).is_file() for file in entry.files)


def _extend(run: Run, now: ElementRecord, before: ElementRecord) -> ElementRecord:
    later = [run.hour_of(valid) > now.max_hours for valid in before.valid_times]
    if not any(later):
        return now.model_copy(update={"max_hours": before.max_hours})
    for file in before.files:
        with (run.work / file).open("ab") as packed:
            packed.writelines(compress(messages(run.folder / file), later))
    valid_times = [*now.valid_times, *compress(before.valid_times, later)]
    return before.model_copy(update={"valid_times": valid_times})


def _analysed(elements: dict[str, ElementRecord]) -> set[str]:
    return {source for name in elements for source in needs(name)}


def _keep_stations(run: Run, record: RunRecord, whole: set[str], later_hours: set[str]) -> None:
    """Give stations.csv the earlier rows of the fields that are kept."""
    earlier, current = run.folder / layout.STATIONS, run.work / layout.STATIONS
    if not earlier.is_file():
        return
    remade = _analysed(record.published)
    last_time = iso(run.time + timedelta(hours=run.max_hours))

    def is_kept(row: list[str]) -> bool:
        element, time = row[:2]  # ISO times sort as text
        if element in whole - remade:
            return True
        return element in whole | later_hours and time > last_time

    combined = current.with_suffix(".combined")
    with combined.open("w", encoding="utf-8", newline="") as target:
        writer = csv.writer(target, lineterminator="\n")
        for path, wanted in ((current, False), (earlier, True)):
            with path.open(encoding="utf-8", errors="replace", newline="") as source:
                rows = (row for row in csv.reader(source) if len(row) == len(STATION_COLUMNS))
                writer.writerows(row for row in rows if is_kept(row) == wanted)
    combined.replace(current)

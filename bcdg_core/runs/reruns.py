"""Making a run again: it replaces what it could make at least as well, and keeps the rest.

Elements that rules or formulas tie together are replaced together or not at all, so that what is
published stays consistent.
"""

import csv
from collections.abc import Iterable
from datetime import datetime, timedelta
from itertools import compress

from bcdg_core.analysis.consistency import needs, related
from bcdg_core.base.errors import BcdgError
from bcdg_core.base.settings import Settings
from bcdg_core.base.times import iso, now
from bcdg_core.grids import load_grid
from bcdg_core.products import Product
from bcdg_core.runs import layout
from bcdg_core.runs.ndgd import messages
from bcdg_core.runs.record import STATION_COLUMNS, ElementRecord, RunRecord
from bcdg_core.runs.run import Run
from bcdg_core.runs.summary import grouped

_KEPT = "kept the better grids of "


class BetterRunStands(BcdgError):
    """A rerun has published nothing, because all that it made is worse than what is there."""


def as_rerun(product: Product, time: datetime, settings: Settings) -> Settings:
    """The settings, widened to all that a stored run of this time has which must change with it."""
    folder = layout.run_dir(settings.out, product.name, load_grid(settings.grid).name, time)
    if (earlier := RunRecord.find(folder)) is None:
        return settings
    asked = product.select(settings.elements, settings.own)
    relatives = [name for name in earlier.published if not related(name).isdisjoint(asked)]
    elements = list(dict.fromkeys([*asked, *relatives])) if settings.elements else []
    copies = (folder / f"{name}.nc" for name, e in earlier.published.items() if not e.is_netcdf)
    extras = {
        "report": settings.run.report or (folder / layout.REPORT).exists(),
        "netcdf": settings.run.netcdf or any(copy.exists() for copy in copies),
    }
    run = settings.run.model_copy(update=extras)
    return settings.model_copy(update={"elements": elements, "run": run})


def standing(run: Run, earlier: RunRecord) -> dict[str, ElementRecord]:
    """The earlier run's entries whose files are still there."""
    entries = earlier.elements
    if earlier.problems and not any(entry.problems for entry in entries.values()):
        # The first release did not say which elements a problem concerns.
        failures = tuple(entry.reason for entry in entries.values() if entry.status == "failed")
        general = [problem for problem in earlier.problems if not problem.endswith(failures)]
        entries = {
            name: entry.model_copy(
                update={"problems": earlier.problems if entry.status == "failed" else general}
            )
            for name, entry in entries.items()
        }
    return {
        name: entry
        for name, entry in entries.items()
        if all((run.folder / file).is_file() for file in entry.files)
    }


def refused(
    run: Run, earlier: RunRecord, before: dict[str, ElementRecord], record: RunRecord
) -> dict[str, str]:
    """Why each of the run's elements that must not replace the earlier one may not."""
    stood_in = earlier.has_stand_in and earlier.guidance != record.guidance
    faults = {
        name: fault
        for name, entry in before.items()
        if entry.status == "published"
        and not related(name).isdisjoint(record.elements)
        and (fault := _how_worse(run, record.elements.get(name), entry, stood_in))
    }
    reasons = {}
    for name in record.elements:
        if at_fault := sorted(related(name).intersection(faults)):
            reasons[name] = faults.get(name, f"tied to {at_fault[0]}")
    return reasons


def _how_worse(run: Run, new: ElementRecord | None, before: ElementRecord, stood_in: bool) -> str:
    """Guidance that `stood_in` has other stations and times than the guidance that replaces it."""
    if new is None:
        return "not made again"
    if new.status == "failed":
        return new.reason
    asked = {valid for valid in before.valid_times if run.hour_of(valid) <= new.max_hours}
    if run.overwrite or not (asked or before.is_netcdf):
        return ""
    slack = timedelta(hours=24 * stood_in)
    if lost := [old for old in asked if all(abs(old - t) > slack for t in new.valid_times)]:
        return f"{len(lost)} valid time(s) are gone" if new.valid_times else "gone from the input"
    if asked != set(before.valid_times) and (before.is_netcdf or new.is_netcdf):
        return f"its netCDF file cannot be joined to the hours after {new.max_hours}"
    if stood_in:
        return ""
    is_damaged = not set(new.problems) <= set(before.problems)
    share = 1 if is_damaged else 0.5
    if new.stations < share * before.stations:
        return f"{new.stations:,} stations in place of {before.stations:,}"
    if new.valid_times == before.valid_times and new.used < share * before.used:
        return f"{new.used:,} points in place of {before.used:,}"
    if is_damaged and before.background and not new.background:
        return "its background is gone"
    return ""


def why_kept(earlier: RunRecord, reasons: dict[str, str]) -> str:
    causes = grouped((n, why) for n, why in reasons.items() if n in earlier.published)
    return (
        f"{_KEPT}the run made at {iso(earlier.started)} ({'; '.join(causes)}); "
        "`bcdg backfill --overwrite` replaces all that can be made"
    )


def with_refusal(record: RunRecord, why: str) -> RunRecord:
    """Only the last refusal is remembered, or the record would grow with each."""
    others = [warning for warning in record.warnings if not warning.startswith(_KEPT)]
    return record.model_copy(update={"warnings": [*others, why], "refused": now()})


def combine(
    run: Run,
    earlier: RunRecord,
    before: dict[str, ElementRecord],
    record: RunRecord,
    replaced: Iterable[str],
) -> RunRecord:
    """The record of both runs. The earlier one's later hours join the files in the work folder."""
    made = {name: record.elements[name] for name in replaced}
    kept = {name: entry for name, entry in before.items() if name not in made}
    longer = {
        name: before[name]
        for name, entry in made.items()
        if name in before
        and "failed" not in (entry.status, before[name].status)
        and before[name].max_hours > entry.max_hours
        and not (entry.is_netcdf or before[name].is_netcdf)
    }
    if not kept and not longer and len(made) == len(record.elements):
        return record
    _keep_stations(run, whole=_sources(kept) - _sources(made), later_hours=_sources(longer))
    entries = kept | made | {name: _extend(run, made[name], e) for name, e in longer.items()}
    entries = {name: entries[name] for name in [*earlier.elements, *made] if name in entries}
    problems = list(dict.fromkeys(text for e in entries.values() for text in e.problems))
    names = [name for name, entry in kept.items() if entry.status == "published"]
    what = ", ".join([*names, *(f"{name} after {run.max_hours} h" for name in longer)])
    said = [f"kept from the run of {iso(earlier.started)}: {what}"] if what else []
    known = {file.path for file in record.inputs}
    if said:  # what the kept grids lacked can still be mended
        failed = earlier.failed_sources if any(e.problems for e in kept.values()) else []
        lacks = {
            "started": earlier.started if problems else record.started,
            "early": earlier.early | record.early,
            "failed_sources": list(dict.fromkeys(record.failed_sources + failed)),
            "guidance": earlier.guidance | record.guidance,
        }
        record = record.model_copy(update=lacks)
    return record.model_copy(
        update={
            "elements": entries,
            "status": "degraded" if problems else "ok",
            "problems": problems,
            "inputs": record.inputs + [file for file in earlier.inputs if file.path not in known],
            "warnings": record.warnings + said,
        }
    )


def _extend(run: Run, new: ElementRecord, before: ElementRecord) -> ElementRecord:
    later = [run.hour_of(valid) > new.max_hours for valid in before.valid_times]
    problems = list(dict.fromkeys(new.problems + before.problems))
    both = {"max_hours": before.max_hours, "problems": problems}
    if not any(later):
        return new.model_copy(update=both)
    for file in before.files:
        with (run.work / file).open("ab") as packed:
            packed.writelines(compress(messages(run.folder / file), later))
    valid_times = [*new.valid_times, *compress(before.valid_times, later)]
    return before.model_copy(update=both | {"valid_times": valid_times})


def _sources(elements: dict[str, ElementRecord]) -> set[str]:
    published = (name for name, entry in elements.items() if entry.status == "published")
    return {source for name in published for source in needs(name)}


def _keep_stations(run: Run, whole: set[str], later_hours: set[str]) -> None:
    """Give stations.csv the earlier rows of the fields that are kept."""
    earlier, current = run.folder / layout.STATIONS, run.work / layout.STATIONS
    if not earlier.is_file():
        return
    last_time = iso(run.time + timedelta(hours=run.max_hours))  # ISO times sort as text

    def is_kept(row: dict[str, str]) -> bool:
        name = row.get("element")
        return name in whole or (name in later_hours and (row.get("time") or "") > last_time)

    combined = current.with_suffix(".combined")
    with combined.open("w", encoding="utf-8", newline="") as target:
        writer = csv.DictWriter(target, STATION_COLUMNS, extrasaction="ignore", lineterminator="\n")
        writer.writeheader()
        for path, wanted in ((current, False), (earlier, True)):
            with path.open(encoding="utf-8", errors="replace", newline="") as source:
                writer.writerows(row for row in csv.DictReader(source) if is_kept(row) == wanted)
    combined.replace(current)

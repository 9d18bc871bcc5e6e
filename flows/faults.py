"""One message for a scheduled run, and none for a fault that the webhook has heard of.

Each product keeps a list of the faults that its newest run had, and consults all lists. They lie in
bcdg's home, because an output folder that cannot be written is such a fault.
"""

import re
import zlib
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from pathlib import Path

from bcdg_core.base.files import home, replacing
from bcdg_core.base.settings import Settings
from bcdg_core.base.times import iso
from bcdg_core.runs import layout
from bcdg_core.runs.record import RunRecord
from flows.frame import Outcome
from tasks.alerts import alert
from tasks.download import awaited

Outcomes = dict[str, Outcome]  # of one time, by grid

_FORGOTTEN_AFTER_SECONDS = 25 * 3600


def report_faults(
    settings: Settings, product: str, newest: Outcomes, earlier: list[Outcomes], *, on_all: bool
) -> None:
    """Send what is news. A fault is over once the newest time is made on all grids without it."""
    if settings.serve.webhook_url is None:
        return
    path = _list_of(product, settings)
    own = _read(path)
    told = {fault for each in _lists_beside(path) for fault in _read(each)}
    lasting = set() if on_all else own.copy()
    news = []
    for outcomes in (newest, *earlier):
        for grid, outcome in outcomes.items():
            record = RunRecord.find(layout.run_dir(settings.out, product, grid, outcome.time))
            faults = _faults(f"{product} on {grid}", outcome, record)
            if faults - told:
                # A failed run's record also has the downloads that led to the failure.
                causes = record if record and record.status == "failed" else outcome
                news.append((grid, replace(outcome, problems=tuple(causes.problems))))
                told |= faults
            if outcomes is newest:
                # A source that was not yet due has still to show that it is well.
                undue = {f"source {name}" for name in awaited(record)} if record else set()
                lasting |= faults | (own & undue)
    if not news or _send(settings, product, news):
        _write(path, lasting)


def report_once(settings: Settings, name: str, product: str, time: datetime, problem: str) -> None:
    """Tell of a fault of the whole service as it begins. With no `problem`, it is over."""
    path = _list_of(name, settings)
    if not problem:
        _write(path, set())
    elif not _read(path) and alert(settings.serve, "degraded", product, None, time, [problem]):
        _write(path, {name})


def report_crash(settings: Settings, status: str, product: str, time: datetime, cause: str) -> None:
    """Of a product's schedule, once until one of its runs has ended by itself."""
    path, fault = _list_of(product, settings), f"{product} crashed"
    own = _read(path)
    if fault not in own and alert(settings.serve, status, product, None, time, [cause]):
        _write(path, own | {fault})


def _faults(run: str, outcome: Outcome, record: RunRecord | None) -> set[str]:
    sources = {f"source {name}" for name in record.failed_sources} if record else set()
    if outcome.status == "failed":
        return {f"{run} failed", *sources}
    faults = set()
    for fault in record.faults if record else ():
        if fault.kind == "file":  # a feed numbers its files
            faults.add("file " + re.sub(r"\d", "", fault.subject))
        elif fault.kind == "element" or not sources:  # the rest follow from a source that failed
            faults.add(f"{fault.kind} {fault.subject}")
    return faults | sources


def _send(settings: Settings, product: str, news: list[tuple[str, Outcome]]) -> bool:
    (grid, first), *others = news
    status = "failed" if any(outcome.status == "failed" for _, outcome in news) else "degraded"
    if not others:
        return alert(settings.serve, status, product, grid, first.time, first.problems)
    problems = [f"{iso(o.time)} on {g}: {problem}" for g, o in news for problem in o.problems]
    return alert(settings.serve, status, product, None, first.time, problems)


def _list_of(product: str, settings: Settings) -> Path:
    service = zlib.crc32(bytes(settings.out.absolute()))
    return home() / "faults" / f"{service:08x}" / f"{product}.txt"


def _lists_beside(path: Path) -> list[Path]:
    """A product that has stopped running cannot clear its list, and must not mute the others."""
    written = {each: each.stat().st_mtime for each in path.parent.glob("*.txt")}
    newest = max(written.values(), default=0.0)
    return [each for each, time in written.items() if newest - time < _FORGOTTEN_AFTER_SECONDS]


def _read(path: Path) -> set[str]:
    with suppress(OSError):
        return set(path.read_text("utf-8").splitlines())
    return set()


def _write(path: Path, faults: set[str]) -> None:
    """A list that cannot be written costs a repeated message, and no run."""
    if faults != _read(path):
        with suppress(OSError), replacing(path) as partial:
            partial.write_text("\n".join(faults), "utf-8")

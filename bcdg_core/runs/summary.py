"""A run's record, from the notes of its steps and the fate of its elements."""

from collections import Counter
from collections.abc import Iterable
from typing import Any

from bcdg_core.analysis.consistency import needs
from bcdg_core.base.errors import BcdgError
from bcdg_core.base.files import bcdg_version
from bcdg_core.runs.record import ElementRecord, RunRecord
from bcdg_core.runs.run import Notes, Run

# These do not shape the grids, and may hold tokens or private addresses.
_UNRECORDED_SETTINGS: dict[str, Any] = {"download": True, "serve": True, "run": {"dask"}}
_MOST_NAMED = 5


def summarize(run: Run, elements: dict[str, ElementRecord], failure: str = "") -> RunRecord:
    """`failure` is what stopped the whole run, if anything did."""
    steps = run.notes()
    failed = [(name, entry.reason) for name, entry in elements.items() if entry.status == "failed"]
    noted = [(notes.element, text) for notes in steps for text in notes.problems]
    remarks = [*([(None, failure)] if failure else []), *failed, *noted, *_shortfall(steps)]
    problems = dict(zip(grouped(remarks), _subjects(remarks).values(), strict=True))
    # A run that was cut short says nothing of later hours, so the last cycle's files stay for them.
    reach = min([run.max_hours, *(notes.last_hour for notes in steps if notes.last_hour)])
    elements = {
        name: _cut_short(entry, reach).model_copy(update={"problems": _concerning(name, problems)})
        for name, entry in elements.items()
    }
    changes: Counter[str] = Counter()
    for notes in steps:
        changes.update(notes.changes)
    return RunRecord(
        version=bcdg_version(),
        product=run.product.name,
        grid=run.grid.name,
        area=run.grid.area,
        terrain_credit=run.grid.credit,
        time=run.time,
        status="failed" if failure else "degraded" if problems else "ok",
        complete=False,
        started=run.started,
        finished=None,
        problems=list(problems),
        warnings=grouped((notes.element, text) for notes in steps for text in notes.warnings),
        elements=elements,
        inputs=[file for notes in steps for file in notes.inputs],
        sources={name: count for notes in steps for name, count in notes.sources.items()},
        guidance={kind: role for notes in steps for kind, role in notes.guidance.items()},
        early={source: what for notes in steps for source, what in notes.early.items()},
        failed_sources=[source for notes in steps for source in notes.failed_sources],
        networks=[provider for notes in steps for provider in notes.networks],
        history_hours=max((notes.history_hours for notes in steps), default=0),
        changes=dict(sorted(changes.items())),
        seconds={f"{n.step} {n.element or ''}".strip(): round(n.seconds, 3) for n in steps},
        settings=run.settings.model_dump(mode="json", exclude=_UNRECORDED_SETTINGS),
    )


def why_nothing_was_made(elements: dict[str, ElementRecord]) -> str:
    """Empty if there is something to publish."""
    if any(entry.status == "published" for entry in elements.values()):
        return ""
    if len(elements) > _MOST_NAMED and all(e.status == "absent" for e in elements.values()):
        return f"the input has none of {', '.join(elements)}"
    failed = {name: entry for name, entry in elements.items() if entry.status == "failed"}
    return grouped((name, entry.reason) for name, entry in (failed or elements).items())[0]


def describe(error: BaseException) -> str:
    """An exception as one line."""
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    text = " ".join(str(error).split())
    return text if isinstance(error, BcdgError) else f"{type(error).__name__}: {text}"


def grouped(remarks: Iterable[tuple[str | None, str]]) -> list[str]:
    """Each remark once, with the elements that it is about."""
    return [_about(names, text) for text, names in _subjects(remarks).items()]


def _subjects(remarks: Iterable[tuple[str | None, str]]) -> dict[str, set[str]]:
    about: dict[str, set[str]] = {}
    for element, text in remarks:
        about.setdefault(text, set()).update([element] if element else [])
    return about


def _cut_short(entry: ElementRecord, reach: int) -> ElementRecord:
    if entry.status == "absent" and reach < entry.max_hours:
        return ElementRecord(status="later", reason="its source has yet to come", max_hours=reach)
    return entry.model_copy(update={"max_hours": reach})


def _concerning(name: str, problems: dict[str, set[str]]) -> list[str]:
    shaping = {name, *needs(name)}
    return [problem for problem, about in problems.items() if not about or about & shaping]


def _shortfall(steps: list[Notes]) -> list[tuple[None, str]]:
    """Where most stations are missing, any element may be missing with them."""
    if not (counts := [notes.shortfall for notes in steps if notes.shortfall]):
        return []
    stations, usual = max(counts, key=lambda count: count[1])
    return [(None, f"only {stations:,} stations reported, where there are usually {usual:,}")]


def _about(names: set[str], text: str) -> str:
    if len(names) > _MOST_NAMED:
        return f"{text.removesuffix('.')} ({len(names)} elements)"
    return f"{', '.join(sorted(names))}: {text}" if names else text

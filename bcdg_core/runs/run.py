"""One run of one product: what its steps store, and the notes that become its record."""

import logging
import pickle
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property
from pathlib import Path
from time import perf_counter
from typing import Any, Generic, TypeVar
from uuid import uuid4

from bcdg_core.analysis.consistency import needs
from bcdg_core.base.compiled import thread_count
from bcdg_core.base.files import bcdg_version
from bcdg_core.base.settings import Settings
from bcdg_core.base.times import iso, now
from bcdg_core.grids import Grid, load_grid
from bcdg_core.products import Product
from bcdg_core.quality.calibration import ProviderRecord
from bcdg_core.runs import layout
from bcdg_core.runs.operations import RunIndex
from bcdg_core.runs.record import ElementRecord, Fault, RunRecord, grouped, problems_of
from bcdg_core.runs.workspace import work_folder

log = logging.getLogger("bcdg.run")

Value = TypeVar("Value")

_MOST_AT_ONCE = 3  # each holds about 200 MB on the CONUS grid
# These do not shape the grids, and may hold tokens or private addresses.
_UNRECORDED_SETTINGS: dict[str, Any] = {"download": True, "serve": True, "run": {"dask"}}


def default_concurrency(runs: int = 1) -> int:
    """How many elements each of these runs works on at once, if they share the cores."""
    return min(-(-thread_count() // runs), _MOST_AT_ONCE)


@dataclass
class Notes:
    """What one step adds to the run's record."""

    step: str
    element: str | None
    started: datetime
    seconds: float = 0.0
    faults: list[Fault] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    changes: Counter[str] = field(default_factory=Counter)
    facts: dict[str, Any] = field(default_factory=dict)  # fields of the record, by name
    networks: list[ProviderRecord] = field(default_factory=list)
    last_hour: int | None = None  # the forecasts end here for want of a source

    def count(self, what: str, by_rule: dict[str, int]) -> None:
        self.changes.update({f"{what}.{rule}": int(count) for rule, count in by_rule.items()})


@dataclass(frozen=True)
class Stored(Generic[Value]):
    """A value in a run's work folder. Only the run that wrote it ever reads it."""

    path: Path

    def load(self) -> Value:
        with self.path.open("rb") as file:
            return pickle.load(file)

    def save(self, value: Value) -> None:
        # Writing over a field is much quicker than making its file anew.
        with self.path.open("r+b" if self.path.exists() else "wb") as file:
            pickle.dump(value, file, pickle.HIGHEST_PROTOCOL)


class Run:
    """Small enough to send with every task. Prefect would search a dataclass on each call."""

    def __init__(
        self, product: Product, time: datetime, settings: Settings, work: Path, overwrite: bool
    ) -> None:
        self.product, self.time, self.settings, self.work = product, time, settings, work
        self.overwrite = overwrite  # even a better run of the same time
        self.started = now()

    def __str__(self) -> str:
        return f"{self.product.name} {iso(self.time)}"

    @property
    def grid(self) -> Grid:
        return load_grid(self.settings.grid)

    @property
    def elements(self) -> tuple[str, ...]:
        return self.product.select(self.settings.elements, self.settings.own)

    @property
    def max_hours(self) -> int:
        return self.product.hours(self.settings.max_hours)

    @property
    def concurrency(self) -> int:
        """How many elements are worked on at once."""
        return self.settings.run.concurrency or default_concurrency()

    @property
    def folder(self) -> Path:
        return layout.run_dir(self.settings.out, self.product.name, self.grid.name, self.time)

    @cached_property
    def recent(self) -> list[RunRecord]:
        """The last few runs up to this one's time that published something."""
        return RunIndex(self.settings.out, self.product, self.grid.name).recent(self.time)

    @property
    def needed(self) -> list[str]:
        """The elements that are analysed, each after those that it defers to."""
        return list(dict.fromkeys(source for name in self.elements for source in needs(name)))

    def store(self, value: Value) -> Stored[Value]:
        stored = Stored[Value](self.work / f"{uuid4().hex}.pickle")
        stored.save(value)
        return stored

    @contextmanager
    def step(self, name: str, element: str | None = None) -> Iterator[Notes]:
        """Time a step and keep its notes, even if it fails."""
        notes = Notes(step=name, element=element, started=now())
        clock = perf_counter()
        try:
            yield notes
        finally:
            notes.seconds = perf_counter() - clock
            (stored := self.store(notes).path).rename(stored.with_suffix(".notes"))

    def record(self, elements: dict[str, ElementRecord], failure: str = "") -> RunRecord:
        """From the notes of its steps. `failure` is what stopped the whole run, if anything did."""
        steps = [Stored[Notes](path).load() for path in self.work.glob("*.notes")]
        steps.sort(key=lambda notes: notes.started)
        faults = [Fault(kind="run", detail=failure)] if failure else []
        failed = {name: e.reason for name, e in elements.items() if e.status == "failed"}
        faults += [Fault(kind="element", subject=name, detail=why) for name, why in failed.items()]
        noted = dict.fromkeys(fault for notes in steps for fault in notes.faults)
        faults += [fault for fault in noted if fault.kind != "shortfall"]
        faults += sorted((f for f in noted if f.kind == "shortfall"), key=str)[:1]  # one will do
        # A run that was cut short says nothing of later hours.
        reach = min([self.max_hours, *(notes.last_hour for notes in steps if notes.last_hour)])
        if reach < self.max_hours:
            later = ElementRecord(status="later", reason="its source has yet to come")
            elements = {name: later if e.status == "absent" else e for name, e in elements.items()}
        changes: Counter[str] = Counter()
        for notes in steps:
            changes.update(notes.changes)
        return RunRecord(
            version=bcdg_version(),
            product=self.product.name,
            grid=self.grid.name,
            area=self.grid.area,
            geometry=self.grid.geometry,
            terrain_credit=self.grid.credit,
            time=self.time,
            status="failed" if failure else "degraded" if faults else "ok",
            complete=False,
            started=self.started,
            finished=None,
            overwrite=self.overwrite,
            faults=faults,
            problems=problems_of(faults),
            failed_sources=[fault.subject for fault in faults if fault.kind == "source"],
            warnings=grouped((notes.element, text) for notes in steps for text in notes.warnings),
            elements={name: _entry(name, e, reach, faults) for name, e in elements.items()},
            changes=dict(sorted(changes.items())),
            seconds={f"{n.step} {n.element or ''}".strip(): round(n.seconds, 3) for n in steps},
            settings=self.settings.model_dump(mode="json", exclude=_UNRECORDED_SETTINGS),
            networks=sorted((p for n in steps for p in n.networks), key=lambda p: p.element),
            **{name: fact for notes in steps for name, fact in notes.facts.items() if fact},
        )


def _entry(name: str, entry: ElementRecord, reach: int, faults: list[Fault]) -> ElementRecord:
    own = (f for f in faults if f.kind != "element" or f.subject in (name, *needs(name)))
    return entry.model_copy(update={"max_hours": reach, "problems": problems_of(own)})


@contextmanager
def begin(
    product: Product, time: datetime, settings: Settings, *, overwrite: bool = False
) -> Iterator[Run]:
    """Give a run its work folder, and remove that afterwards."""
    settings = _anchored(settings)
    with work_folder(settings.out) as work:
        yield Run(product, time, settings, work, overwrite)


def _anchored(settings: Settings) -> Settings:
    """Make paths absolute, since a task may run in a process with another working folder."""

    def whole(name: str) -> str:
        return str(Path(name).absolute()) if Path(name).suffix and Path(name).is_file() else name

    equations = whole(settings.uncertainty.equations)
    paths = {
        "out": settings.out.absolute(),
        "grid": whole(settings.grid),
        "preset": whole(settings.preset),
        "uncertainty": settings.uncertainty.model_copy(update={"equations": equations}),
    }
    return settings.model_copy(update=paths)

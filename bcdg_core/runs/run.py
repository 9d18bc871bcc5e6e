"""One run of one product, what its steps store, and the notes that they leave."""

import logging
import pickle
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cached_property
from pathlib import Path
from time import perf_counter
from typing import Generic, TypeVar
from uuid import uuid4

from pydantic import BaseModel

from bcdg_core.base.compiled import thread_count
from bcdg_core.base.settings import Settings
from bcdg_core.base.times import iso, now
from bcdg_core.grids import Grid, load_grid
from bcdg_core.products import Product
from bcdg_core.quality.providers import ProviderRecord
from bcdg_core.runs import layout
from bcdg_core.runs.operations import RunIndex
from bcdg_core.runs.record import InputFile, RunRecord
from bcdg_core.runs.workspace import work_folder

log = logging.getLogger("bcdg.run")

Value = TypeVar("Value")

_MOST_AT_ONCE = 3  # each holds about 200 MB on the CONUS grid


def default_concurrency(runs: int = 1) -> int:
    """How many elements each of these runs works on at once, if they share the cores."""
    return min(-(-thread_count() // runs), _MOST_AT_ONCE)


class Notes(BaseModel):
    """What one step adds to the run's record."""

    step: str
    element: str | None
    started: datetime
    seconds: float = 0.0
    problems: list[str] = []  # these make the run degraded
    warnings: list[str] = []
    inputs: list[InputFile] = []
    sources: dict[str, int] = {}
    guidance: dict[str, str] = {}
    early: dict[str, str] = {}
    failed_sources: list[str] = []
    last_hour: int | None = None  # the forecasts end here for want of a source
    changes: dict[str, int] = {}
    networks: list[ProviderRecord] = []
    history_hours: int = 0
    shortfall: tuple[int, int] | None = None  # its stations, and how many there usually are

    def count_gridpoints(self, by_rule: dict[str, int]) -> None:
        for rule, count in by_rule.items():
            self.changes[f"gridpoints.{rule}"] = self.changes.get(f"gridpoints.{rule}", 0) + count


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

    def hour_of(self, valid: datetime) -> int:
        """The projection of a valid time, rounded up."""
        return -((self.time - valid) // timedelta(hours=1))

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
            written = self.work / uuid4().hex
            written.write_text(notes.model_dump_json(), encoding="utf-8")
            written.rename(written.with_suffix(".notes"))

    def notes(self) -> list[Notes]:
        found = (Notes.model_validate_json(path.read_bytes()) for path in self.work.glob("*.notes"))
        return sorted(found, key=lambda notes: notes.started)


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
    files = {
        name: str(Path(value).absolute())
        for name, value in (("grid", settings.grid), ("preset", settings.preset))
        if Path(value).suffix and Path(value).is_file()
    }
    return settings.model_copy(update={"out": settings.out.absolute(), **files})

"""Unattended running: which runs are due, and which are missing."""

import os
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from itertools import islice
from pathlib import Path
from typing import cast

import numpy as np

from bcdg_core.base.errors import InputError
from bcdg_core.base.settings import Settings
from bcdg_core.base.settings.serve import ProductName
from bcdg_core.base.times import HOUR, iso, now, utc
from bcdg_core.grids import Grid, load_grid
from bcdg_core.grids.catalog import AREAS
from bcdg_core.grids.geometry import overlap
from bcdg_core.products import PRODUCTS, Product
from bcdg_core.runs import layout
from bcdg_core.runs.record import RunRecord

_MOST_RUNS = 10_000  # a little over a year of hours
_RUNS_SEARCHED, _RUNS_COMPARED = 49, 3
_LIVE_FOR = timedelta(hours=25)  # a schedule goes back a day; what is made later is a backfill
_GUIDANCE_KM = 20  # beyond a grid's edge, so that a small one has a sampled point of the domain
_EARLIEST = datetime(1900, 1, 1, tzinfo=UTC)


def as_scheduled(product: str, settings: Settings) -> Product:
    """The product, with the delay that the operator chose for it."""
    if (minutes := settings.serve.delay_minutes.get(cast(ProductName, product))) is None:
        return PRODUCTS[product]
    return replace(PRODUCTS[product], delay=timedelta(seconds=round(minutes * 60)))


def with_elements_of(product: Product, settings: Settings) -> Settings:
    """One list of elements serves every product: each makes those of them that it has."""
    asked = [settings.element(name) for name in settings.elements]
    names = [e.name for e in asked if e.name in product.elements or product.name in e.products]
    if not names:
        product.select(settings.elements)  # raises, unless the list is empty
    return settings.model_copy(update={"elements": names})


def products_on(settings: Settings) -> list[str]:
    """Those that run on a schedule on the settings' grid."""
    if settings.serve.products is not None:
        return list(settings.serve.products)
    # Where NOAA makes no station forecasts, a model takes their place.
    unfit = {"model_cycle"} if _has_guidance(load_grid(settings.grid)) else {"lamp", "mos"}
    return [p.name for p in PRODUCTS.values() if p.scheduled and unfit.isdisjoint(p.downloads)]


def _has_guidance(grid: Grid) -> bool:
    """The rectangle of CONUS holds much of Canada and Mexico too, so there its domain decides."""
    others = (area.geometry for area in AREAS.values() if not area.ships)
    if any(overlap(grid.geometry, other) for other in others):
        return True
    if not overlap(grid.geometry, AREAS["conus"].geometry):
        return False
    conus = load_grid("conus5km")
    rows, columns = (5 * each for each in np.nonzero(conus.in_domain[::5, ::5]))
    x, y = grid.geometry.position(*conus.geometry.place(columns, rows))
    reach, (height, width) = _GUIDANCE_KM / grid.spacing_km, grid.geometry.shape
    return bool(np.any((x > -reach) & (x < width + reach) & (y > -reach) & (y < height + reach)))


def served_products(settings: Settings) -> set[str]:
    """Those that run on a schedule on any grid."""
    return {name for each in served_grids(settings).values() for name in products_on(each)}


def served_grids(settings: Settings) -> dict[str, Settings]:
    """The settings for each grid that is served, by the grid's name."""
    served: dict[str, Settings] = {}
    for grid in settings.serve.grids or [settings.grid]:
        name = load_grid(grid).name
        if name in served:
            raise InputError(f"setting serve.grids: two grids are named {name}")
        served[name] = settings.model_copy(update={"grid": grid})
    return served


def run_times(product: Product, first: datetime, last: datetime) -> list[datetime]:
    """The product's run times from `first` to `last`, both included."""
    first += (_EARLIEST - first) % product.cadence
    return [first + step * product.cadence for step in range((last - first) // product.cadence + 1)]


def backfill_times(
    product: Product, start: str | datetime, end: str | datetime, now: datetime
) -> list[datetime]:
    """The run times of a range that a user asked for. Raises unless the range makes sense."""
    first, last = utc(start), utc(end)
    if first > last:
        raise InputError(f"the start, {iso(first)}, is after the end, {iso(last)}")
    if last > now:
        raise InputError(f"the end, {iso(last)}, is in the future: it is now {iso(now)}")
    if first < _EARLIEST:
        raise InputError(f"the start is in the year {first.year}, before {_EARLIEST.year}")
    if (count := (last - first) // product.cadence + 1) > _MOST_RUNS:
        raise InputError(f"that is {count:,} runs; a backfill takes at most {_MOST_RUNS:,}")
    if times := run_times(product, first, last):
        return times
    hours = product.cadence // HOUR
    raise InputError(
        f"{product.name} has no run from {iso(first)} to {iso(last)}: "
        f"it runs every {hours} h, counted from 00:00Z"
    )


@dataclass(frozen=True)
class RunIndex:
    out: Path
    product: Product
    grid: str

    def published(self, time: datetime) -> RunRecord | None:
        """The record of the run for `time`, if that run finished and published something."""
        record = self._record(time)
        return record if record and record.finished and record.status != "failed" else None

    def newest(self) -> RunRecord | None:
        return next(filter(None, map(self.published, reversed(self.tried()))), None)

    def recent(self, time: datetime) -> list[RunRecord]:
        """The last few runs up to this time that published something, newest first."""
        times = (time - step * self.product.cadence for step in range(_RUNS_SEARCHED))
        return list(islice(filter(None, map(self.published, times)), _RUNS_COMPARED))

    def last_failure(self) -> RunRecord | None:
        """The record of the latest time on the schedule that was tried, if that run failed."""
        tried = [time for time in self.tried() if run_times(self.product, time, time)]
        record = self._record(tried[-1]) if tried else None
        return record if record and record.status == "failed" else None

    def gaps(self, last: datetime, span: timedelta) -> list[datetime]:
        """The times with nothing published in the `span` up to `last`, oldest first.

        The time before the service began is no gap, whatever was backfilled in it.
        """
        tried, first = self.tried(), last - span
        # Backwards, since a service that is running has a live run just before the span.
        if not any(self._was_live(time) for time in reversed(tried) if time < first):
            began = next((time for time in tried if time >= first and self._was_live(time)), None)
            if began is None:
                return []
            first = began
        return [time for time in run_times(self.product, first, last) if not self.published(time)]

    def is_stale(self, now: datetime, patience: timedelta) -> bool:
        """Whether a run that was to start more than `patience` ago has yet to be published."""
        newest = self.newest()
        return newest is None or newest.time < self.product.latest(now - patience)

    def tried(self) -> list[datetime]:
        """The times that have a run's folder, whatever came of the run, oldest first."""
        folders = layout.run_dirs(self.out, self.product.name, self.grid)
        return [layout.run_time(folder) for folder in folders]

    def _was_live(self, time: datetime) -> bool:
        record = self._record(time)
        return record is not None and record.started - time <= self.product.delay + _LIVE_FOR

    def _record(self, time: datetime) -> RunRecord | None:
        return RunRecord.find(layout.run_dir(self.out, self.product.name, self.grid, time))


def input_changed_at(settings: Settings) -> datetime:
    """When a file of the input was last written, added or removed. A service may always have."""
    if not settings.input:
        return now()
    made = {(settings.out / name).resolve() for name in (*layout.MADE, layout.WORK)}
    newest = 0.0
    for path in (*settings.input, *settings.also, *settings.stations):
        paths = [str(path)]
        for folder, folders, files in os.walk(path):
            folders[:] = [name for name in folders if Path(folder, name).resolve() not in made]
            paths += [f"{folder}/{name}" for name in (*folders, *files)]
        for each in paths:
            with suppress(OSError):
                newest = max(newest, Path(each).stat().st_ctime)
    return datetime.fromtimestamp(newest, UTC)


def stretches(times: list[datetime], step: timedelta) -> list[tuple[datetime, datetime]]:
    """The first and last of each unbroken series in sorted `times`."""
    every = set(times)
    firsts = [time for time in times if time - step not in every]
    lasts = [time for time in times if time + step not in every]
    return list(zip(firsts, lasts, strict=True))

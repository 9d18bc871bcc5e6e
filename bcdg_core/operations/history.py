"""What the output tree holds of one product on one grid, and what it lacks."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path

from bcdg_core.operations.timetable import run_times
from bcdg_core.output import layout
from bcdg_core.output.record import RunRecord
from bcdg_core.products import Product


@dataclass(frozen=True)
class History:
    out: Path
    product: Product
    grid: str

    def published(self, time: datetime) -> RunRecord | None:
        """The record of the run for `time`, if that run finished and published something."""
        record = self._record(time)
        return record if record and record.finished and record.status != "failed" else None

    def newest(self) -> RunRecord | None:
        return next(filter(None, map(self.published, reversed(self.tried()))), None)

    def last_failure(self) -> RunRecord | None:
        """The record of the latest time that was tried, if that run failed."""
        record = self._record(tried[-1]) if (tried := self.tried()) else None
        return record if record and record.status == "failed" else None

    def gaps(self, last: datetime, span: timedelta) -> list[datetime]:
        """The times with nothing published in the `span` up to `last`, oldest first.

        The time before the first run of all is no gap.
        """
        if not (tried := self.tried()):
            return []
        times = run_times(self.product, max(tried[0], last - span), last)
        return [time for time in times if not self.published(time)]

    def is_stale(self, now: datetime, patience: timedelta) -> bool:
        """Whether a run that was to start more than `patience` ago has yet to be published."""
        newest = self.newest()
        return newest is None or newest.time < self.product.latest(now - patience)

    def tried(self) -> list[datetime]:
        """The times that have a run's folder, whatever came of the run, oldest first."""
        folders = layout.run_dirs(self.out, self.product.name, self.grid)
        return [layout.run_time(folder) for folder in folders]

    def _record(self, time: datetime) -> RunRecord | None:
        return RunRecord.find(layout.run_dir(self.out, self.product.name, self.grid, time))


def stretches(times: list[datetime], step: timedelta) -> list[tuple[datetime, datetime]]:
    """The first and last of each unbroken series in sorted `times`."""
    every = set(times)
    firsts = [time for time in times if time - step not in every]
    lasts = [time for time in times if time + step not in every]
    return list(zip(firsts, lasts, strict=True))

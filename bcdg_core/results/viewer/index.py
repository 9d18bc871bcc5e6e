"""OUT/index.html, and the pages in OUT/pages/<grid>/ that it leads to.

    viewer.html                   the viewer, on the newest analysis
    catalog.js                    the runs that there are, for the viewer and for the next index
    <product>-<YYYYMMDD>.html     the runs of a day
    <product>-<YYYYMMDDHH>.html   a run that has no report
    <product>.png                 the newest run's first field

Only the days whose folders changed since the last index are read and written again, so a long
archive costs no more than the listing of its folders. Nothing is written in a run's folder.
"""

import os
import zlib
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from functools import cached_property
from itertools import groupby, islice
from pathlib import Path
from typing import Any
from urllib.parse import quote

from filelock import FileLock
from PIL import Image, ImageDraw

from bcdg_core.base.errors import BcdgError
from bcdg_core.base.files import bcdg_version, replacing
from bcdg_core.base.times import latest_present
from bcdg_core.products import PRODUCTS, Product
from bcdg_core.results.annotations import outlines
from bcdg_core.results.open_run import list_series
from bcdg_core.results.palettes import palette_for
from bcdg_core.results.viewer.page import has_maps, names_in
from bcdg_core.results.viewer.rendering import (
    CATALOG,
    FORMAT_VERSION,
    VIEWER,
    as_script,
    from_script,
    viewer_settings,
    write_page,
    write_text,
)
from bcdg_core.runs import layout
from bcdg_core.runs.record import RunRecord

_ROOT = "../../"  # from a grid's pages to OUT
_RECENT_RUNS = 24
_THUMBNAIL = (480, 300)  # pixels
_DAY = len("YYYYMMDD")


def write_index(out: Path) -> Path:
    """Bring the index and its pages up to date with the runs."""
    (out / layout.PAGES).mkdir(parents=True, exist_ok=True)
    with FileLock(out / layout.PAGES / ".lock"):
        folders = (folder for name in PRODUCTS for folder in out.glob(f"{layout.RUNS}/{name}/*/"))
        archives = sorted(map(_Archive, folders), key=lambda archive: archive.order)
        for grid, of_grid in groupby(archives, lambda archive: archive.grid):
            _write_grid(out / layout.PAGES / grid, list(of_grid))
        write_page(out / layout.INDEX, "index.html", archives=[a for a in archives if a.days])
    return out / layout.INDEX


def _write_grid(pages: Path, archives: list["_Archive"]) -> None:
    known: dict[str, Any] = {}
    with suppress(OSError, ValueError, KeyError):  # then every day counts as changed
        catalog = from_script((pages / CATALOG).read_text("ascii"))
        known = catalog["products"] if catalog["format"] == FORMAT_VERSION else {}
    for archive in archives:
        archive.update(known.get(archive.product.name, {}))
    products = {archive.product.name: archive.days for archive in archives}
    write_text(pages / CATALOG, as_script({"format": FORMAT_VERSION, "products": products}))
    settings = viewer_settings(pages.name, _ROOT)
    write_page(pages / VIEWER, "viewer.html", root=_ROOT, settings=settings, record=None)


@dataclass(frozen=True)
class _Run:
    folder: Path
    own_page: Path  # for a run without a report

    @property
    def time(self) -> datetime:
        return layout.run_time(self.folder)

    @cached_property
    def record(self) -> RunRecord | None:
        return RunRecord.find(self.folder)

    @property
    def status(self) -> str:
        if self.record is None:
            return "unreadable"
        return self.record.status if self.record.finished else "unfinished"

    @cached_property
    def kind(self) -> str:
        """What there is to see: "maps" for the viewer, another "report", or the "record" alone."""
        if not (self.folder / layout.REPORT).is_file():
            return "record"
        return "maps" if has_maps(self.folder) else "report"

    @property
    def link(self) -> str:
        """From OUT to the run's page."""
        page = self.own_page if self.kind == "record" else self.folder / layout.REPORT
        return self._from_out(page)

    def write_own_page(self) -> None:
        folder = f"{_ROOT}{self._from_out(self.folder)}/"
        facts = {"folder": folder, "path": self.folder, "present": names_in(self.folder)}
        template = "record.html" if self.record else "unreadable.html"
        write_page(self.own_page, template, root=_ROOT, record=self.record, set_aside=[], **facts)

    def _from_out(self, path: Path) -> str:
        return quote(path.relative_to(self.folder.parents[3]).as_posix())


class _Archive:
    """The runs of one product on one grid."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.grid = folder, folder.name
        self.product: Product = PRODUCTS[folder.parent.name]
        self.order = self.grid, self.product.last_hour
        self.pages = folder.parents[2] / layout.PAGES / self.grid
        # By YYYYMMDD: a signature of the day's folders, each hour's kind of run, and which failed.
        self.days: dict[str, Any] = {}

    def update(self, known: dict[str, Any]) -> None:
        """Write the pages of the days that differ from the `known` ones."""
        for day, entries in groupby(self._listing(), lambda entry: entry[0][:_DAY]):
            folders = dict(entries)
            signature = zlib.crc32(f"{folders}{bcdg_version()}".encode())
            if known.get(day, {}).get("signature") == signature:
                self.days[day] = known[day]
            elif runs := self._write_day(day, list(folders)):
                kinds = {run.folder.name[_DAY:]: run.kind for run in runs}
                failed = [run.folder.name[_DAY:] for run in runs if run.status == "failed"]
                self.days[day] = {"signature": signature, "runs": kinds, "failed": failed}
        for day, before in known.items():
            if before is not self.days.get(day):
                self._remove_stale_pages(day, before["runs"])
        if self.days != known:
            self._write_thumbnail()

    def _listing(self) -> list[tuple[str, int]]:
        """Each run's stamp, and when a file in its folder was last added, replaced or removed."""
        # As in `layout.run_dirs`, which is several times slower, a run in the future is left out.
        found, latest = [], layout.run_name(latest_present())
        for entry in os.scandir(self.folder):
            if len(entry.name) == len(latest) and entry.name.isdecimal() and entry.name <= latest:
                with suppress(FileNotFoundError):  # it is being pruned
                    found.append((entry.name, entry.stat().st_mtime_ns))
        return sorted(found)

    def _run(self, stamp: str) -> _Run:
        return _Run(self.folder / stamp, self._page(stamp))

    def _page(self, stamp: str) -> Path:
        return self.pages / f"{self.product.name}-{stamp}.html"

    def _write_day(self, day: str, stamps: list[str]) -> list[_Run]:
        # A run that is under way, or was killed early, has no record.
        runs = [run for run in map(self._run, stamps) if (run.folder / layout.RECORD).is_file()]
        for run in runs:
            if run.kind == "record":
                with suppress(FileNotFoundError):  # it is being pruned
                    run.write_own_page()
        if runs:
            write_page(self._page(day), "day.html", root=_ROOT, archive=self, runs=runs[::-1])
        return runs

    def _remove_stale_pages(self, day: str, before: dict[str, str]) -> None:
        kinds = self.days[day]["runs"] if day in self.days else {}
        stale = [day + hour for hour in before if kinds.get(hour) != "record"]
        for stamp in stale if kinds else [*stale, day]:
            self._page(stamp).unlink(missing_ok=True)

    @cached_property
    def recent(self) -> list[_Run]:
        """Newest first."""
        days = reversed(self.days.items())
        stamps = (day + hour for day, entry in days for hour in reversed(entry["runs"]))
        return [self._run(stamp) for stamp in islice(stamps, _RECENT_RUNS)]

    @property
    def newest(self) -> _Run | None:
        """The latest of the recent runs to have published something."""
        return next((run for run in self.recent if run.status in ("ok", "degraded")), None)

    @property
    def history(self) -> list[tuple[datetime, _Run | None]]:
        """The times on the schedule up to the last run, oldest first. A gap has no run."""
        runs = {run.time: run for run in self.recent}
        times = (max(runs) - n * self.product.cadence for n in reversed(range(_RECENT_RUNS)))
        return [(time, runs.get(time)) for time in times if time >= min(runs)]

    @property
    def overdue_after(self) -> timedelta:
        """The age at which the newest run should have had a successor for an hour."""
        return self.product.cadence + self.product.delay + timedelta(hours=1)

    @property
    def months(self) -> list[list[date]]:
        """The days that have runs, the latest month first."""
        by_month = groupby(self.days, lambda day: day[:-2])
        return [list(map(date.fromisoformat, days)) for _, days in by_month][::-1]

    @property
    def thumbnail(self) -> Path:
        return self.pages / f"{self.product.name}.png"

    @property
    def pictured(self) -> str | None:
        """The element on the thumbnail."""
        record = self.newest and self.newest.record
        return next(iter(record.published), None) if record else None

    def _write_thumbnail(self) -> None:
        self.thumbnail.unlink(missing_ok=True)
        if self.newest and self.newest.record and self.pictured:
            file = self.newest.folder / self.newest.record.elements[self.pictured].files[0]
            with suppress(BcdgError, OSError):  # the index must list a damaged run too
                _draw_thumbnail(file, self.thumbnail)


def _draw_thumbnail(file: Path, path: Path) -> None:
    message = next(iter(next(iter(list_series(file).values())).values()))
    values, geometry = message.values(), message.geometry
    palette = palette_for(message.element.palette, values)
    zoom = min(_THUMBNAIL[0] / geometry.columns, _THUMBNAIL[1] / geometry.rows)
    stride = max(int(1 / zoom), 1)
    size = max(round(geometry.columns * zoom), 1), max(round(geometry.rows * zoom), 1)
    image = palette.picture(palette.levels(values[::stride, ::stride])).convert("RGB")
    image = image.resize(size, Image.Resampling.BILINEAR)
    pen = ImageDraw.Draw(image, "RGBA")
    for line in outlines(geometry):
        pixels = (line + 0.5) * (zoom, -zoom) + (0, size[1])
        pen.line(pixels.ravel().tolist(), (27, 36, 48, 110))
    with replacing(path) as partial:
        image.save(partial, "PNG")

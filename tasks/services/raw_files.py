"""Raw files, kept so that a rerun needs no network."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path

from bcdg_core.base.files import replacing
from bcdg_core.base.settings.download import DownloadSettings, SourceName
from tasks.services.client import Absent, Client, DownloadError, Unreachable

_AT_ONCE = 4
REFRESH = timedelta(minutes=5)  # how long a copy serves of a file that is still growing


@dataclass(frozen=True)
class RawFile:
    name: str  # its path in the store
    fetch: Callable[["Store"], bytes]
    final: datetime  # until then it may appear or grow; a copy made later is never fetched again
    optional: bool = False  # a run is whole if the service does not have it
    otherwise: "RawFile | None" = None  # what will do instead
    title: str = ""  # for `bcdg check`, where one source has several kinds of file
    refresh: timedelta = REFRESH


@dataclass(frozen=True)
class Supply:
    name: SourceName
    wanted: Sequence[RawFile]  # the one that matters most comes first
    stand_in: "Supply | None" = None  # asked if that one cannot be had
    not_due: str = ""  # why it is no fault if that one has yet to appear
    filling: str = ""  # what the files have yet to receive
    beyond_hour: int | None = None  # it alone has the projections after this one
    is_one_piece: bool = False  # without the first file, the others are not asked for


@dataclass
class Downloads:
    files: list[Path] = field(default_factory=list)
    failures: dict[str, str] = field(default_factory=dict)  # the reason, by source
    given_up: dict[str, str] = field(default_factory=dict)  # the same, of files it can do without
    pending: list[str] = field(default_factory=list)  # failures that are worth waiting for
    early: dict[str, str] = field(default_factory=dict)  # what is yet to come, by source
    last_hour: int | None = None  # the forecasts end here for want of a source

    def __add__(self, other: "Downloads") -> "Downloads":
        return Downloads(
            files=list(dict.fromkeys(self.files + other.files)),
            failures=self.failures | other.failures | self.failures,  # the first reason stands
            given_up=other.given_up | self.given_up,
            pending=list(dict.fromkeys(self.pending + other.pending)),
            early=self.early | other.early,
            last_hour=self.last_hour or other.last_hour,
        )


@dataclass(frozen=True)
class Store:
    folder: Path
    client: Client
    now: datetime

    def fetch(self, raw: RawFile) -> Path:
        """The kept copy if it is final or recent, and otherwise a new one."""
        path = self.folder / raw.name
        if path.is_file():
            fetched = datetime.fromtimestamp(path.stat().st_mtime, UTC)
            if fetched >= raw.final or self.now - fetched < raw.refresh:
                return path
        body = raw.fetch(self)
        with replacing(path) as temporary:
            temporary.write_bytes(body)
            # The time of asking, not of writing: the file may have grown during the transfer.
            os.utime(temporary, (self.now.timestamp(),) * 2)
        return path

    def obtain(self, raw: RawFile, source: str) -> Downloads:
        """The file, or else an earlier copy, or else what will do instead."""
        try:
            return Downloads([self.fetch(raw)])
        except DownloadError as error:
            kept = [path] if (path := self.folder / raw.name).is_file() else []
            given_up = {source: str(error)} if isinstance(error, Unreachable) and not kept else {}
            other = (
                self.obtain(raw.otherwise, source) if raw.otherwise and not kept else Downloads()
            )
            if other.files or raw.optional:
                return Downloads(kept + other.files, given_up=other.given_up | given_up)
            late = isinstance(error, Absent) and not kept and self.now < raw.final
            return Downloads(kept, {source: str(error)}, pending=[source] if late else [])


def collect(
    source: Supply, folder: Path, settings: DownloadSettings, now: datetime, wary: bool = False
) -> Downloads:
    """All that can be had of a source. A file that fails costs that file alone."""
    first, *rest = source.wanted
    with Client(settings, wary=wary) as client:
        obtain = partial(Store(folder, client, now).obtain, source=source.name)
        main = obtain(first)
        if source.is_one_piece:  # of hundreds of files
            with ThreadPoolExecutor(_AT_ONCE) as threads:
                others = list(threads.map(obtain, rest if main.files else ()))
        else:
            others = list(map(obtain, rest))
    may_come = main.pending or (first.optional and not main.given_up and now < first.final)
    if main.files:
        main.early = {source.name: source.filling} if source.filling else {}
    elif may_come and source.not_due:
        main = Downloads(early={source.name: source.not_due})
    elif source.stand_in:
        main += collect(source.stand_in, folder, settings, now, wary)
    if not main.files and (main.early or main.failures or main.given_up):
        main.last_hour = source.beyond_hour
    return sum(others, main)

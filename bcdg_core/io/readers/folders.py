"""The files in folders, and a memory of which hours each holds, so that a run opens few of them.

Every served run is a new process, so the memory is stored in bcdg's own folder. It is only ever a
shortcut: if it is lost, damaged or cannot be written, the files are opened again.
"""

import hashlib
import json
import os
import re
import threading
import time
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bcdg_core.base.errors import InputError
from bcdg_core.base.files import bcdg_version, home, replacing
from bcdg_core.base.settings.reading import ReadingSettings
from bcdg_core.io.readers.source import Hours, Kind, Source, Window, file_version

# What other programs leave beside data: hidden files, locks, thumbnails and GRIB indexes.
is_clutter = re.compile(r"(?i)\.|~\$|__macosx$|thumbs\.db$|desktop\.ini$|.*\.idx$").match
# Stale copies, and downloads that have not ended.
is_backup = re.compile(
    r"(?i).*(?:~|\.(?:bak\d*|backup|old|orig|save|swp|tmp|part|partial|filepart|crdownload))"
    r"(?:\.(?:gz|csv|txt))?$"
).match

_FORMAT_VERSION = 1
_PARSED_BYTES = 20_000_000
_KEPT_SECONDS = 30 * 86_400  # after which the memory of a folder that never changed is made anew


def files_in(paths: Iterable[Path]) -> tuple[list[Path], list[Path]]:
    """Each file once, in a fixed order, and the backups in folders, which are not to be read."""
    files: dict[Path, None] = {}
    backups, visited = [], set[str]()
    for path in paths:
        if not os.path.isdir(path):  # noqa: PTH112 - Path.is_dir raises where access is denied
            files[path] = None
            continue
        for file in _walk(path, visited):
            if is_backup(file.name):
                backups.append(file)
            else:
                files[file] = None
    return list(files), [file for file in backups if file not in files]


def _walk(top: Path, visited: set[str]) -> Iterator[Path]:
    """Links to folders are followed, but none twice, and none to a folder above the top."""
    visited.update(map(str, top.resolve().parents))
    visited.discard(os.path.realpath(top))
    unreadable: list[OSError] = []
    for folder, folders, names in os.walk(top, onerror=unreadable.append, followlinks=True):
        real = os.path.realpath(folder)
        folders[:] = [] if real in visited else sorted(n for n in folders if not is_clutter(n))
        if real not in visited:
            yield from (_path(folder, name) for name in sorted(names) if not is_clutter(name))
        visited.add(real)
    yield from (Path(error.filename) for error in unreadable)


@lru_cache(maxsize=2**14)
def _path(folder: str, name: str) -> Path:
    """A backfill lists the same files for every hour, and new paths are slow to make and hash."""
    return Path(folder, name)


class Contents(NamedTuple):
    """What a sound file holds."""

    kinds: Collection[Kind]
    spans: list[list[int]] | None  # first and last hours since 1970; None if they are not known
    model: tuple[str, str] | None = None  # the format and checksum of a model's file

    @classmethod
    def of(cls, kinds: Collection[Kind], hours: Hours | None) -> "Contents":
        if hours is None:
            return cls(sorted(kinds), None)
        spans: list[list[int]] = []
        for hour in sorted(hours.astype(np.int64).tolist()):
            if spans and hour <= spans[-1][1] + 1:
                spans[-1][1] = hour
            else:
                spans.append([hour, hour])
        return cls(sorted(kinds), spans)

    @classmethod
    def of_all(cls, members: list["Contents"]) -> "Contents":
        kinds = sorted({kind for each in members for kind in each.kinds})
        if any(each.spans is None for each in members):
            return cls(kinds, None)
        return cls(kinds, [span for each in members for span in each.spans or ()])

    def may_serve(self, kinds: Collection[Kind], window: Window | None) -> bool:
        if window and self.spans is not None:
            start, end = _hours_of(window)
            if not any(first <= end and last >= start for first, last in self.spans):
                return False
        return any(kind in kinds for kind in self.kinds)


@lru_cache(maxsize=8)
def _hours_of(window: Window) -> tuple[float, float]:
    return window[0].timestamp() // 3600, window[1].timestamp() // 3600


class Memory:
    """The contents of files, for as long as the files and the settings stay the same."""

    def __init__(self, store: Path | None = None) -> None:
        self._store, self._changed = store, False
        self._files = _loaded(store) if store else {}
        self._parsed: dict[object, tuple[Any, int]] = {}
        self._lock = threading.Lock()

    def parsed(self, source: Source) -> Any:
        """What was kept of the file in this process, or None."""
        return self._parsed.get((source.path, source.version), (None, 0))[0]

    def keep_parsed(self, source: Source, outcome: Any, size: int) -> None:
        """The hours of a backfill overlap, and so the latest few files are wanted again."""
        if self._store and size < _PARSED_BYTES:
            with self._lock:
                self._parsed[source.path, source.version] = outcome, size
                while sum(size for _, size in self._parsed.values()) > _PARSED_BYTES:
                    del self._parsed[next(iter(self._parsed))]

    def rules_out(self, path: Path, kinds: Collection[Kind], window: Window | None) -> bool:
        """Whether the file is known to hold nothing that is wanted, as most of an archive's do."""
        stamp, contents = self._files.get(str(path.absolute()), ((), None))
        if contents is None or contents.model or contents.may_serve(kinds, window):
            return False
        try:
            return stamp == file_version(path.stat())
        except OSError:
            return False

    def recall(self, source: Source) -> Contents | None:
        stamp, contents = self._files.get(str(source.path.absolute()), ((), None))
        with suppress(OSError):
            if contents and stamp == source.version:
                return contents
        return None

    def remember(self, source: Source, contents: Contents) -> None:
        known = self.recall(source)
        if known is None or (known.spans is None and contents.spans is not None):
            self._files[str(source.path.absolute())] = source.version, contents
            self._changed = True

    def save(self) -> None:
        if self._store is None or not self._changed:
            return
        self._changed = False
        files = {path: entry for path, entry in self._files.copy().items() if os.path.lexists(path)}
        text = json.dumps({"format_version": _FORMAT_VERSION, "files": files})
        with suppress(OSError, InputError):
            with replacing(self._store) as partial:
                partial.write_text(f"{_checksum(text)}\n{text}\n")
            for other in self._store.parent.iterdir():
                if other.stat().st_mtime < time.time() - _KEPT_SECONDS:
                    other.unlink()


def memory_of(paths: Iterable[Path], settings: ReadingSettings) -> Memory:
    folders = {str((path if path.is_dir() else path.parent).absolute()) for path in paths}
    name = _checksum(json.dumps([bcdg_version(), sorted(folders), settings.model_dump_json()]))
    return _memory(home() / "inputs" / name)


@lru_cache(maxsize=4)  # a backfill asks about the same folders every hour
def _memory(store: Path) -> Memory:
    return Memory(store)


def _loaded(store: Path) -> dict[str, tuple[tuple[int, ...], Contents]]:
    with suppress(OSError, ValueError):
        checksum, text = store.read_text().splitlines()
        if checksum == _checksum(text):
            stored = json.loads(text)
            files = stored["files"] if stored["format_version"] == _FORMAT_VERSION else {}
            return {path: (tuple(stamp), Contents(*held)) for path, (stamp, held) in files.items()}
    return {}


def _checksum(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:24]

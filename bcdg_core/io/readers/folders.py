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

from cachetools import LRUCache

from bcdg_core.base.errors import InputError
from bcdg_core.base.files import bcdg_version, home, replacing
from bcdg_core.base.settings.reading import ReadingSettings
from bcdg_core.io.readers.format import Hours
from bcdg_core.io.readers.source import Kind, Source, Window

# What other programs leave beside data: hidden files, locks, thumbnails and GRIB indexes.
is_clutter = re.compile(r"(?i)\.|~\$|__macosx$|thumbs\.db$|desktop\.ini$|.*\.idx$").match
# Stale copies, and downloads that have not ended.
is_backup = re.compile(
    r"(?i).*(?:~|\.(?:bak\d*|backup|old|orig|save|swp|tmp|part|partial|filepart|crdownload))"
    r"(?:\.(?:gz|csv|txt))?$"
).match

_PARSED_CELLS, _MOST_SPANS = 3_000_000, 100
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
            yield from (Path(folder, name) for name in sorted(names) if not is_clutter(name))
        visited.add(real)
    yield from (Path(error.filename) for error in unreadable)


def spans_of(hours: Hours) -> list[list[int]] | None:
    """The first and last of each run of hours. None if there is no hour."""
    known = set(hours)
    firsts, lasts = (sorted(each for each in known if each + step not in known) for step in (-1, 1))
    if len(firsts) > _MOST_SPANS:  # a daily record has one for each of its days
        return [[firsts[0], lasts[-1]]]
    return list(map(list, zip(firsts, lasts, strict=True))) or None


class Contents(NamedTuple):
    """What a sound file holds."""

    kinds: Collection[Kind]
    spans: list[list[int]] | None  # None if its hours are not known
    model: tuple[str, str] | None = None  # the format and checksum of a model's file

    @classmethod
    def of_all(cls, members: list["Contents"]) -> "Contents":
        kinds = sorted({kind for each in members for kind in each.kinds})
        if any(each.spans is None for each in members):
            return cls(kinds, None)
        return cls(kinds, [span for each in members for span in each.spans or ()], members[0].model)

    def may_serve(self, kinds: Collection[Kind], window: Window | None) -> bool:
        if window and self.spans is not None:
            start, end = (time.timestamp() // 3600 for time in window)
            if not any(first <= end and last >= start for first, last in self.spans):
                return False
        return any(kind in kinds for kind in self.kinds)


class Memory:
    """The contents of files, for as long as the files and the settings stay the same."""

    def __init__(self, store: Path | None = None) -> None:
        self._store, self._changed = store, False
        self._files: dict[str, tuple[list[int], Contents]] = {}
        self._parsed: LRUCache = LRUCache(_PARSED_CELLS, lambda kept: kept[0].reports.size + 1)
        self._lock = threading.Lock()
        with suppress(OSError, ValueError, TypeError):
            stored = json.loads(store.read_text()) if store else []
            self._files = {path: (version, Contents(*held)) for path, (version, held) in stored}

    def recall(self, source: Source) -> Contents | None:
        version, contents = self._files.get(str(source.path.absolute()), ([], None))
        with suppress(InputError):
            return contents if contents and version == source.version else None
        return None

    def remember(self, source: Source, contents: Contents) -> None:
        known = self.recall(source)
        if known is None or (known.spans is None and contents.spans is not None):
            self._files[str(source.path.absolute())] = source.version, contents
            self._changed = True

    def parsed(self, source: Source) -> Any:
        """What was kept of the file in this process, if that spans the source's window."""
        with self._lock:
            file, span = self._parsed.get((source.path, *source.version), (None, None))
        window = source.window
        return file if span and window and span[0] <= window[0] <= window[1] <= span[1] else None

    def keep_parsed(self, source: Source, file: Any, span: Window) -> None:
        """The times of a backfill overlap, or all come from one table."""
        with self._lock, suppress(ValueError):  # it is too large
            self._parsed[source.path, *source.version] = file, span

    def save(self) -> None:
        if self._store is None or not self._changed:
            return
        self._changed = False
        files = [entry for entry in self._files.copy().items() if os.path.lexists(entry[0])]
        with suppress(OSError, InputError):
            with replacing(self._store) as partial:
                partial.write_text(json.dumps(files))
            for other in self._store.parent.iterdir():
                if other.stat().st_mtime < time.time() - _KEPT_SECONDS:
                    other.unlink()


_memory = lru_cache(maxsize=4)(Memory)  # a backfill asks about the same folders every hour


def memory_of(paths: Iterable[Path], settings: ReadingSettings) -> Memory:
    folders = {str((path if path.is_dir() else path.parent).absolute()) for path in paths}
    key = json.dumps([bcdg_version(), sorted(folders), settings.model_dump_json()])
    return _memory(home() / "inputs" / hashlib.sha256(key.encode()).hexdigest()[:24])

"""One input file: its content, unpacked within the limits, and what was amiss with it."""

import copy
import hashlib
import io
import json
import os
import stat
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property, lru_cache
from pathlib import Path
from typing import IO, Any, Literal

import numpy as np
from numpy.typing import NDArray

from bcdg_core.base.errors import InputError
from bcdg_core.base.files import DAMAGE, NETCDF_MAGIC, decompressed
from bcdg_core.base.settings.reading import ReadingSettings
from bcdg_core.io.readers.skipped import LINES_PER_FILE, SkipLog
from bcdg_core.io.readers.text import plain_text, shortened

Kind = Literal["observations", "forecasts"]
Window = tuple[datetime, datetime]
Hours = NDArray[np.datetime64]

PARQUET_MAGIC = b"PAR1"
WORKBOOK_MAGIC = b"\xd0\xcf\x11\xe0"  # Excel's older format
ZIP_MAGIC = b"PK\x03\x04"
_BINARY_MAGIC = (*NETCDF_MAGIC, PARQUET_MAGIC, WORKBOOK_MAGIC, ZIP_MAGIC, b"GRIB")
_HEAD_BYTES = 32_768
_CHUNK_BYTES = 1 << 20
_MEGABYTE = 1_000_000
_LONGEST_MESSAGE = 500
_CUT_OFF = "the compressed data are cut off"


class Foreign(InputError):
    """A file that was never meant to hold reports, as the notes in an archive are."""


def file_version(status: os.stat_result) -> tuple[int, int, int]:
    """Differs once the file has been changed or replaced."""
    return status.st_ino, status.st_size, status.st_ctime_ns


@dataclass
class Source:
    """A file, and what the reader of its format may need to know about the request."""

    path: Path  # of a member of an archive, as if the archive were a folder
    settings: ReadingSettings = field(default_factory=ReadingSettings)
    asked_time: datetime | None = None
    window: Window | None = None
    undated: datetime | None = None  # will do for a table without times, if no time was asked for
    content: bytes | None = None  # of a member, which is not on the disk
    # The bytes that count towards each limit. The members of an archive share them.
    spent: Counter[str] = field(default_factory=Counter)

    skipped: SkipLog = field(default_factory=SkipLog)
    faults: list[str] = field(default_factory=list)  # for the user to mend; the rest was read
    notes: list[str] = field(default_factory=list)
    headers: list[tuple[str, ...]] = field(default_factory=list)  # to which the settings applied
    dated_by_request: bool = False
    first_line: int = 0  # what is added to the numbers of its lines
    _parts: list["Source"] = field(default_factory=list)

    @staticmethod
    def together(sources: list["Source"]) -> "Source":
        """Small files that are alike, to be read as one. They themselves stay as they are."""
        skipped = SkipLog()

        def fresh(source: Source, faults: list[str], number: int = 0) -> Source:
            part = copy.copy(source)
            part.skipped, part.faults, part.notes, part.headers = skipped, faults, [], []
            part.first_line = number * LINES_PER_FILE
            return part

        whole = fresh(sources[0], [])
        whole._parts = [fresh(each, list(each.faults), n) for n, each in enumerate(sources)]
        return whole

    @property
    def parts(self) -> list["Source"]:
        """The files that are being read together, or this one alone."""
        return self._parts or [self]

    def member(self, name: str, content: bytes) -> "Source":
        request = self.settings, self.asked_time, self.window, self.undated
        return Source(self.path / name.lstrip("/"), *request, content, self.spent)

    @property
    def label(self) -> str:
        return path_label(self.path)

    def error(
        self, cause: str, line: float | None = None, kind: type[InputError] = InputError
    ) -> InputError:
        place = f", line {line:.0f}" if line else ""
        return kind(f"{self.label}{place}: {shortened(cause, _LONGEST_MESSAGE)}")

    @property
    def fault(self) -> str:
        return "; ".join(dict.fromkeys(self.faults))

    def cut_off(self, number: int, line: str) -> None:
        """Leave out a last line that is not whole."""
        self.faults.append(f"the file is cut off in line {number}, or is still being written")
        self.skipped.one("the last line is cut off", line=self.first_line + number, found=line)

    @contextmanager
    def named_in_errors(self) -> Iterator[None]:
        """For parsers of cells, whose errors know the line but not the file."""
        try:
            yield
        except InputError as error:
            raise InputError(f"{self.label}, {shortened(str(error), _LONGEST_MESSAGE)}") from None

    def time_asked_for(self, because: str, otherwise: datetime | None = None) -> datetime:
        """The time that dates a file which does not date itself."""
        time = self.asked_time or otherwise
        if time is None:
            raise self.error(f"{because}; give the time with --time")
        self.dated_by_request = True
        return time

    def check_rows(self, count: int) -> None:
        if count > self.settings.max_rows:
            raise self.error(
                f"over the limit of {self.settings.max_rows:,} rows (reading.max_rows)"
            )

    def check_size(self, size: int, head: bytes) -> int:
        """The bytes that content which starts like this may have, if `size` is within that."""
        setting = _limit_for(head)
        limit = getattr(self.settings, setting)
        room = limit * _MEGABYTE - self.spent[setting]
        if size > room:
            raise self.error(f"over the limit of {limit:,} MB unpacked (reading.{setting})")
        return room

    @cached_property
    def _status(self) -> os.stat_result:
        return self.path.stat()

    @property
    def version(self) -> tuple[int, int, int]:
        return file_version(self._status)

    @property
    def size(self) -> int:
        return self._status.st_size if self.content is None else len(self.content)

    @property
    def sha256(self) -> str:
        if self.content is not None:
            return hashlib.sha256(self.content).hexdigest()
        return _sha256(self.path, self.version) if stat.S_ISREG(self._status.st_mode) else ""

    def open(self) -> IO[bytes]:
        """The bytes as they are stored."""
        if self.content is not None:
            return io.BytesIO(self.content)
        if stat.S_ISFIFO(self._status.st_mode):
            raise self.error("this is a pipe, which cannot be read twice; save it as a file")
        return self.path.open("rb")

    @cached_property
    def _start(self) -> tuple[bytes, str | None]:
        return self._unpack(_HEAD_BYTES)

    @property
    def head(self) -> bytes:
        """The start of the content, which is all that telling formats apart may cost."""
        head, damage = self._start
        if damage and not head:
            raise self.error(damage)
        return head

    @property
    def is_small(self) -> bool:
        """Whether the head is all of it."""
        return len(self.head) < _HEAD_BYTES

    @cached_property
    def head_text(self) -> str:
        return plain_text(self.head)

    @cached_property
    def data(self) -> bytes:
        """The whole content. Of a text file that is cut off, the lines before the cut."""
        binary = self.head.startswith(_BINARY_MAGIC)
        room = self.check_size(self.size, self.head)
        data, damage = self._start if self.is_small else self._unpack(room + 1, not binary)
        self.check_size(len(data), self.head)
        if not data.startswith(ZIP_MAGIC):  # whose members count
            self.spent[_limit_for(data)] += len(data)
        if self.is_small and not binary:
            self.check_rows(_line_ends(data))
        if damage and (binary or damage != _CUT_OFF):
            raise self.error(damage)
        if self._has_changed():
            damage = "the file changed while it was read"
        if damage is None:
            return data
        if binary:
            raise self.error(damage)
        self.faults.append(f"{damage}; only its whole lines were read")
        return data[: max(data.rfind(b"\n"), data.rfind(b"\r")) + 1]

    @cached_property
    def text(self) -> str:
        """The whole content, with every kind of line end as a plain newline."""
        return self.head_text if self.data is self.head else plain_text(self.data)

    def release(self) -> None:
        """Forget the content, for a folder may hold more than the memory does."""
        self.content = None if self.content is None else b""
        for name in ("_start", "head_text", "data", "text"):
            vars(self).pop(name, None)

    def json(self) -> Any:
        text = self.text
        try:
            return json.loads(text)
        except json.JSONDecodeError as error:
            cause = f"the JSON is damaged or cut off ({error.msg})"
            raise self.error(cause, error.lineno) from None
        except (RecursionError, ValueError):
            raise self.error("the JSON nests too deeply, or holds an endless number") from None

    def _has_changed(self) -> bool:
        """A file that another has replaced whole is no concern: one of the two was read."""
        if self.content is not None:
            return False
        old, new = self._status, self.path.stat()
        same_content = (old.st_size, old.st_mtime_ns) == (new.st_size, new.st_mtime_ns)
        return old.st_ino == new.st_ino and not same_content

    def _unpack(self, most: int, count_lines: bool = False) -> tuple[bytes, str | None]:
        content, lines, damage = io.BytesIO(), 0, None
        with self.open() as file:
            stream = decompressed(file)
            try:
                while chunk := stream.read1(min(_CHUNK_BYTES, most - content.tell())):
                    content.write(chunk)
                    lines += _line_ends(chunk) if count_lines else 0
                    self.check_rows(lines)
            except EOFError:
                damage = _CUT_OFF
            except DAMAGE as error:
                if stream is file:
                    raise
                damage = f"the compressed data are damaged ({error})"
        return content.getvalue(), damage


def path_label(path: Path) -> str:
    """The path as text that can be printed and stored, even if its bytes are not UTF-8."""
    return str(path).encode(errors="replace").decode()


def _limit_for(head: bytes) -> str:
    return "max_binary_mb" if head.startswith(_BINARY_MAGIC) else "max_text_mb"


def _line_ends(data: bytes) -> int:
    returns = data.count(b"\r")
    return data.count(b"\n") + (returns and returns - data.count(b"\r\n") - data.count(b"\r\r\n"))


@lru_cache(maxsize=4096)
def _sha256(path: Path, version: object) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()

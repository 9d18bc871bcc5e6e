"""One input file: its content, unpacked within the limits, and what was amiss with it."""

import hashlib
import html
import io
import json
import os
import re
import stat
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from functools import cached_property
from pathlib import Path
from typing import IO, Any, Literal

from bcdg_core.base.errors import InputError
from bcdg_core.base.files import NETCDF_MAGIC, CutOff, Damaged, TooLarge, unpack
from bcdg_core.base.settings.reading import ReadingSettings
from bcdg_core.base.text import decoded, shortened
from bcdg_core.io.readers.skipped import SkipLog

Kind = Literal["observations", "forecasts"]
Window = tuple[datetime, datetime]

PARQUET_MAGIC = b"PAR1"
WORKBOOK_MAGIC = b"\xd0\xcf\x11\xe0"  # Excel's older format
ZIP_MAGIC = b"PK\x03\x04"
_BINARY_MAGIC = (*NETCDF_MAGIC, PARQUET_MAGIC, WORKBOOK_MAGIC, ZIP_MAGIC, b"GRIB")
_HEAD_BYTES = 32_768
_LONGEST_LINE_MB, _LONGEST_JSON_LINE_MB = 1, 100
_LONGEST_MESSAGE = 500
_LINES_COMPARED = 8
_DATE_IN_NAME = re.compile(
    r"(?<!\d)((?:19|20)\d\d)[-_.]?(\d\d)(?:[-_.]?(\d\d)(?:[-_. ]?t?(\d\d)(?:\d\d){0,2})?)?(?!\d)",
    re.IGNORECASE,
)
_PAGE = re.compile(r"\s*<(?:!doctype html|html|head|body|pre|code)\b", re.IGNORECASE)
_VERBATIM = re.compile(r"<(pre|code)\b[^<>]*>(.*?)(?:</\1>|\Z)", re.IGNORECASE | re.DOTALL)
_TAG = re.compile(r"</?[a-z][^<>\n]*>", re.IGNORECASE)


class Foreign(InputError):
    """A file that was never meant to hold reports, as the notes in an archive are."""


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

    def first_problem(self) -> str | None:
        """For files of which no row may be skipped."""
        skips = (f"{row.reason} ({row.detail})" for row in self.skipped.table().itertuples())
        return self.faults[0] if self.faults else next(skips, None)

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

    @cached_property
    def period_in_name(self) -> Window | None:
        """The month, day or hour that the file's name spells."""
        for year, month, day, hour in _DATE_IN_NAME.findall(self.path.name):
            with suppress(ValueError):
                start = datetime(int(year), int(month), int(day or 1), int(hour or 0), tzinfo=UTC)
                end = start + timedelta(hours=1 if hour else 24 if day else 31 * 24)
                return start, end if day else end.replace(day=1)
        return None

    def check_rows(self, count: int) -> None:
        if count > (limit := self.settings.max_rows):
            raise self.error(f"over the limit of {limit:,} rows (reading.max_rows)")

    def check_size(self, size: int, head: bytes) -> int:
        """The bytes that content which starts like this may have, if `size` is within that."""
        setting = _limit_for(head)
        limit = getattr(self.settings, setting)
        room = limit * 10**6 - self.spent[setting]
        if size > room:
            raise self.error(f"over the limit of {limit:,} MB unpacked (reading.{setting})")
        return room

    @cached_property
    def _status(self) -> os.stat_result:
        try:
            return self.path.stat()
        except OSError as error:
            raise self.error(error.strerror or str(error)) from None

    @property
    def version(self) -> list[int]:
        """Differs once the file has been changed or replaced."""
        return [self._status.st_ino, self._status.st_size, self._status.st_ctime_ns]

    @property
    def size(self) -> int:
        return self._status.st_size if self.content is None else len(self.content)

    def open(self) -> IO[bytes]:
        """The bytes as they are stored."""
        if self.content is not None:
            return io.BytesIO(self.content)
        if not stat.S_ISREG(self._status.st_mode):
            raise self.error("this is a pipe, a device or a folder that cannot be read")
        try:
            return self.path.open("rb")
        except OSError as error:
            raise self.error(error.strerror or str(error)) from None

    def sha256(self) -> str:
        with self.open() as file:
            return hashlib.file_digest(file, "sha256").hexdigest()  # type: ignore[call-overload]

    @cached_property
    def head(self) -> bytes:
        """The start of the content, which is all that telling formats apart may cost."""
        head = io.BytesIO()
        with self.open() as file:
            try:
                unpack(file, head.write, _HEAD_BYTES)
            except (TooLarge, Damaged) as error:
                if not head.tell():
                    raise self.error(str(error)) from None
        return head.getvalue()

    @property
    def is_small(self) -> bool:
        """Whether the head is all of it."""
        return len(self.head) < _HEAD_BYTES

    @cached_property
    def head_text(self) -> str:
        head = b"\0" if self.head.startswith(_BINARY_MAGIC) else self.head
        while not (self.is_small or head[-1:].isascii()):  # it may end within a character
            head = head[:-4]
        return _plain_text(head)

    @cached_property
    def data(self) -> bytes:
        """The whole content. Of a text file that is cut off, the lines before the cut."""
        binary, content, lines, unended = self.head.startswith(_BINARY_MAGIC), io.BytesIO(), 0, 0
        room = self.check_size(self.size, self.head)
        is_json = self.head_text.lstrip()[:1] in "[{"
        longest = _LONGEST_JSON_LINE_MB if is_json else _LONGEST_LINE_MB

        def write(chunk: bytes) -> None:
            nonlocal lines, unended
            content.write(chunk)
            if not binary:
                ends = chunk.count(b"\n") or chunk.count(b"\r")
                lines, unended = lines + ends, 0 if ends else unended + len(chunk)
                self.check_rows(lines)
                if unended > longest * 10**6:
                    raise self.error(f"over the limit of {longest} MB for one line", lines + 1)

        with self.open() as file:
            try:
                unpack(file, write, room)
            except TooLarge:
                self.check_size(room + 1, self.head)
            except Damaged as error:
                if binary or not isinstance(error, CutOff):
                    raise self.error(str(error)) from None
                self.faults.append(f"{error}; only its whole lines were read")
                content.truncate(max(map(content.getvalue().rfind, (b"\n", b"\r"))) + 1)
        if not self.head.startswith(ZIP_MAGIC):  # whose members count
            self.spent[_limit_for(self.head)] += content.tell()
        return content.getvalue()

    @cached_property
    def text(self) -> str:
        """The whole content, with every kind of line end as a plain newline."""
        return _plain_text(self.data)

    def drop_cut_line(self, cells_of: Callable[[str], Sequence[str]]) -> None:
        """Take from `text` a last line that has no line end and fewer cells than those above it.

        Many programs write no last line end, so a last cell that is merely short only gets a note.
        """
        if self.text.endswith("\n"):
            return
        *lines, last = self.text.rsplit("\n", _LINES_COMPARED + 1)[-_LINES_COMPARED - 1 :]
        own, *above = (cells_of(line) for line in [last, *lines] if line is last or line.strip())
        number = self.text.count("\n") + 1
        if above and re.search(r"\d", last) and not last.startswith("#"):
            if len(own) < min(map(len, above)):
                self.faults.append(f"the file is cut off in line {number}, or not yet whole")
                self.skipped.one("the last line is cut off", line=number, found=last)
                self.text = self.text.removesuffix(last)
            elif len(own[-1]) < min(len(cells[-1]) for cells in above):
                self.notes.append("the last line is short and has no line end; is it cut off?")
        self.text += "\n"

    def release(self) -> None:
        """Forget the content, for a folder may hold more than the memory does."""
        self.content = None if self.content is None else b""
        for name in ("head", "head_text", "data", "text"):
            vars(self).pop(name, None)

    def json(self) -> Any:
        text = self.text
        self.check_rows(max(text.count(",") // 2, text.count("{") + text.count("[")))
        try:
            return json.loads(text)
        except json.JSONDecodeError as error:
            cause = f"the JSON is damaged or cut off ({error.msg})"
            raise self.error(cause, error.lineno) from None
        except (RecursionError, ValueError):
            raise self.error("the JSON nests too deeply, or holds an endless number") from None


def path_label(path: Path) -> str:
    """The path as text that can be printed and stored, even if its bytes are not UTF-8."""
    return str(path).encode(errors="replace").decode()


def _limit_for(head: bytes) -> str:
    return "max_binary_mb" if head.startswith(_BINARY_MAGIC) else "max_text_mb"


def _plain_text(data: bytes) -> str:
    text = _without_page(decoded(data)).replace("\N{NO-BREAK SPACE}", " ")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _without_page(text: str) -> str:
    """What a page holds in `pre` and `code`, on the same lines. Other text is left as it is."""
    parts = _VERBATIM.split(text) if _PAGE.match(text) else []
    if len(parts) < 2:
        return text
    kept: list[str] = []
    for outside, inside in zip(parts[::3], parts[2::3], strict=False):
        # Two reports on one line of the page must not run together.
        kept.append("\n" * max(outside.count("\n"), bool(kept)) + _TAG.sub("", inside))
    return html.unescape("".join(kept)) + "\n" * bool(parts[-1])

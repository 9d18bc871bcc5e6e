"""Files that hold files: zip and tar archives, and workbooks, whose sheets are read as CSV."""

import csv
import io
import re
import tarfile
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime, time, timedelta
from pathlib import PurePosixPath
from typing import IO

from bcdg_core.base.errors import InputError
from bcdg_core.base.files import DAMAGE, decompressed
from bcdg_core.io.readers.folders import is_backup, is_clutter
from bcdg_core.io.readers.source import WORKBOOK_MAGIC, ZIP_MAGIC, Source

_TAR_MAGIC = slice(257, 262)
_IN_WORKBOOKS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_CELL_PLACE = re.compile(rb'<(?:\w+:)?c [^>]*?r="([A-Z]{1,3})(\d+)"[^>]*(?<!/)>')
_CELLS_IN_A_ROW = 10  # for the limit on rows: a sheet takes memory for all its empty cells too
_HALF_A_SECOND = timedelta(seconds=0.5)


def is_archive(source: Source) -> bool:
    head = source.head
    return head.startswith((ZIP_MAGIC, WORKBOOK_MAGIC)) or head[_TAR_MAGIC] == b"ustar"


def members(source: Source) -> Iterator[Source]:
    """One at a time, and never written to the disk, so that their names can do no harm."""
    with _damage_named(source):
        if source.head.startswith(WORKBOOK_MAGIC):
            yield from _sheets(source)
        elif source.head.startswith(ZIP_MAGIC):
            yield from _zipped(source)
        else:
            yield from _in_tar(source)


@contextmanager
def _damage_named(source: Source) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (RuntimeError, NotImplementedError) as error:  # a password, or an unusual compression
        raise source.error(f"the archive cannot be opened ({error})") from None
    except (zipfile.BadZipFile, tarfile.TarError, EOFError, ValueError, *DAMAGE) as error:
        raise source.error(f"the archive is damaged or cut off ({error})") from None


def _zipped(source: Source) -> Iterator[Source]:
    with zipfile.ZipFile(io.BytesIO(source.data)) as archive:
        if _IN_WORKBOOKS & set(archive.namelist()):
            _check_workbook(archive, source)
            yield from _sheets(source)
            return
        for entry in sorted(archive.infolist(), key=lambda entry: entry.filename):
            if not entry.is_dir() and _is_wanted(entry.filename):
                with archive.open(entry) as stream:
                    yield _member(source, entry.filename, entry.file_size, stream)


def _in_tar(source: Source) -> Iterator[Source]:
    with source.open() as file, tarfile.open(fileobj=decompressed(file), mode="r|") as archive:
        for count, entry in enumerate(archive):
            source.check_rows(count)
            source.check_size(entry.offset_data + entry.size - source.spent.total(), ZIP_MAGIC)
            if entry.isfile() and _is_wanted(entry.name) and (stream := archive.extractfile(entry)):
                yield _member(source, entry.name, entry.size, stream)


def _is_wanted(name: str) -> bool:
    parts = [part for part in PurePosixPath(name).parts if part != ".."]
    return not any(is_clutter(part) or is_backup(part) for part in parts)


def _member(source: Source, name: str, size: int, stream: IO[bytes]) -> Source:
    head = stream.read(8)
    source.check_size(size, head)
    return source.member(name, head + stream.read())


def _check_workbook(archive: zipfile.ZipFile, source: Source) -> None:
    """The library unpacks a sheet whole, and fills the rectangle around its cells."""
    source.check_size(sum(entry.file_size for entry in archive.infolist()), b"")
    for name in archive.namelist():
        if name.startswith("xl/worksheets/") and name.endswith(".xml"):
            rows = columns = 0
            for cell in _CELL_PLACE.finditer(archive.read(name)):
                rows, columns = max(rows, int(cell[2])), max(columns, int(cell[1], 36))
            source.check_rows(rows * _column_number(columns) // _CELLS_IN_A_ROW)


def _column_number(in_base_36: int) -> int:
    """A is 1, and AA is 27."""
    return in_base_36 and 26 * _column_number(in_base_36 // 36) + in_base_36 % 36 - 9


def _sheets(source: Source) -> Iterator[Source]:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(source.data))
        for name in workbook.sheet_names:
            rows = workbook.get_sheet_by_name(name).to_python(skip_empty_area=False)
            if rows:
                text = io.StringIO()
                csv.writer(text, lineterminator="\n").writerows(map(_text, row) for row in rows)
                yield source.member(name, text.getvalue().encode())
    except CalamineError as error:
        raise source.error(f"not a workbook, or one that is damaged or locked ({error})") from None


def _text(cell: object) -> str:
    if isinstance(cell, float):
        return f"{cell:.15g}"
    # Times are stored as fractions of a day, so that noon may come back as 11:59:59.999.
    if isinstance(cell, datetime):
        return (cell + _HALF_A_SECOND).isoformat(" ", "seconds")
    if isinstance(cell, time):
        return f"{datetime.combine(datetime.min, cell) + _HALF_A_SECOND:%H:%M:%S}"
    if isinstance(cell, timedelta):
        return "{:02d}:{:02d}".format(*divmod(round(cell.total_seconds() / 60), 60))
    return " ".join(str(cell).splitlines())

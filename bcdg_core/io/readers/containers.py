"""Files that hold files: zip and tar archives, and workbooks, whose sheets are read as CSV."""

import io
import subprocess
import sys
import tarfile
import zipfile
from collections.abc import Iterator
from pathlib import PurePosixPath
from typing import IO

from bcdg_core.base.errors import InputError
from bcdg_core.base.files import DAMAGE, decompressed
from bcdg_core.base.text import decoded
from bcdg_core.io.readers import workbook
from bcdg_core.io.readers.folders import is_backup, is_clutter
from bcdg_core.io.readers.source import WORKBOOK_MAGIC, ZIP_MAGIC, Source

_TAR_MAGIC = slice(257, 262)
_IN_WORKBOOKS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}


def is_archive(source: Source) -> bool:
    head = source.head
    return head.startswith((ZIP_MAGIC, WORKBOOK_MAGIC)) or head[_TAR_MAGIC] == b"ustar"


def members(source: Source) -> Iterator[Source]:
    """One at a time, and never written to the disk, so that their names can do no harm."""
    try:
        if source.head.startswith(WORKBOOK_MAGIC):
            yield from _sheets(source)
        else:
            yield from _zipped(source) if source.head.startswith(ZIP_MAGIC) else _in_tar(source)
    except InputError:
        raise
    except (RuntimeError, NotImplementedError) as error:  # a password, or an unusual compression
        raise source.error(f"the archive cannot be opened ({error})") from None
    except (zipfile.BadZipFile, tarfile.TarError, EOFError, ValueError, *DAMAGE) as error:
        raise source.error(f"the archive is damaged or cut off ({error})") from None


def _zipped(source: Source) -> Iterator[Source]:
    with zipfile.ZipFile(io.BytesIO(source.data)) as archive:
        if _IN_WORKBOOKS & set(archive.namelist()):
            source.check_size(sum(entry.file_size for entry in archive.infolist()), b"")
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


def _sheets(source: Source) -> Iterator[Source]:
    command = [sys.executable, "-P", workbook.__file__]
    done = subprocess.run(command, input=source.data, capture_output=True)
    if done.returncode:  # the library cannot always tell a far-off cell from damage
        cause = "a sheet spans too many cells; delete stray ones, or save it as CSV"
        said = decoded(done.stderr).strip().partition("\n")[0]
        raise source.error(f"not a workbook that can be read ({said}), or {cause}")
    _, *parts = done.stdout.split(b"\0")
    yield from map(source.member, map(decoded, parts[::2]), parts[1::2])

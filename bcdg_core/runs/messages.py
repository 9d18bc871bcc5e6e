"""Cutting our own GRIB2 files at their messages, without decoding them."""

import struct
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path

# "GRIB", the message's length, and the reference time in section 1
_HEADER = struct.Struct(">4s4xQ12xH5B")


def messages(path: Path) -> Iterator[bytes]:
    """Each whole message. Whatever follows the last whole one is left out."""
    size = path.stat().st_size
    with path.open("rb") as file:
        while len(header := file.read(_HEADER.size)) == _HEADER.size:
            mark, length, *_ = _HEADER.unpack(header)
            if mark != b"GRIB" or not 0 < length - _HEADER.size <= size - file.tell():
                return
            yield header + file.read(length - _HEADER.size)


def reference_time(path: Path) -> datetime | None:
    """The time of the run that made a file; None if the file is absent or not GRIB2."""
    try:
        with path.open("rb") as file:
            mark, _, year, month, day, hour, minute, _ = _HEADER.unpack(file.read(_HEADER.size))
        return datetime(year, month, day, hour, minute, tzinfo=UTC) if mark == b"GRIB" else None
    except (FileNotFoundError, struct.error, ValueError):
        return None

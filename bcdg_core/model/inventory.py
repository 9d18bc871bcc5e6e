"""What a model's GRIB2 file holds, found without decoding any field.

NCEP packs u and v into one message. ecCodes reads those only through a switch for the whole
process, and only in order, so the sections are walked here and each field is handed over alone.
"""

import mmap
import struct
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import NamedTuple

from bcdg_core.errors import InputError

# (discipline, category, number): name, in the WMO's unit
_PARAMETERS = {
    (0, 0, 0): "temp",
    (0, 0, 6): "dewpoint",
    (0, 1, 1): "humidity",
    (0, 2, 2): "u",
    (0, 2, 3): "v",
    (0, 2, 8): "omega",
    (0, 3, 5): "height",
}
# type of level: our unit, and how many of the file's make one
_LEVELS = {100: ("hpa", 100), 103: ("m", 1)}
_SECONDS_BY_TIME_UNIT = {0: 60, 1: 3600, 2: 86400, 10: 10800, 11: 21600, 12: 43200, 13: 1}
# Product templates of one moment: a forecast, an ensemble's member, a value on a coarser grid.
_INSTANT_TEMPLATES = {0, 1, 15}
_EARLIER_BITMAP = 254
_COMPRESSED = (b"\x1f\x8b", b"BZh", b"\xfd7zXZ", b"PK\3\4")


class Variable(NamedTuple):
    """A quantity on a pressure level (`"hpa"`) or at a height above the ground (`"m"`)."""

    name: str
    level: int
    unit: str = "hpa"

    def __str__(self) -> str:
        return f"{self.name}_{self.level}{self.unit}"


@dataclass(frozen=True)
class Entry:
    """Where one field lies."""

    path: Path
    cycle: datetime
    valid: datetime
    variable: Variable
    sections: tuple[range, ...]  # the file's bytes that hold sections 1 and 3 to 7

    def message(self) -> bytes:
        """The field as a message of its own."""
        parts = []
        with self.path.open("rb") as file:
            for section in self.sections:
                file.seek(section.start)
                parts.append(file.read(len(section)))
        length = sum(map(len, parts)) + 20
        return b"".join([b"GRIB\0\0\0\2", length.to_bytes(8), *parts, b"7777"])


Fields = Mapping[Variable, Entry]  # of one cycle and valid time


def entries(path: Path) -> Iterator[Entry]:
    """The fields of a file that bcdg has a use for. Those before any damage are still given."""
    if path.stat().st_size == 0:
        raise InputError(f"{path}: the file is empty")
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        if data[:8].startswith(_COMPRESSED):
            raise InputError(f"{path}: a model's file cannot be read compressed; unpack it first")
        start = data.find(b"GRIB")
        if start < 0:
            raise InputError(f"{path}: not a GRIB2 file")
        while start >= 0:
            if data[start + 7 : start + 8] == b"\1":
                raise InputError(f"{path}: GRIB edition 1; convert it with grib_set -s edition=2")
            try:
                end = start + struct.unpack_from(">Q", data, start + 8)[0]
                if end <= start or data[end - 4 : end] != b"7777":
                    raise ValueError
                for sections in _fields(data, start, end):
                    if label := _label(data, data[start + 6], sections):
                        yield Entry(path, *label, tuple(sections[n] for n in (1, 3, 4, 5, 6, 7)))
            except (ValueError, KeyError, OverflowError, struct.error):
                raise InputError(
                    f"{path}: the GRIB2 message at byte {start} is cut short or damaged"
                ) from None
            start = data.find(b"GRIB", end)


def _fields(data: mmap.mmap, start: int, end: int) -> Iterator[dict[int, range]]:
    """Each field's sections by number. A section that a field omits is the previous field's."""
    sections: dict[int, range] = {}
    position = start + 16
    while position < end - 4:
        length, number, first_byte = struct.unpack_from(">IBB", data, position)
        if length < 5 or position + length > end:
            raise ValueError
        if (number, first_byte) != (6, _EARLIER_BITMAP):
            sections[number] = range(position, position + length)
        if number == 7:
            yield sections
        position += length


def _label(
    data: mmap.mmap, discipline: int, sections: dict[int, range]
) -> tuple[datetime, datetime, Variable] | None:
    """A field's cycle, valid time and variable, if it is one of ours."""
    product = sections[4].start
    template, category, number = struct.unpack_from(">HBB", data, product + 7)
    name = _PARAMETERS.get((discipline, category, number))
    if name is None or template not in _INSTANT_TEMPLATES:
        return None
    time_unit, lead, kind, scale, value, top = struct.unpack_from(">BIBBIB", data, product + 17)
    if kind not in _LEVELS or top != 255:
        return None
    unit, size = _LEVELS[kind]
    level = value * 10.0 ** (scale - 128 if scale > 127 else -scale) / size  # sign, then magnitude
    if abs(level - round(level)) > 1e-6:
        return None
    clock = struct.unpack_from(">H5B", data, sections[1].start + 12)
    cycle = datetime(*clock).replace(tzinfo=UTC)
    valid = cycle + timedelta(seconds=lead * _SECONDS_BY_TIME_UNIT[time_unit])
    return cycle, valid, Variable(name, round(level), unit)

"""What a model's GRIB2 file holds, found without decoding any field.

NCEP packs u and v into one message. ecCodes reads those only through a switch for the whole
process, and only in order, so the sections are walked here and each field is handed over alone.
"""

import mmap
import struct
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import NamedTuple

import eccodes

from bcdg_core.base.errors import InputError
from bcdg_core.base.files import decompressed, unpacked
from bcdg_core.base.units import GRAVITY

# (discipline, category, number): name, in the WMO's unit
_PARAMETERS = {
    (0, 0, 0): "temp",
    (0, 0, 6): "dewpoint",
    (0, 1, 1): "humidity",
    (0, 2, 0): "direction",
    (0, 2, 1): "speed",
    (0, 2, 2): "u",
    (0, 2, 3): "v",
    (0, 2, 8): "omega",
    (0, 3, 5): "height",
}
# type of level: our unit, and how many of the file's make one
_LEVELS = {100: ("hpa", 100), 103: ("m", 1)}
# Fields without a level, by (discipline, category, number, type of level): name, and the factor
# to the WMO's unit. Numbers from 192 up are ECMWF's own.
_SINGLE_LEVEL = {
    (0, 3, 5, 1): ("terrain", 1.0),
    (0, 3, 6, 1): ("terrain", 1.0),
    (0, 3, 4, 1): ("terrain", 1 / GRAVITY),
    (2, 0, 0, 1): ("land", 1.0),
    (0, 2, 22, 1): ("gust", 1.0),
    (0, 2, 22, 103): ("gust", 1.0),
    (0, 19, 0, 1): ("visibility", 1.0),
    (0, 3, 5, 215): ("ceiling_altitude", 1.0),
    (0, 6, 13, 215): ("ceiling", 1.0),
    (0, 6, 13, 1): ("ceiling", 1.0),
    (0, 6, 1, 1): ("cloud", 1.0),
    (0, 6, 1, 10): ("cloud", 1.0),
    (0, 6, 1, 200): ("cloud", 1.0),
    (0, 6, 192, 1): ("cloud", 100.0),
    (0, 6, 3, 214): ("low_cloud", 1.0),
    (0, 6, 4, 224): ("middle_cloud", 1.0),
    (0, 6, 5, 234): ("high_cloud", 1.0),
    (0, 1, 8, 1): ("precipitation", 1.0),
    (0, 1, 52, 1): ("precipitation", 1.0),
    (0, 1, 193, 1): ("precipitation", 1000.0),
}
# Of these, a mean or an extreme over the last hours will do for the value at their end.
_OVER_PERIODS = {"precipitation", "gust", "cloud"}
_ECMWF, _FIRST_LOCAL_NUMBER = 98, 192
_SECONDS_BY_TIME_UNIT = {0: 60, 1: 3600, 2: 86400, 10: 10800, 11: 21600, 12: 43200, 13: 1}
# Product templates of one moment: a forecast, an ensemble's member, a value on a coarser grid.
_INSTANT_TEMPLATES = {0, 1, 15}
# Those of a period, and the byte at which each has the period's end.
_PERIOD_TEMPLATES = {8: 34, 11: 37}
_ERROR_PROCESSES = {6, 7}  # a forecast's or an analysis's expected error
_EARLIER_BITMAP = 254


class Variable(NamedTuple):
    """A quantity on a pressure level (`"hpa"`), above the ground (`"m"`), or with no level."""

    name: str
    level: int
    unit: str = "hpa"

    def __str__(self) -> str:
        return f"{self.name}_{self.level}{self.unit}" if self.unit else self.name


@dataclass(frozen=True)
class Entry:
    """Where one field lies."""

    path: Path
    cycle: datetime
    valid: datetime
    variable: Variable
    sections: tuple[range, ...]  # the file's bytes that hold sections 1 and 3 to 7
    producer: tuple[int, int]  # the centre, and its number for the model
    grid: bytes  # section 3
    period: timedelta  # that ends at the valid time
    factor: float  # from the file's unit to the WMO's

    @contextmanager
    def handle(self) -> Iterator[int]:
        """The field as an ecCodes message of its own."""
        try:
            handle = eccodes.codes_new_from_message(self._message())
            try:
                yield handle
            finally:
                eccodes.codes_release(handle)
        except (eccodes.CodesInternalError, InputError, OSError) as error:
            raise InputError(f"{self.path}: {self.variable} cannot be read: {error}") from None

    def _message(self) -> bytes:
        parts = []
        with self.path.open("rb") as stored, decompressed(stored) as file:
            for section in self.sections:
                file.seek(section.start)
                parts.append(file.read(len(section)))
        length = sum(map(len, parts)) + 20
        return b"".join([b"GRIB\0\0\0\2", length.to_bytes(8), *parts, b"7777"])


Fields = Mapping[Variable, Entry]  # of one cycle and valid time


def entries(path: Path) -> Iterator[Entry]:
    """The fields of a file that bcdg has a use for. Those before any damage are still given."""
    with _mapped(path) as data:
        if data[:4] == b"PK\3\4":
            raise InputError(f"{path}: a model's file is not read from an archive; unpack it")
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
                    if entry := _entry(path, data, data[start + 6], sections):
                        yield entry
            except (ValueError, KeyError, OverflowError, struct.error):
                raise InputError(
                    f"{path}: the GRIB2 message at byte {start} is cut short or damaged"
                ) from None
            start = data.find(b"GRIB", end)


@contextmanager
def _mapped(path: Path) -> Iterator[mmap.mmap]:
    with unpacked(path) as plain, plain.open("rb") as file:
        if plain.stat().st_size == 0:
            raise InputError(f"{path}: the file is empty")
        with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
            yield data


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


def _entry(
    path: Path, data: mmap.mmap, discipline: int, sections: dict[int, range]
) -> Entry | None:
    """A field's labels, if it is one of ours."""
    origin, grid, product = (data[sections[n].start : sections[n].stop] for n in (1, 3, 4))
    (template,), centre = struct.unpack_from(">H", product, 7), int.from_bytes(origin[5:7])
    if template not in (*_INSTANT_TEMPLATES, *_PERIOD_TEMPLATES):
        return None
    category, number, process, _, model = struct.unpack_from("5B", product, 9)
    if process in _ERROR_PROCESSES or (number >= _FIRST_LOCAL_NUMBER and centre != _ECMWF):
        return None
    variable, factor = _variable((discipline, category, number), product)
    if variable is None or (template in _PERIOD_TEMPLATES and variable.name not in _OVER_PERIODS):
        return None
    time_unit, lead = struct.unpack_from(">BI", product, 17)
    cycle = _time(origin, 12)
    start = cycle + timedelta(seconds=lead * _SECONDS_BY_TIME_UNIT[time_unit])
    valid = _time(product, _PERIOD_TEMPLATES[template]) if template in _PERIOD_TEMPLATES else start
    parts = tuple(sections[n] for n in (1, 3, 4, 5, 6, 7))
    return Entry(path, cycle, valid, variable, parts, (centre, model), grid, valid - start, factor)


def _variable(parameter: tuple[int, int, int], product: bytes) -> tuple[Variable | None, float]:
    kind, scale, value, top = struct.unpack_from(">BBIB", product, 22)
    if single := _SINGLE_LEVEL.get((*parameter, kind)):
        return Variable(single[0], 0, ""), single[1]
    if parameter not in _PARAMETERS or kind not in _LEVELS or top != 255:
        return None, 1.0
    unit, size = _LEVELS[kind]
    level = value * 10.0 ** (scale - 128 if scale > 127 else -scale) / size  # sign, then magnitude
    is_whole = abs(level - round(level)) <= 1e-6
    return Variable(_PARAMETERS[parameter], round(level), unit) if is_whole else None, 1.0


def _time(section: bytes, offset: int) -> datetime:
    return datetime(*struct.unpack_from(">H5B", section, offset)).replace(tzinfo=UTC)

"""The one place where GRIB is read, through ecCodes: labels at once, and values when asked for.

A `Record` is a field as its file labels it. A `Message` is one of ours or NDFD's, as an element.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import eccodes
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from bcdg_core.base.elements import ELEMENTS, SURFACE, Element
from bcdg_core.base.errors import InputError
from bcdg_core.base.files import decompressed, unpacked
from bcdg_core.base.units import convert
from bcdg_core.grids.geometry import Geometry, mercator_meridian, signed_longitude
from bcdg_core.grids.grid import check_size, datetime64, labelled
from bcdg_core.grids.mesh import DEGREES, Mesh
from bcdg_core.io.grib.keys import (
    CEILING_LEVEL,
    GENERATING_PROCESSES,
    NORTHWARD,
    SOUTH_POLE,
    defined_element,
    event_of,
    product_keys,
)
from bcdg_core.io.grib.unpacking import unpack

_WESTWARD, _BY_COLUMN, _ALTERNATING = 128, 32, 16  # in scanningMode
_MISSING = 1e20  # ecCodes' default, 9999, is a possible height
_IN_DEGREES = ("regular_ll", "regular_gg", "rotated_ll")
_MOST_POINTS = 60_000_000
_PIECE = 32_768  # values
_EARLIER_BITMAP = b"\0\0\0\6\6\xfe"  # a section 6 that stands for the previous field's
_PARAMETER_KEYS = ("discipline", "parameterCategory", "parameterNumber")
_TEMPLATE = "productDefinitionTemplateNumber"
_SECONDS_BY_TIME_UNIT = {0: 60, 1: 3600, 2: 86400, 10: 10800, 11: 21600, 12: 43200, 13: 1}
_LEVELS_OF_EDITION_1 = {1: 1, 100: 100, 102: 101, 105: 103, 200: 200, 215: 215}
# Product templates of a forecast, of an ensemble's member and of a value on a coarser grid.
_PLAIN_TEMPLATES = {0, 1, 8, 11, 15}
_ERROR_PROCESSES = {6, 7}  # a forecast's or an analysis's expected error
# The centres and subcentres that grid stations: bcdg's own "missing", MDL, and NDFD.
_GRIDDERS, _NATIONAL_BLEND = {(65535, 0), (7, 14), (8, 65535), (8, 0)}, (7, 104)
# Heights and wind components, which show a model that lacks a centre as we do.
_ONLY_IN_MODELS = {(0, 3, 5), (0, 2, 2), (0, 2, 3)}

# Working out a projection takes longer than unpacking a small field, so each is kept.
_POINTS: dict[str, Geometry | Mesh] = {}


@dataclass(frozen=True)
class _Stored:
    path: Path
    offset: int
    length: int
    part: int = field(default=0, kw_only=True)  # of a message that holds several fields

    def _read(self, start: int = 0) -> bytes:
        with self.path.open("rb") as stored, decompressed(stored) as file:
            file.seek(self.offset + start)
            return file.read(self.length - start)

    def _ask(self, question: Callable[[int], Any]) -> Any:
        with _naming(self.path):
            message = eccodes.codes_new_from_message(self._read())
            with closing(_fields_of(message)) as handles:
                return question(next(islice(handles, self.part, None)))


@dataclass(frozen=True)
class Record(_Stored):
    """A field of either edition. Codes are those of edition 2."""

    producer: tuple[int, int]  # the centre, and its number for the model
    subcentre: int
    parameter: tuple[int, ...] | None  # None in edition 1, where only `names` tell
    is_plain: bool  # not a probability, a spread, an error or the like
    level: tuple[int, int]  # the type in code table 4.5, and the value
    is_layer: bool
    cycle: datetime
    valid: datetime
    period: timedelta  # that ends at the valid time
    along_grid: bool  # winds run along x and y, instead of east and north
    grid_key: str

    def names(self) -> tuple[str, ...]:
        """ecCodes' short name, title and unit, which take it long to look up."""
        return self._ask(_names)

    def points(self) -> Geometry | Mesh:
        return _POINTS.get(self.grid_key) or self._ask(_points)

    def values(self) -> NDArray[np.float32]:
        """Rows south to north, each west to east, with NaN for missing."""
        return self._ask(_values)


@dataclass(frozen=True)
class Message(_Stored):
    element: Element
    geometry: Geometry
    cycle: datetime | None  # of a forecast
    valid: datetime
    is_error: bool
    level: tuple[int, int] = SURFACE
    section_5: int = 0  # its offset, if the rows lie as ours do

    def field(self) -> xr.DataArray:
        field = labelled(self.values(), self.element, self.geometry, self.valid)
        return field.assign_coords(cycle=datetime64(self.cycle)) if self.cycle else field

    def values(self, where: tuple[Any, Any] = np.s_[:, :]) -> NDArray[np.float32]:
        """South row first, in the element's unit, with NaN for missing. `where` picks points."""
        values = self._rows(where[0])[where]
        if self.element.grib is None:
            return values
        # In double precision, so that an unlimited ceiling comes back as exactly that, and in
        # pieces, because whole fields of doubles take as long to make as the unpacking does.
        units, flat = (self.element.grib.unit, self.element.unit), np.ravel(values)
        for start in range(0, flat.size, _PIECE):
            piece = flat[start : start + _PIECE]
            piece[:] = convert(piece.astype(float), *units, difference=self.is_error)
        if self.element.unlimited:
            flat[flat < 0] = self.element.unlimited  # as NOAA codes it
        return flat.reshape(values.shape)

    def _rows(self, wanted: Any) -> NDArray[np.float32]:
        """Others may be left unset. A few take less time than ecCodes needs to open a message."""
        rows, columns = self.geometry.shape
        if self.section_5 and (starts := np.arange(rows)[wanted] * columns).size:
            span = range(starts.min(), starts.max() + columns)
            if (flat := unpack(self._read(self.section_5), rows * columns, span)) is not None:
                return flat.reshape(rows, columns)
        return self._ask(_values)


def list_records(path: Path) -> Iterator[Record]:
    """Every field's labels. Those before any damage are still given."""
    return _described(path, _record)


def list_messages(path: Path, geometry: Geometry | None = None) -> list[Message]:
    """Every field's labels. `geometry` takes the place of their own."""
    return list(_described(path, partial(_message, geometry)))


def is_from_stations(path: Path) -> bool:
    """Whether a file was gridded from reports or station forecasts, as ours and NDFD's are."""
    with suppress(InputError):
        return path.match("ds.*.bin") or all(
            (each.producer[0], each.subcentre) in _GRIDDERS
            and each.producer != _NATIONAL_BLEND
            and each.parameter not in _ONLY_IN_MODELS
            for each in list_records(path)
        )
    return False


def _described(path: Path, describe: Callable[..., Any]) -> Iterator[Any]:
    with _naming(path), unpacked(path) as plain, plain.open("rb", buffering=0) as file:
        length = 0
        while message := eccodes.codes_grib_new_from_file(file):
            offset, length = _numbers(message, "offset", "totalLength")
            for part, handle in enumerate(_fields_of(message)):
                yield describe(handle, path=path, offset=offset, length=length, part=part)
        if not length:
            raise InputError(
                "holds no GRIB2 message" if plain.stat().st_size else "the file is empty"
            )


def _fields_of(handle: int) -> Any:
    """A message's fields, each released in turn. NCEP packs u and v into one message.

    By itself ecCodes reads only the first, unless a switch for the whole process is on. A later
    field is the message without those sections of the first that it repeats.
    """
    try:
        yield handle
        if _number(handle, "edition") == 1:
            return
        bitmap, data, size = _numbers(handle, "offsetSection6", "offsetSection7", "section7Length")
        if _number(handle, "totalLength") > data + size + len(b"7777"):
            message = eccodes.codes_get_message(handle)
            later = message[data + size :].replace(_EARLIER_BITMAP, message[bitmap:data], 1)
            body = message[16 : _number(handle, f"offsetSection{later[4]}")] + later
            length = (16 + len(body)).to_bytes(8)
            yield from _fields_of(eccodes.codes_new_from_message(message[:8] + length + body))
    finally:
        eccodes.codes_release(handle)


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        yield
    except eccodes.CodesInternalError as error:
        raise InputError(f"{path}: a GRIB message is cut off or damaged ({error})") from None
    except (ValueError, OverflowError) as error:
        raise InputError(f"{path}: {str(error).removeprefix(f'{path}: ')}") from None


def _number(handle: int, key: str) -> Any:
    return eccodes.codes_get_long(handle, key) if eccodes.codes_is_defined(handle, key) else None


def _numbers(handle: int, *keys: str) -> tuple[int, ...]:
    return tuple(eccodes.codes_get_long(handle, key) for key in keys)


def _names(handle: int) -> tuple[str, ...]:
    return tuple(eccodes.codes_get_string(handle, key) for key in ("shortName", "name", "units"))


def _time(handle: int, which: str) -> datetime:
    date, clock = _numbers(handle, f"{which}Date", f"{which}Time")
    return datetime(date // 10_000, date // 100 % 100, date % 100, *divmod(clock, 100), tzinfo=UTC)


def _record(handle: int, **stored: Any) -> Record:
    number = partial(_number, handle)
    cycle, valid = _time(handle, "data"), _time(handle, "validity")
    if is_old := number("edition") == 1:
        kind = _LEVELS_OF_EDITION_1.get(number("indicatorOfTypeOfLevel"), 255)
        start_s = number("startStep") * 3600
    else:
        kind, unit = number("typeOfFirstFixedSurface"), number("indicatorOfUnitOfTimeRange")
        start_s = (number("forecastTime") or 0) * _SECONDS_BY_TIME_UNIT.get(unit, 0)
    is_plain = number(_TEMPLATE) in _PLAIN_TEMPLATES
    return Record(
        **stored,
        producer=(number("centre"), number("generatingProcessIdentifier")),
        subcentre=number("subCentre"),
        parameter=None if is_old else _numbers(handle, *_PARAMETER_KEYS),
        is_plain=is_old or (is_plain and number("typeOfGeneratingProcess") not in _ERROR_PROCESSES),
        level=(kind, number("level")),
        is_layer=not is_old and number("typeOfSecondFixedSurface") != 255,
        cycle=cycle,
        valid=valid,
        period=valid - cycle - timedelta(seconds=start_s),
        along_grid=bool(number("uvRelativeToGrid")),
        grid_key=eccodes.codes_get_string(handle, "md5GridSection"),
    )


def _message(geometry: Geometry | None, handle: int, **stored: Any) -> Message:
    points = geometry or _points(handle)
    if not isinstance(points, Geometry):
        raise InputError("the grid is not Lambert, polar stereographic or Mercator")
    process = _number(handle, "typeOfGeneratingProcess")
    level = _number(handle, "typeOfFirstFixedSurface"), _number(handle, "level")
    element = _own_element(handle) or _known_element(handle, level) or _foreign_element(handle)
    is_error = process == GENERATING_PROCESSES["error"]
    is_plain = _numbers(handle, "edition", "scanningMode") == (2, NORTHWARD)
    is_plain &= geometry is None and not stored["part"]
    return Message(
        **stored,
        element=element.error if is_error else element,
        geometry=points,
        cycle=_time(handle, "data") if process == GENERATING_PROCESSES["forecast"] else None,
        valid=_time(handle, "validity"),
        is_error=is_error,
        level=level,
        section_5=_number(handle, "offsetSection5") if is_plain else 0,
    )


def _own_element(handle: int) -> Element | None:
    if _number(handle, "edition") == 1 or not _number(handle, "section2Length"):
        return None
    start, end = _numbers(handle, "offsetSection2", "offsetSection3")
    return defined_element(eccodes.codes_get_message(handle)[start:end])


def _known_element(handle: int, level: tuple[int, int]) -> Element | None:
    number = partial(_number, handle)
    parameter = tuple(number(key) for key in _PARAMETER_KEYS)
    # NDFD labels even 2 m temperature as the surface. A model's ceiling may count from the sea.
    is_gridder = _numbers(handle, "centre", "subCentre") in _GRIDDERS
    any_level = level[0] == SURFACE[0] or (level[0] == CEILING_LEVEL and is_gridder)
    for element in ELEMENTS.values():
        grib = element.grib
        if grib is None or grib.parameter != parameter or not (any_level or level == grib.level):
            continue
        template = product_keys(element, "forecast", 0, noaa=False)[_TEMPLATE]
        # A night is 13 hours long to NDFD; only a sum is another element over another period.
        same_period = grib.statistic != "sum" or number("lengthOfTimeRange") == element.period_hours
        if number(_TEMPLATE) == template and same_period and _is_of(handle, event_of(grib)):
            is_a_day = number("lengthOfTimeRange") == 24  # as the extremes of `daily` are
            return replace(element, period_hours=24) if is_a_day else element
    return None


def _is_of(handle: int, event: tuple | None) -> bool:
    """Whether a probability is of this event. Others round its limits differently."""
    return event is None or (
        _number(handle, "probabilityType") == event[0]
        and all(
            math.isclose(limit, eccodes.codes_get_double(handle, key), rel_tol=1e-3)
            for key, limit in zip(("lowerLimit", "upperLimit"), event[1:], strict=True)
            if limit is not None
        )
    )


def _foreign_element(handle: int) -> Element:
    """Enough of an element to draw what bcdg does not make."""
    name, title, unit = _names(handle)
    if name == "unknown":
        code = [str(_number(handle, key)) for key in _PARAMETER_KEYS]
        name, title, unit = f"parameter_{'_'.join(code)}", f"GRIB2 parameter {'/'.join(code)}", ""
    return Element(name, title, unit, (-np.inf, np.inf), analysis=None)


def _values(handle: int) -> NDArray[np.float32]:
    rows, columns, mode = _numbers(handle, "Ny", "Nx", "scanningMode")
    check_size(rows, columns, _MOST_POINTS)
    flat = None
    if start := _number(handle, "edition") == 2 and _number(handle, "offsetSection5"):
        flat = unpack(eccodes.codes_get_message(handle)[start:], rows * columns)
    if flat is None:
        eccodes.codes_set_double(handle, "missingValue", _MISSING)
        flat = eccodes.codes_get_values(handle).astype(np.float32)
        flat[flat == np.float32(_MISSING)] = np.nan
    values = flat.reshape((columns, rows) if mode & _BY_COLUMN else (rows, columns))
    if mode & _ALTERNATING:
        values[1::2] = values[1::2, ::-1].copy()
    if mode & _BY_COLUMN:
        values = values.T
    row_step, column_step = 1 if mode & NORTHWARD else -1, -1 if mode & _WESTWARD else 1
    return np.ascontiguousarray(values[::row_step, ::column_step])


def _points(handle: int) -> Geometry | Mesh:
    """Those of `_values`, whichever corner the message starts from."""
    key, kind = (eccodes.codes_get_string(handle, key) for key in ("md5GridSection", "gridType"))
    if kind not in ("lambert", "polar_stereographic", "mercator", *_IN_DEGREES):
        raise InputError(f"a grid of the type {kind} is not read; have it made a regular one")
    if key not in _POINTS:
        check_size(_number(handle, "Ny"), _number(handle, "Nx"), _MOST_POINTS)
        _POINTS[key] = _degrees(handle, kind) if kind in _IN_DEGREES else _projected(handle, kind)
    return _POINTS[key]


def _degrees(handle: int, kind: str) -> Mesh:
    def angle(name: str) -> float:
        return eccodes.codes_get_double(handle, f"{name}InDegrees")

    rows, columns, mode = _numbers(handle, "Ny", "Nx", "scanningMode")
    ends = angle("longitudeOfFirstGridPoint"), angle("longitudeOfLastGridPoint")
    west, east = ends[::-1] if mode & _WESTWARD else ends
    lon = west + np.linspace(0, (east - west) % 360 or 360, columns)
    lat = np.linspace(angle("latitudeOfFirstGridPoint"), angle("latitudeOfLastGridPoint"), rows)
    if kind == "regular_gg":
        lat = eccodes.codes_get_array(handle, "distinctLatitudes")
    if kind != "rotated_ll":
        return Mesh.of(DEGREES, lon, np.sort(lat))
    pole = f"+o_lat_p={-angle('latitudeOfSouthernPole')} +lon_0={angle('longitudeOfSouthernPole')}"
    return Mesh.of(f"+proj=ob_tran +o_proj=longlat +o_lon_p=0 {pole} +R=6371229", lon, np.sort(lat))


def _projected(handle: int, kind: str) -> Geometry:
    def number(key: str) -> float:
        return round(eccodes.codes_get_double(handle, key), 6)

    if number("earthIsOblate"):
        raise InputError("the grid is projected from an ellipsoid, not a sphere")
    if not math.isclose(number("DxInMetres"), number("DyInMetres"), rel_tol=1e-5):
        raise InputError("the grid's cells are not square")
    rows, columns, mode = _numbers(handle, "Ny", "Nx", "scanningMode")
    at_lat, at_lon = (
        number(f"{axis}OfFirstGridPointInDegrees") for axis in ("latitude", "longitude")
    )
    step, radius = round(number("DxInMetres"), 3), number("radius")
    placed = at_lat, at_lon, rows, columns, step
    if kind == "lambert":
        lat, other, lon = (number(f"{key}InDegrees") for key in ("Latin1", "Latin2", "LoV"))
        second = None if other == lat else other
        stated = Geometry("lambert", lat, signed_longitude(lon), *placed, second, radius)
    elif kind == "mercator":
        stated = Geometry("mercator", number("LaDInDegrees"), 0.0, *placed, None, radius)
    else:
        lat, lon = number("LaDInDegrees"), signed_longitude(number("orientationOfTheGridInDegrees"))
        lat = -abs(lat) if _number(handle, "projectionCentreFlag") & SOUTH_POLE else lat
        stated = Geometry("polar", lat, lon, *placed, None, radius)
    x, y = stated.origin_m
    x -= (columns - 1) * step if mode & _WESTWARD else 0
    y -= 0 if mode & NORTHWARD else (rows - 1) * step
    geometry = stated.starting_at(x, y)
    if kind != "mercator":
        return geometry
    # The stated last point is wrong in some of NOAA's files, so the width comes from the spacing.
    width = math.degrees(columns * step / (radius * math.cos(math.radians(geometry.true_lat))))
    meridian = mercator_meridian(geometry.first_lon, geometry.first_lon + width)
    return replace(geometry, central_lon=meridian)

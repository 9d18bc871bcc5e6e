"""The messages of a GRIB2 file, ours or NDFD's, as elements in their own units."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import partial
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
from bcdg_core.grids.geometry import Geometry
from bcdg_core.grids.grib_keys import geometry_from_grib, grib_values
from bcdg_core.grids.grid import MAX_POINTS, datetime64
from bcdg_core.io.grib.keys import GENERATING_PROCESSES, product_keys
from bcdg_core.io.grib.local_use import defined_element
from bcdg_core.io.grib.unpacking import unpack

_NORTHWARD = 64  # the scanning mode
_PIECE = 32_768  # values
_PARAMETER_KEYS = ("discipline", "parameterCategory", "parameterNumber")
_DISTINGUISHING_KEYS = ("productDefinitionTemplateNumber", "scaledValueOfUpperLimit")
_GEOMETRIES: dict[str, Geometry] = {}


@dataclass(frozen=True)
class Message:
    """A message's labels, and where its values are."""

    path: Path
    offset: int
    length: int
    element: Element
    geometry: Geometry
    cycle: datetime | None  # of a forecast
    valid: datetime
    is_error: bool
    level: tuple[int, int] = SURFACE

    @property
    def attrs(self) -> dict[str, str]:
        return self.element.attrs

    def field(self) -> xr.DataArray:
        coords = self.geometry.coordinates() | {"time": datetime64(self.valid)}
        if self.cycle:
            coords["cycle"] = datetime64(self.cycle)
        return xr.DataArray(self.values(), coords, ("y", "x"), self.element.name, self.attrs)

    def values(self, where: tuple[Any, Any] = np.s_[:, :]) -> NDArray[np.float32]:
        """South row first, in the element's unit, with NaN for missing. `where` picks points."""
        with self.path.open("rb") as stored, decompressed(stored) as file:
            file.seek(self.offset)
            content = file.read(self.length)
        with _naming(self.path):
            handle = eccodes.codes_new_from_message(content)
            try:
                values = _field_values(handle, content)[where]
            finally:
                eccodes.codes_release(handle)
        if self.element.grib is None:
            return values
        # In double precision, so that an unlimited ceiling comes back as exactly that, and in
        # pieces, because whole fields of doubles take as long to make as the unpacking does.
        units, flat = (self.element.grib.unit, self.element.unit), np.ravel(values)
        for start in range(0, flat.size, _PIECE):
            piece = flat[start : start + _PIECE]
            piece[:] = convert(piece.astype(float), *units, difference=self.is_error)
        return flat.reshape(values.shape)


def _field_values(handle: int, content: bytes) -> NDArray[np.float32]:
    number = partial(eccodes.codes_get_long, handle)
    rows, columns = number("Ny"), number("Nx")
    is_like_ours = number("scanningMode") == _NORTHWARD and rows * columns <= MAX_POINTS
    values = unpack(content[number("offsetSection5") :], rows * columns) if is_like_ours else None
    return grib_values(handle) if values is None else values.reshape(rows, columns)


def list_messages(path: Path, geometry: Geometry | None = None) -> list[Message]:
    """Every message's labels. No values are unpacked. `geometry` takes the place of their own."""
    messages = []
    with unpacked(path) as plain, plain.open("rb") as file, _naming(path):
        while handle := eccodes.codes_grib_new_from_file(file):
            try:
                messages.append(_describe(handle, path, geometry))
            finally:
                eccodes.codes_release(handle)
    if not messages:
        raise InputError(f"{path}: holds no GRIB2 message")
    return messages


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        yield
    except eccodes.CodesInternalError as error:
        raise InputError(f"{path}: cut off, damaged or not GRIB2 ({error})") from None
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None


def _describe(handle: int, path: Path, geometry: Geometry | None) -> Message:
    number = partial(eccodes.codes_get_long, handle)
    if number("edition") != 2:
        raise InputError("is GRIB edition 1, not 2")
    process = number("typeOfGeneratingProcess")
    element = _own_element(handle) or _known_element(handle) or _foreign_element(handle)
    is_error = process == GENERATING_PROCESSES["error"]
    reference = _time(number("dataDate"), number("dataTime"))
    return Message(
        path,
        offset=number("offset"),
        length=number("totalLength"),
        element=element.error if is_error else element,
        geometry=geometry or _geometry(handle),
        cycle=reference if process == GENERATING_PROCESSES["forecast"] else None,
        valid=_time(number("validityDate"), number("validityTime")),
        is_error=is_error,
        level=(number("typeOfFirstFixedSurface"), number("level")),
    )


def _geometry(handle: int) -> Geometry:
    """Working out a projection takes longer than unpacking a small field, so each is kept."""
    section = eccodes.codes_get_string(handle, "md5Section3")
    if section not in _GEOMETRIES:
        _GEOMETRIES[section] = geometry_from_grib(handle)
    return _GEOMETRIES[section]


def _own_element(handle: int) -> Element | None:
    has_section_2 = eccodes.codes_is_defined(handle, "section2Length")
    return defined_element(eccodes.codes_get_message(handle)) if has_section_2 else None


def _known_element(handle: int) -> Element | None:
    def number(key: str) -> int | None:
        return (
            eccodes.codes_get_long(handle, key) if eccodes.codes_is_defined(handle, key) else None
        )

    level = number("typeOfFirstFixedSurface"), number("level")
    parameter = tuple(number(key) for key in _PARAMETER_KEYS)
    for element in ELEMENTS.values():
        if element.grib is None or element.grib.parameter != parameter:
            continue
        # NDFD labels even 2 m temperature as the surface.
        if level[0] != SURFACE[0] and level != element.grib.level:
            continue
        ours = product_keys(element, "forecast", 0, noaa=False)
        # A night is 13 hours long to NDFD; only a sum is another element over another period.
        if all(number(key) == ours.get(key) for key in _DISTINGUISHING_KEYS) and (
            element.grib.statistic != "sum" or number("lengthOfTimeRange") == element.period_hours
        ):
            return element
    return None


def _foreign_element(handle: int) -> Element:
    """Enough of an element to draw what bcdg does not make."""
    code = [eccodes.codes_get_string(handle, key) for key in _PARAMETER_KEYS]
    name, title, unit = (
        eccodes.codes_get_string(handle, k) for k in ("shortName", "name", "units")
    )
    if name == "unknown":
        name, title, unit = f"parameter_{'_'.join(code)}", f"GRIB2 parameter {'/'.join(code)}", ""
    return Element(name, title, unit, (-np.inf, np.inf), analysis=None)


def _time(date: int, clock: int) -> datetime:
    return datetime(date // 10_000, date // 100 % 100, date % 100, *divmod(clock, 100), tzinfo=UTC)

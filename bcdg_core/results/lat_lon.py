"""GRIB2 on latitudes and longitudes, as global models give it, projected in order to be drawn."""

import math
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import eccodes
import numpy as np
from numpy.typing import NDArray

from bcdg_core.base.derived import wind_direction
from bcdg_core.base.elements import ELEMENTS, Element
from bcdg_core.base.errors import InputError
from bcdg_core.base.units import convert
from bcdg_core.grids import LAND, OCEAN, Geometry, Grid
from bcdg_core.grids.geometry import NDFD_EARTH_RADIUS_M, Box, signed_longitude
from bcdg_core.grids.regions import SPACING_LIMITS_KM, geometry_for
from bcdg_core.grids.sites import Where
from bcdg_core.io.grib.decoding import Message, list_messages
from bcdg_core.io.model.inventory import Entry, Variable, entries
from bcdg_core.io.model.sampler import Placement, Sampler, place
from bcdg_core.io.netcdf import is_netcdf
from bcdg_core.results.open_run import by_element, steps_of
from bcdg_core.results.series import EVERYWHERE, Fields, PackedSeries

_POINTS_ACROSS = 900
_KM_PER_DEGREE = 111.2
_MERCATOR_REACHES = 78.0  # degrees of latitude
_WIDEST_CONIC = 100.0  # degrees of longitude
_LAND_MASK = "lsm"


def open_lat_lon(path: Path, region: Box | None) -> Fields | None:
    """The file's fields over the region, or over all that it covers. None if it is no such file."""
    with path.open("rb") as file:
        try:
            handle = None if is_netcdf(path) else eccodes.codes_grib_new_from_file(file)
        except eccodes.CodesInternalError:
            handle = None
    if handle is None:
        return None
    try:
        if eccodes.codes_get(handle, "gridType") not in ("regular_ll", "regular_gg"):
            return None
        geometry = _canvas(region or _extent(handle))
        places = geometry.places()
        placement = place(handle, *places)
    finally:
        eccodes.codes_release(handle)

    series = by_element(list_messages(path, geometry))
    times, steps = steps_of(series)
    stored: dict[str, PackedSeries] = {
        name: _Moved([by_time.get(time) for time in times], placement)
        for name, by_time in series.items()
    }
    if winds := _winds(path):
        for name in ("wind_speed", "wind_dir"):
            pairs = [winds.get(time) for time in times]
            stored.setdefault(name, _Wind(ELEMENTS[name], geometry, pairs, Sampler(*places)))
    return Fields(path, geometry, steps, stored, _coasts(stored, geometry))


def _extent(handle: int) -> Box:
    lats, lons = (
        [
            eccodes.codes_get(handle, f"{angle}Of{end}GridPointInDegrees")
            for end in ("First", "Last")
        ]
        for angle in ("latitude", "longitude")
    )
    west, east = lons[::-1] if eccodes.codes_get(handle, "iScansNegatively") else lons
    box = Box(signed_longitude(west), min(lats), signed_longitude(east), max(lats))
    return box._replace(west=-180, east=180) if box.width > 350 else box


def _canvas(box: Box) -> Geometry:
    """Fine enough for a map. What is too wide for a cone is in Mercator, without the poles."""
    south, north = max(box.south, -_MERCATOR_REACHES), min(box.north, _MERCATOR_REACHES)
    if box.width <= _WIDEST_CONIC or box.south >= 50 or box.north <= -50 or south >= north:
        km = _KM_PER_DEGREE * max(min(box.width, _WIDEST_CONIC), box.north - box.south)
        return geometry_for(box, max(km / _POINTS_ACROSS, SPACING_LIMITS_KM[0]))
    step = box.width / _POINTS_ACROSS
    spacing_m, middle = NDFD_EARTH_RADIUS_M * math.radians(step), box.west + box.width / 2
    shape = 1, _POINTS_ACROSS
    line = Geometry(
        "mercator", 0, signed_longitude(middle), south, box.west + step / 2, *shape, spacing_m
    )
    return replace(line, rows=math.ceil(line.position(north, middle)[1]) + 1)


def _winds(path: Path) -> dict[object, tuple[Entry, Entry]]:
    """The components at 10 m, by valid time."""
    found = {}
    with suppress(InputError):
        found.update({(entry.valid, entry.variable): entry for entry in entries(path)})
    u, v = Variable("u", 10, "m"), Variable("v", 10, "m")
    return {
        time: (found[time, u], found[time, v])
        for time, name in found
        if name == u and (time, v) in found
    }


def _coasts(stored: dict[str, PackedSeries], geometry: Geometry) -> list[Grid]:
    """A flat grid that has the file's own coasts, if it has a mask of the land."""
    if _LAND_MASK not in stored:
        return []
    land = stored[_LAND_MASK].read(np.zeros(1, np.intp), EVERYWHERE)[0] >= 0.5
    surface, flat = np.where(land, LAND, OCEAN).astype(np.uint8), np.zeros(land.shape, np.float32)
    return [Grid("", "", geometry, flat, surface, np.ones_like(land))]


class _Moved(PackedSeries):
    def __init__(self, messages: list[Message | None], placement: Placement) -> None:
        first = next(message for message in messages if message)
        super().__init__(first.element, first.geometry)
        self._messages, self._placement = messages, placement

    def unpack(self, step: int, where: Where) -> NDArray | None:
        message = self._messages[step]
        return self._placement.sample(message.values())[where] if message else None


class _Wind(PackedSeries):
    def __init__(
        self,
        element: Element,
        geometry: Geometry,
        components: list[tuple[Entry, Entry] | None],
        sampler: Sampler,
    ) -> None:
        super().__init__(element, geometry)
        self._components, self._sampler = components, sampler

    def unpack(self, step: int, where: Where) -> NDArray | None:
        if (pair := self._components[step]) is None:
            return None
        u, v = self._sampler.wind(*pair)
        speed = convert(np.hypot(u, v), "m s-1", "knot")
        return (speed if self.element.name == "wind_speed" else wind_direction(u, v, speed))[where]

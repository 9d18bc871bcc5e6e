"""GRIB on latitudes and longitudes, as global models give it, projected in order to be drawn."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from bcdg_core.base.derived import wind_direction
from bcdg_core.base.elements import ELEMENTS, Element
from bcdg_core.base.units import convert
from bcdg_core.grids import LAND, OCEAN, Geometry, Grid
from bcdg_core.grids.geometry import NDFD_EARTH_RADIUS_M, Box, signed_longitude
from bcdg_core.grids.mesh import Mesh
from bcdg_core.grids.regions import SPACING_LIMITS_KM, geometry_for
from bcdg_core.grids.sites import Where
from bcdg_core.io.grib.reading import Message, list_messages, list_records
from bcdg_core.io.model import ModelFiles, Sampler, Variable
from bcdg_core.io.model.variables import ModelField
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
    mesh = None if is_netcdf(path) else next(list_records(path)).points()
    if not isinstance(mesh, Mesh):
        return None
    geometry = _canvas(region or _extent(mesh))
    places = geometry.places()
    position, sampler = mesh.position(*places), Sampler(*places)
    series = by_element(list_messages(path, geometry))
    times, steps = steps_of(series)

    def moved(message: Message) -> NDArray:
        return mesh.sample(message.values(), *position)

    def packed(element: Element, read: Callable, by_time: dict) -> PackedSeries:
        def unpack(step: int, where: Where) -> NDArray | None:
            return read(by_time[times[step]])[where] if times[step] in by_time else None

        return PackedSeries(element, geometry, unpack)

    elements = {name: next(iter(each.values())).element for name, each in series.items()}
    stored = {name: packed(elements[name], moved, each) for name, each in series.items()}
    if winds := _winds(path):
        for wind in (ELEMENTS["wind_speed"], ELEMENTS["wind_dir"]):
            stored.setdefault(wind.name, packed(wind, partial(_wind, wind, sampler), winds))
    return Fields(path, geometry, steps, stored, _coasts(stored, geometry))


def _extent(mesh: Mesh) -> Box:
    west, south, east, north = mesh.box()
    box = Box(signed_longitude(west), south, signed_longitude(east), north)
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


def _winds(path: Path) -> dict[object, tuple[ModelField, ModelField]]:
    """The components at 10 m, by valid time."""
    u, v = Variable("u", 10, "m"), Variable("v", 10, "m")
    found = ModelFiles([path]).fields.items()
    return {valid: (each[u], each[v]) for (_, valid), each in found if {u, v} <= each.keys()}


def _wind(element: Element, sampler: Sampler, components: tuple[ModelField, ModelField]) -> NDArray:
    u, v = sampler.wind(*components)
    speed = convert(np.hypot(u, v), "m s-1", "knot")
    return wind_direction(u, v, speed) if element.direction else speed


def _coasts(stored: dict[str, PackedSeries], geometry: Geometry) -> list[Grid]:
    """A flat grid that has the file's own coasts, if it has a mask of the land."""
    if _LAND_MASK not in stored:
        return []
    land = stored[_LAND_MASK].read(np.zeros(1, np.intp), EVERYWHERE)[0] >= 0.5
    surface, flat = np.where(land, LAND, OCEAN).astype(np.uint8), np.zeros(land.shape, np.float32)
    return [Grid("", "", geometry, flat, surface, np.ones_like(land))]

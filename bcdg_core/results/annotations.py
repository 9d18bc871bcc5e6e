"""What places a map: outlines and graticule, as (column, row) positions, and its time in words."""

import gzip
import json
import math
from datetime import datetime
from functools import lru_cache
from importlib.resources import files

import contourpy
import numpy as np
import xarray as xr
from numpy.typing import NDArray
from PIL import Image, ImageDraw

from bcdg_core.analysis.consistency import hours_to_end, time_zone
from bcdg_core.base.elements import FIELDS, Element
from bcdg_core.base.labels import time_of
from bcdg_core.base.times import HOUR
from bcdg_core.grids import LAND, Geometry, Grid
from bcdg_core.io.netcdf import DAY_ENDS
from bcdg_core.results.series import local_period

Line = NDArray[np.float64]

_SAME_SHORE_KM = 8  # a shore this near to a state's outline is that outline
_GRATICULE_STEPS = (0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 30, 60)
_MOST_GRATICULE_LINES = 8


@lru_cache(maxsize=8)  # tracing the shores of CONUS takes as long as drawing one of its maps
def outlines(geometry: Geometry, grid: Grid | None = None) -> list[Line]:
    """State borders and coasts of the United States, and the other shores in the grid's mask."""
    borders = _borders_on(geometry)
    return borders + _shores(grid, apart_from=borders) if grid else borders


def _shores(grid: Grid, apart_from: list[Line]) -> list[Line]:
    drawn = Image.new("1", grid.geometry.shape[::-1])
    width = 2 * math.ceil(_SAME_SHORE_KM / grid.spacing_km) + 1
    for border in apart_from:
        ImageDraw.Draw(drawn).line(border.ravel().tolist(), 1, width, joint="curve")
    land = np.where(np.asarray(drawn), np.nan, grid.surface == LAND)
    lines = contourpy.contour_generator(z=land).lines(0.5)
    # Ponds would speckle the map: a shore must be long enough to make out.
    shortest = max(land.shape) / 30
    return [np.asarray(line) for line in lines if len(line) >= shortest]


def _borders_on(geometry: Geometry) -> list[Line]:
    packed = (files("bcdg_core") / "data" / "state-borders.geojson.gz").read_bytes()
    borders = json.loads(gzip.decompress(packed))["coordinates"]
    places = np.concatenate(borders)
    positions = np.column_stack(geometry.position(places[:, 1], places[:, 0]))
    lines = np.split(positions, np.cumsum([len(border) for border in borders])[:-1])
    return [line for line in lines if np.isfinite(line).all() and geometry.covers(*line.T).any()]


def graticule(geometry: Geometry) -> tuple[dict[str, Line], dict[str, Line]]:
    """The parallels and the meridians, by their labels."""
    columns, rows = (np.linspace(-0.5, size - 0.5, 41) for size in geometry.shape[::-1])
    lat, lon = geometry.place(*np.meshgrid(columns, rows))
    # Counted from the central meridian, longitudes run on across the date line.
    lon = (lon - geometry.central_lon + 180) % 360 - 180 + geometry.central_lon
    lats, lons = (np.linspace(angles.min(), angles.max(), 181) for angles in (lat, lon))

    def line(lat: float | NDArray, lon: float | NDArray) -> Line:
        return np.column_stack(geometry.position(*np.broadcast_arrays(lat, lon)))

    return (
        {_label(at, "NS"): line(at, lons) for at in _round_angles(lats)},
        {_label((at + 180) % 360 - 180, "EW"): line(lats, at) for at in _round_angles(lons)},
    )


def _round_angles(angles: NDArray) -> NDArray:
    low, high = angles[0], angles[-1]
    step = next(step for step in _GRATICULE_STEPS if (high - low) / step <= _MOST_GRATICULE_LINES)
    return np.arange(np.ceil(low / step), np.floor(high / step) + 1) * step


def _label(angle: float, sides: str) -> str:
    size = round(abs(angle), 2)
    return f"{size:g}°{'' if size in (0, 180) else sides[int(angle < 0)]}"


def time_label(time: datetime) -> str:
    return f"{time:%a %Y-%m-%d %H:%M} UTC"


def field_caption(field: xr.DataArray) -> str:
    """When a field is valid, and how far ahead it was forecast. Empty if it has no time."""
    valid, cycle = time_of(field), time_of(field, "cycle")
    if valid is None:
        return ""
    if DAY_ENDS in field["time"].attrs:
        return date_caption(valid)
    caption = period_caption(valid, FIELDS.get(str(field.name)), Geometry.from_field(field))
    if cycle is None:
        return caption
    return f"{caption} · {(valid - cycle) / HOUR:g} h after {cycle:%Y-%m-%d %H:%M}"


def date_caption(date: datetime) -> str:
    return f"{date:%a %Y-%m-%d}, midnight to midnight in local standard time"


def period_caption(valid: datetime, element: Element | None, geometry: Geometry) -> str:
    """The moment, the hours, or the local day or night that a field covers."""
    if element is None or not element.period_hours:
        return f"Valid {time_label(valid)}"
    if period := local_period(element):
        return _local_period(valid, geometry, *period)
    hours = "The hour" if element.period_hours == 1 else f"{element.period_hours} hours"
    return f"{hours} to {time_label(valid)}"


def _local_period(valid: datetime, geometry: Geometry, last_hour: int, hours: int) -> str:
    """The period whose end is nearest to the valid time, in the middle of the grid."""
    _, lon = geometry.place(geometry.columns / 2, geometry.rows / 2)
    local = valid + int(time_zone(lon)) * HOUR
    end = local + hours_to_end((last_hour, hours), local.hour) * HOUR
    start = end - hours * HOUR
    if start.date() == end.date():
        return f"Day of {end:%a %Y-%m-%d}, {start:%H:00} to {end:%H:00} local standard time"
    return f"Night of {start:%a %Y-%m-%d}, {start:%H:00} to {end:%a %H:00} local standard time"

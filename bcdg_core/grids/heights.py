"""An elevation model's numbers as metres: their unit, and what stands for no data."""

import re

import numpy as np
from numpy.typing import NDArray

from bcdg_core.base.errors import InputError
from bcdg_core.base.units import GRAVITY, UNITS
from bcdg_core.grids.raster import Patch, Raster
from bcdg_core.grids.surface import border_of_zeros

HIGHEST_M = 9000
_METRES_IN = {
    **dict.fromkeys(["", "m", "metre", "meter", "metres", "meters", "gpm"], 1.0),
    **dict.fromkeys(["ft", "foot", "feet", "ussurveyfoot", "us-ft", "ftus"], UNITS["ft"].scale),
    **dict.fromkeys(["m2s-2", "m2/s2"], 1 / GRAVITY),
    "km": 1000.0,
}
_FEWEST_AIRPORTS, _MOST_AIRPORTS = 3, 30
_TELLING_FT = 300.0  # at a lower airport, the model's own errors may be as large as its height


def heights_m(
    raster: Raster, patch: Patch, has_mask: bool
) -> tuple[NDArray[np.float32], list[str]]:
    """The patch's heights, with NaN where it has none, and warnings of what had to be assumed."""
    values, warnings = patch.values, []
    no_data = (np.abs(values) == 9999) | (values <= -32767) | (values >= 99999)
    no_data |= np.isin(values, (-999, 32767, 65535))
    units = raster.units
    if not units and "foot" in raster.crs.axis_info[0].unit_name:
        units = "ft"
        warnings.append(
            f"{raster.name} names no unit for its heights. Its map is in feet, so they are taken "
            "for feet too; if they are metres, give --terrain-unit m"
        )
    heights = np.where(no_data, np.nan, values * np.float32(_metres_in(units, raster.name)))
    if (heights > HIGHEST_M).any():
        raise InputError(
            f"{raster.name}: it has a height of {np.nanmax(heights):,.0f} m; if it is in feet, "
            "give --terrain-unit ft, and if that number means missing, the file must say so"
        )
    border = border_of_zeros(heights, _zero_in_corners(raster), has_mask)
    if border.any():
        heights[border] = np.nan
        warnings.append(f"{raster.name} has a border of zeros, which is taken for missing heights")
    if not units and _looks_like_feet(raster, patch, heights):
        warnings.append(
            f"{raster.name} names no unit for its heights, and they are taken for metres. They lie "
            "far above the airports around; if they are feet, give --terrain-unit ft"
        )
    return heights, warnings


def _metres_in(units: str, name: str) -> float:
    plain = units.lower().translate(str.maketrans("", "", " *^._()"))
    plain = re.sub("(asl|a?msl|above(mean)?sealevel)$", "", plain)
    if plain not in _METRES_IN:
        raise InputError(f"{name}: its unit is {units!r}, which is not a height")
    return _METRES_IN[plain]


def _zero_in_corners(raster: Raster) -> bool:
    """As it is after a model has been turned into another projection, or padded."""
    rows, columns = ((0, len(axis) - 1) for axis in (raster.y, raster.x))
    return all(_height_at(raster, row, column) == 0 for row in rows for column in columns)


def _looks_like_feet(raster: Raster, patch: Patch, heights: NDArray) -> bool:
    """Whether the heights are nearer to those of the airports in feet than to those in metres."""
    import airportsdata

    known = [(each["lat"], each["lon"], each["elevation"]) for each in airportsdata.load().values()]
    lat, lon, feet = np.array(known).T
    middle_lat, middle_lon = (each[tuple(np.array(each.shape) // 2)] for each in patch.places)
    east = ((lon - middle_lon + 180) % 360 - 180) * np.cos(np.radians(middle_lat))
    nearest = np.hypot(lat - middle_lat, east).argsort()[:_MOST_AIRPORTS]
    nearest = nearest[feet[nearest] > _TELLING_FT]
    column, row = np.round(raster.position(lat[nearest], lon[nearest]))
    inside = (column >= 0) & (column < len(raster.x)) & (row >= 0) & (row < len(raster.y))
    if inside.sum() >= _FEWEST_AIRPORTS:
        cells = zip(row[inside].astype(int), column[inside].astype(int), strict=True)
        model = np.array([_height_at(raster, *cell) for cell in cells])
        return bool((abs(model / feet[nearest[inside]] - 1) < 0.15).mean() > 0.5)
    # Airports lie low, so those around a small model are compared with its low ground.
    ground, around = heights[heights > 0], feet[nearest[:_FEWEST_AIRPORTS]]
    return bool(ground.size and around.size and np.percentile(ground, 10) > 0.7 * around.max())


def _height_at(raster: Raster, row: int, column: int) -> float:
    return float(raster.read(slice(row, row + 1, 1), slice(column, column + 1, 1)).item())

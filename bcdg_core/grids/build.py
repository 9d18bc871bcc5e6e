"""Terrain and masks for a geometry, from an elevation model and perhaps a land mask."""

import math
import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import convolve1d

from bcdg_core.base.errors import InputError
from bcdg_core.base.units import GRAVITY, UNITS
from bcdg_core.grids import surface as rules
from bcdg_core.grids.geometry import Geometry
from bcdg_core.grids.grid import INLAND_WATER, LAND, OCEAN, Grid, check_size
from bcdg_core.grids.mesh import Mesh, Raster
from bcdg_core.grids.sampling import bilinear, fill_from_nearest

HIGHEST_M = 9000
_METRES_IN = {
    **dict.fromkeys(["", "m", "metre", "meter", "metres", "meters", "gpm"], 1.0),
    **dict.fromkeys(["ft", "foot", "feet", "ussurveyfoot", "us-ft", "ftus"], UNITS["ft"].scale),
    **dict.fromkeys(["m2s-2", "m2/s2"], 1 / GRAVITY),
    "km": 1000.0,
}
_FEWEST_AIRPORTS, _MOST_AIRPORTS = 3, 30
_TELLING_FT = 300.0  # at a lower airport, the model's own errors may be as large as its height
# A finer raster is thinned as it is read, so that its size does not matter.
_MOST_SAMPLES_ACROSS_A_CELL = 8
_MOST_SAMPLES = 50_000_000
_MOST_UNMASKED = 0.05  # of the terrain, which takes its surface from the mask's nearest edge
_AGREEMENT_IF_INVERTED = 0.9  # between its land and the ground at sea level
_NO_MASK = (
    "no land mask was given: ground at or below sea level is taken for water unless it is an "
    "enclosed basin, and lakes are taken for land"
)


@dataclass(frozen=True)
class Rasters:
    """What a grid is made from."""

    terrain: Raster
    land: Raster | None = None
    domain: Raster | None = None

    @classmethod
    def of_grid(cls, grid: Grid) -> "Rasters":
        layers = grid.terrain, grid.surface, grid.in_domain
        return cls(*(Raster.of(grid.name, Mesh.on(grid.geometry), layer) for layer in layers))


def build_grid(name: str, geometry: Geometry, rasters: Rasters) -> tuple[Grid, list[str]]:
    """The grid, and warnings about what had to be assumed."""
    check_size(*geometry.shape)
    patch = _Patch(rasters.terrain, geometry)
    heights, warnings = _heights_m(rasters.terrain, patch, rasters.land is not None)
    relief = _Relief(patch, heights)
    spacing_km = geometry.spacing_m / 1000
    if rasters.land:
        surface = _surface_from_mask(_Patch(rasters.land, geometry), relief, spacing_km)
        if _looks_inverted(surface == LAND, relief.terrain):
            warnings.append(
                f"{rasters.land.name} has water on the high ground and land at sea level; "
                "a mask has 1 for land and 0 for water"
            )
    else:
        water = rules.water_from_heights(relief.low(), relief.terrain, spacing_km)
        surface = rules.classify_water(water, relief.terrain, spacing_km)
        warnings.append(_NO_MASK)

    in_domain = relief.mapped
    if not in_domain.all():
        warnings.append(
            f"{rasters.terrain.name} does not cover {(~in_domain).sum():,} of the grid's "
            f"{in_domain.size:,} points; they will have no values"
        )
    if rasters.domain:
        domain = _Patch(rasters.domain, geometry)
        in_domain = in_domain & (domain.mean(domain.values > 0) >= 0.5)
    return Grid(name, name, geometry, relief.above(surface == OCEAN), surface, in_domain), warnings


class _Patch:
    """The part of a raster that lies under a grid."""

    def __init__(self, raster: Raster, geometry: Geometry) -> None:
        self.name, self.units, self.places = raster.name, raster.units, geometry.places()
        column, row = raster.mesh.position(*self.places)
        self.covered = raster.mesh.covers(column, row)
        if not self.covered.any():
            raise InputError(f"{raster.name}: it covers no part of the grid")
        cell = [_cell_width(np.where(self.covered, index, np.nan)) for index in (row, column)]
        rows, columns = map(
            _span, (row[self.covered], column[self.covered]), cell, raster.mesh.shape
        )
        count = len(raster.mesh.y[rows]) * len(raster.mesh.x[columns])
        thinning = math.ceil(math.sqrt(count / _MOST_SAMPLES))
        rows, columns = (slice(s.start, s.stop, s.step * thinning) for s in (rows, columns))

        self.values = np.array(raster.read(rows, columns), np.float32)
        self._cell = cell[0] / rows.step, cell[1] / columns.step
        row, column = (fill_from_nearest(index, ~self.covered) for index in (row, column))
        self._row = np.clip((row - rows.start) / rows.step, 0, self.values.shape[0] - 1)
        self._column = np.clip((column - columns.start) / columns.step, 0, self.values.shape[1] - 1)

    def mean(self, values: NDArray) -> NDArray[np.float64]:
        """Something shaped like `self.values`, averaged over each gridpoint's cell.

        Where the raster is the coarser, that is plain interpolation. A cell that is mostly missing
        is NaN. Beyond the raster, the nearest covered gridpoint's value holds.
        """
        known = ~np.isnan(values)
        total = self._blurred(np.where(known, values, 0))
        share = 1.0 if known.all() else self._blurred(known)
        return total / np.where(np.greater_equal(share, 0.5), share, np.nan)

    def _blurred(self, values: NDArray) -> NDArray[np.float64]:
        values = values.astype(np.float32)
        for axis, width in enumerate(self._cell):
            reach = math.ceil(width / 2 - 0.501)
            if reach > 0:
                weights = np.minimum(width / 2 + 0.5 - np.abs(np.arange(-reach, reach + 1)), 1)
                values = convolve1d(values, weights / weights.sum(), axis=axis, mode="nearest")
        return bilinear(values, self._column, self._row)


def _cell_width(index: NDArray) -> float:
    """How many of the raster's rows or columns a typical gridlength spans."""
    widths = np.hypot(np.diff(index, axis=0)[:, 1:], np.diff(index, axis=1)[1:])
    widths = widths[np.isfinite(widths)]
    return float(np.median(widths)) if len(widths) else 1.0


def _span(index: NDArray, cell_width: float, size: int) -> slice:
    start, stop = int(index.min() - cell_width - 1), int(index.max() + cell_width + 2)
    return slice(
        max(start, 0), min(stop, size), math.ceil(cell_width / _MOST_SAMPLES_ACROSS_A_CELL) or 1
    )


class _Relief:
    """An elevation model on the grid, with its gaps explained and filled."""

    def __init__(self, patch: _Patch, heights: NDArray[np.float32]) -> None:
        self._patch, self._heights = patch, heights
        means = patch.mean(self._heights)
        self._missing = np.isnan(means)
        if self._missing[patch.covered].all():
            raise InputError(f"{patch.name}: it has no heights where the grid lies")
        filled = fill_from_nearest(means, self._missing)
        self._sea, unmapped = rules.explain_gaps(self._missing, filled)
        self.terrain = np.where(self._sea, 0, filled)
        self.mapped = patch.covered & ~unmapped

    def low(self) -> NDArray[np.bool_]:
        """Where most of a cell is at or below sea level."""
        low = np.where(np.isnan(self._heights), np.nan, self._heights <= rules.SEA_LEVEL_M)
        return self._sea | fill_from_nearest(self._patch.mean(low) > 0.5, self._missing)

    def above(self, ocean: NDArray[np.bool_]) -> NDArray[np.float32]:
        """Whole metres. The sea floor does not drag down the coast; Death Valley stays deep."""
        dry = np.fmax(self.terrain, self._patch.mean(np.maximum(self._heights, 0)))
        terrain = np.where(rules.beside(ocean), dry, self.terrain)
        return np.where(ocean, 0, np.rint(terrain)).astype(np.float32)


def _looks_inverted(land: NDArray[np.bool_], terrain: NDArray) -> bool:
    """As a mask of water does, which is as common as one of land."""
    low = terrain <= rules.SEA_LEVEL_M
    return bool((land == low).mean() > _AGREEMENT_IF_INVERTED and low.any() and not low.all())


def _surface_from_mask(mask: _Patch, relief: _Relief, spacing_km: float) -> NDArray[np.uint8]:
    values = np.nan_to_num(mask.values)  # a mask drawn from land's outlines leaves water empty
    if (~mask.covered)[relief.mapped].mean() > _MOST_UNMASKED:
        raise InputError(f"{mask.name}: it covers less of the grid than the terrain does")

    if mask.units.lower() in ("%", "percent") or np.isclose(values.max(), 100, rtol=1e-3):
        values /= 100
    if values.min() >= 0 and values.max() <= 1.001:
        return rules.classify_water(mask.mean(values) < 0.5, relief.terrain, spacing_km)
    if not np.isin(values, (OCEAN, INLAND_WATER, LAND)).all():
        raise InputError(
            f"{mask.name}: a land mask runs from 0 (water) to 1 or 100 (land), or holds {OCEAN} "
            f"(ocean), {INLAND_WATER} (inland water) and {LAND} (land); this one reaches "
            f"{values.max():g}"
        )
    water = np.where(
        mask.mean(values == INLAND_WATER) > mask.mean(values == OCEAN), INLAND_WATER, OCEAN
    )
    return np.where(mask.mean(values == LAND) >= 0.5, LAND, water).astype(np.uint8)


def _heights_m(
    raster: Raster, patch: _Patch, has_mask: bool
) -> tuple[NDArray[np.float32], list[str]]:
    """The patch's heights, with NaN where it has none, and warnings of what had to be assumed."""
    values, warnings = patch.values, []
    no_data = (np.abs(values) == 9999) | (values <= -32767) | (values >= 99999)
    no_data |= np.isin(values, (-999, 32767, 65535))
    units = raster.units
    if not units and "foot" in raster.mesh.system.axis_info[0].unit_name:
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
    border = rules.border_of_zeros(heights, _zero_in_corners(raster), has_mask)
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
    rows, columns = ((0, size - 1) for size in raster.mesh.shape)
    return all(_height_at(raster, row, column) == 0 for row in rows for column in columns)


def _looks_like_feet(raster: Raster, patch: _Patch, heights: NDArray) -> bool:
    """Whether the heights are nearer to those of the airports in feet than to those in metres."""
    import airportsdata

    known = [(each["lat"], each["lon"], each["elevation"]) for each in airportsdata.load().values()]
    lat, lon, feet = np.array(known).T
    middle_lat, middle_lon = (each[tuple(np.array(each.shape) // 2)] for each in patch.places)
    east = ((lon - middle_lon + 180) % 360 - 180) * np.cos(np.radians(middle_lat))
    nearest = np.hypot(lat - middle_lat, east).argsort()[:_MOST_AIRPORTS]
    nearest = nearest[feet[nearest] > _TELLING_FT]
    column, row = np.round(raster.mesh.position(lat[nearest], lon[nearest]))
    inside = raster.mesh.covers(column, row)
    if inside.sum() >= _FEWEST_AIRPORTS:
        cells = zip(row[inside].astype(int), column[inside].astype(int), strict=True)
        model = np.array([_height_at(raster, *cell) for cell in cells])
        return bool((abs(model / feet[nearest[inside]] - 1) < 0.15).mean() > 0.5)
    # Airports lie low, so those around a small model are compared with its low ground.
    ground, around = heights[heights > 0], feet[nearest[:_FEWEST_AIRPORTS]]
    return bool(ground.size and around.size and np.percentile(ground, 10) > 0.7 * around.max())


def _height_at(raster: Raster, row: int, column: int) -> float:
    return float(raster.read(slice(row, row + 1, 1), slice(column, column + 1, 1)).item())

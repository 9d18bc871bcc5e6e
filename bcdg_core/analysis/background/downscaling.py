"""A model's field, moved from the model's terrain and coast to ours."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import distance_transform_edt, uniform_filter

from bcdg_core.analysis.background.footprint import Footprint, Places
from bcdg_core.base.compiled import in_bands, kernel
from bcdg_core.base.elements import Element
from bcdg_core.base.units import convert
from bcdg_core.grids import Grid
from bcdg_core.grids.sampling import between_cells, enlarged

_BLOCK_KM = 12.0  # lapse rates are found in blocks this wide, and smoothed over three of them
_TELLING_M = 30.0  # where neighbouring points differ by less, the usual lapse rate prevails
_SHALLOW_KM = 0.3  # an inversion that the model has is believed for this far up or down
_CLOUD_DEPTH_M = 500.0  # ground this far above a cloud's base may be in it or above it
_WETTER_PER_KM = 0.7  # in the logarithm of an amount, or of its odds, as gauges show it
_FADE_KM = 40.0


class Lapse(NamedTuple):
    """Changes for each km of height, in the element's unit."""

    usual: float
    lowest: float
    highest: float
    highest_aloft: float  # beyond the depth of an inversion


_WIND = Lapse(5.0, 0.0, 12.0, 8.0)
_LAPSES = {
    # -6.5 K/km. From the dry adiabat to an inversion of 15 K/km, and aloft to -2 K/km.
    "temp": Lapse(-11.7, -17.6, 27.0, -3.6),
    "dewpoint": Lapse(-5.0, -14.0, 9.0, -2.0),
    "speed": _WIND,
    "gust": _WIND,
}
_BY_SURFACE = (*_LAPSES, "u", "v")  # cloud and rain ignore the coast


@dataclass(frozen=True)
class Downscaled:
    """`values` are on the footprint, in the element's unit."""

    element: Element
    footprint: Footprint
    values: NDArray[np.float32]
    follows_terrain: bool

    @classmethod
    def of(
        cls, element: Element, footprint: Footprint, values: NDArray, follows_terrain: bool
    ) -> Self:
        """A temperature or a wind that cannot be is a fill value, and so a gap."""
        if element.in_models in _BY_SURFACE:
            values = np.where(element.is_possible(values), values, np.float32(np.nan))
        return cls(element, footprint, values, follows_terrain)

    @cached_property
    def on_grid(self) -> NDArray[np.float32]:
        """NaN outside the domain, and where the model does not reach."""
        return self._at(self.footprint.gridpoints).reshape(self.footprint.grid.geometry.shape)

    @cached_property
    def fade(self) -> NDArray[np.float32]:
        """From 0 where the model ends within the domain to 1 well inside it."""
        grid = self.footprint.grid
        step = max(1, round(_FADE_KM / 4 / grid.spacing_km))
        beyond = np.isnan(self.on_grid[::step, ::step]) & grid.in_domain[::step, ::step]
        beyond = np.pad(beyond, (0, 1), mode="edge")
        return _fade(beyond.tobytes(), beyond.shape, step, grid)

    def at(self, lat: NDArray, lon: NDArray, on_land: NDArray, height_m: NDArray) -> NDArray:
        """At places with a height and a surface of their own."""
        footprint = self.footprint
        return self._at(footprint.places(*footprint.position(lat, lon), on_land, height_m))

    def _at(self, places: Places) -> NDArray[np.float32]:
        element = self.element
        found = self.footprint.sample(self._by_surface, places.column, places.row, places.on_land)
        if element.categories:
            found = np.exp(found, out=found)
            found -= element.categories[1]
        if self.follows_terrain and element.in_models == "ceiling":
            found -= convert(places.rise, "m", "ft")
            found[found < -convert(_CLOUD_DEPTH_M, "m", "ft")] = np.nan
        if self.follows_terrain and (lapse := _LAPSES.get(str(element.in_models))):
            lifting = *self._lapse_rates, lapse.highest_aloft, *places, found
            in_bands(lambda *band: _lift(*lifting, *band), len(found), 2**16)
        if self.follows_terrain and element.in_models == "precipitation":
            factor = np.exp(_WETTER_PER_KM / 1000 * places.rise.clip(-1500, 1500))
            found *= factor / (1 + found * (factor - 1) / 100 if element.unit == "percent" else 1)
        return found.clip(*element.limits, out=found)

    @cached_property
    def _by_surface(self) -> NDArray[np.float32]:
        """Halfway from fog to an unlimited view is haze, so the logarithm is interpolated."""
        categories = self.element.categories
        values = np.log(self.values + categories[1]) if categories else self.values
        if self.element.in_models in _BY_SURFACE:
            return self.footprint.by_surface(values)
        return np.array([values, values], np.float32)

    @cached_property
    def _lapse_rates(self) -> tuple[NDArray[np.float32], int]:
        """By block, the regression of the steps between land points on their steps in height."""
        footprint, lapse = self.footprint, _LAPSES[str(self.element.in_models)]
        if footprint.terrain_field is None:  # a terrain that is only assumed explains too little
            return np.full((1, 1), lapse.usual, np.float32), 1
        block = max(1, round(_BLOCK_KM * 1000 / footprint.mesh.spacing_m))
        sums = _step_sums(self.values, footprint.terrain, footprint.land, block)
        products, squares = uniform_filter(sums, (1, 3, 3), mode="nearest") / (2 * block**2)
        damping = _TELLING_M**2
        rates = (1000 * products + damping * lapse.usual) / (squares + damping)
        return rates.clip(lapse.lowest, lapse.highest).astype(np.float32), block


@lru_cache(maxsize=2)  # all of a model's fields end at the same place
def _fade(mask: bytes, shape: tuple[int, ...], step: int, grid: Grid) -> NDArray[np.float32]:
    beyond = np.frombuffer(mask, bool).reshape(shape)
    if not beyond.any():
        return np.ones(grid.geometry.shape, np.float32)
    km = (distance_transform_edt(~beyond) - 1.5) * step * grid.spacing_km
    inside = (km / _FADE_KM).clip(0, 1)
    return enlarged((inside**2 * (3 - 2 * inside)).astype(np.float32), step, grid.geometry.shape)


@kernel
def _step_sums(values: NDArray, terrain: NDArray, land: NDArray, block: int) -> NDArray:
    rows, columns = values.shape
    sums = np.zeros((2, (rows - 1) // block + 1, (columns - 1) // block + 1), np.float32)
    products, squares = np.zeros(columns, np.float32), np.zeros(columns, np.float32)
    for row in range(rows - 1):
        for i in range(columns - 1):
            east = terrain[row, i + 1] - terrain[row, i]
            north = terrain[row + 1, i] - terrain[row, i]
            product = east * (values[row, i + 1] - values[row, i])
            product += north * (values[row + 1, i] - values[row, i])
            counts = land[row, i] & land[row, i + 1] & land[row + 1, i] & (product == product)
            products[i] += product if counts else np.float32(0)
            squares[i] += east * east + north * north if counts else np.float32(0)
        if row % block == block - 1 or row == rows - 2:
            for i in range(columns):
                sums[0, row // block, i // block] += products[i]
                sums[1, row // block, i // block] += squares[i]
            products[:], squares[:] = 0, 0
    return sums


@kernel
def _lift(
    rates: NDArray,
    block: int,
    highest_aloft: float,
    column: NDArray,
    row: NDArray,
    on_land: NDArray,
    rise: NDArray,
    values: NDArray,
    start: int,
    stop: int,
) -> None:
    for n in range(start, stop):
        if abs(rise[n]) > 0.5:
            rate, km = between_cells(rates, block, column[n], row[n]), rise[n] / 1000
            shallow = min(max(km, -_SHALLOW_KM), _SHALLOW_KM)
            values[n] += rate * shallow + min(rate, highest_aloft) * (km - shallow)

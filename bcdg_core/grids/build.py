"""Terrain and masks for a geometry, from an elevation model and perhaps a land mask."""

from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from bcdg_core.base.errors import InputError
from bcdg_core.grids import surface as rules
from bcdg_core.grids.geometry import Geometry
from bcdg_core.grids.grid import INLAND_WATER, LAND, OCEAN, Grid, check_size
from bcdg_core.grids.heights import heights_m
from bcdg_core.grids.raster import Patch, Raster
from bcdg_core.grids.raster_files import DOMAIN, LAND_MASK, TERRAIN, LayerAbsent, open_raster
from bcdg_core.grids.sampling import fill_from_nearest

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
    def open(
        cls, terrain: Path, land: Path | None, stack: ExitStack, unit: str | None = None
    ) -> "Rasters":
        """Masks that stand in the terrain's own file count too. `unit` overrules the file's."""
        heights = open_raster(terrain, TERRAIN, stack)
        heights = replace(heights, units=unit or heights.units)
        mask, domain = open_raster(land, LAND_MASK, stack) if land else None, None
        with suppress(LayerAbsent):
            mask = mask or open_raster(terrain, LAND_MASK, stack, by_name=True)
            domain = open_raster(terrain, DOMAIN, stack, by_name=True)
        return cls(heights, mask, domain)

    @classmethod
    def of_grid(cls, grid: Grid) -> "Rasters":
        layers = grid.terrain, grid.surface, grid.in_domain
        return cls(*(Raster.on_geometry(grid.name, grid.geometry, layer, "m") for layer in layers))


def build_grid(name: str, geometry: Geometry, rasters: Rasters) -> tuple[Grid, list[str]]:
    """The grid, and warnings about what had to be assumed."""
    check_size(*geometry.shape)
    patch = Patch(rasters.terrain, geometry)
    heights, warnings = heights_m(rasters.terrain, patch, rasters.land is not None)
    relief = _Relief(patch, heights)
    spacing_km = geometry.spacing_m / 1000
    if rasters.land:
        surface = _surface_from_mask(Patch(rasters.land, geometry), relief, spacing_km)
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
        domain = Patch(rasters.domain, geometry)
        in_domain = in_domain & (domain.mean(domain.values > 0) >= 0.5)
    return Grid(name, name, geometry, relief.above(surface == OCEAN), surface, in_domain), warnings


class _Relief:
    """An elevation model on the grid, with its gaps explained and filled."""

    def __init__(self, patch: Patch, heights: NDArray[np.float32]) -> None:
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


def _surface_from_mask(mask: Patch, relief: _Relief, spacing_km: float) -> NDArray[np.uint8]:
    values = np.nan_to_num(mask.values)  # a mask drawn from land's outlines leaves water empty
    if (~mask.covered)[relief.mapped].mean() > _MOST_UNMASKED:
        raise InputError(f"{mask.name}: it covers less of the grid than the terrain does")

    if values.min() >= 0 and values.max() <= 1.001:
        return rules.classify_water(mask.mean(values) < 0.5, relief.terrain, spacing_km)
    if not np.isin(values, (OCEAN, INLAND_WATER, LAND)).all():
        raise InputError(
            f"{mask.name}: a land mask runs from 0 (water) to 1 (land), or holds {OCEAN} (ocean), "
            f"{INLAND_WATER} (inland water) and {LAND} (land); this one reaches {values.max():g}"
        )
    water = np.where(
        mask.mean(values == INLAND_WATER) > mask.mean(values == OCEAN), INLAND_WATER, OCEAN
    )
    return np.where(mask.mean(values == LAND) >= 0.5, LAND, water).astype(np.uint8)

"""Projection, terrain and surface type."""

from bcdg_core.grids.catalog import load_grid
from bcdg_core.grids.geometry import Geometry
from bcdg_core.grids.grid import INLAND_WATER, LAND, OCEAN, Grid

__all__ = ["INLAND_WATER", "LAND", "OCEAN", "Geometry", "Grid", "load_grid"]

"""`bcdg grid build`."""

from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated, Literal

from cyclopts import App, Parameter

from bcdg_cli.options import numbers
from bcdg_cli.outputs import say
from bcdg_core.base.errors import InputError
from bcdg_core.base.settings import load_settings
from bcdg_core.grids import LAND, Grid, load_grid
from bcdg_core.grids.build import Rasters, build_grid
from bcdg_core.grids.catalog import (
    area_path,
    area_to_build,
    displaced_area,
    grid_name,
    save_grid,
)
from bcdg_core.grids.regions import (
    DEFAULT_SPACING_KM,
    Rectangle,
    Region,
    cut_window,
    geometry_for,
    geometry_of,
)
from bcdg_core.io.terrain import LAND_MASK, open_raster, open_rasters
from tasks.services.terrain_tiles import CREDIT, elevation_tiles

app = App(name="grid")


@Parameter(name="*")
@dataclass(frozen=True, kw_only=True)
class Where:
    bbox: Annotated[str | None, Parameter(allow_leading_hyphen=True)] = None
    """The region as WEST,SOUTH,EAST,NORTH in degrees."""
    centre: Annotated[str | None, Parameter(alias="--center", allow_leading_hyphen=True)] = None
    """The region's middle as LAT,LON, with --size-km."""
    size_km: str | None = None
    """The region's WIDTH, or WIDTH,HEIGHT."""
    spacing_km: float | None = None
    """The distance between the points of a new grid (default: 2.5)."""

    def region(self) -> Region | None:
        from bcdg_core.grids.geometry import Box
        from bcdg_core.grids.regions import Rectangle

        if (self.centre is None) != (self.size_km is None) or (self.bbox and self.centre):
            raise InputError("give either --bbox, or --centre with --size-km")
        if self.centre and self.size_km:
            lat, lon = numbers(self.centre, "--centre LAT,LON", 2)
            sides = numbers(self.size_km, "--size-km WIDTH or WIDTH,HEIGHT", 1, 2)
            return Rectangle(lat, lon, sides[0], sides[-1])
        return Box(*numbers(self.bbox, "--bbox WEST,SOUTH,EAST,NORTH", 4)) if self.bbox else None


@app.command
def build(
    *,
    area: str | None = None,
    terrain: Path | None = None,
    terrain_unit: Literal["m", "ft"] | None = None,
    land: Path | None = None,
    source: Annotated[str | None, Parameter(name="--from")] = None,
    where: Where | None = None,
    output: Annotated[Path | None, Parameter(alias="-o")] = None,
    config: Path | None = None,
) -> None:
    """Build terrain for a named area, or a grid of your own.

    Parameters
    ----------
    area
        alaska, hawaii, puertorico or guam. It is kept, and then works as --grid NAME.
    terrain
        An elevation model: GRIB2, netCDF or GeoTIFF. Without it, one is downloaded.
    terrain_unit
        The unit of its heights, where the file names none or a wrong one.
    land
        A mask in one of those formats, with 1 for land and 0 for water.
    source
        A grid to cut a window from, instead of --terrain: a name or a grid file.
    output
        The grid file to write, which then works as --grid FILE. With --centre, the default is
        named for the centre.
    config
        A TOML settings file.
    """
    where = where or Where()
    _check_flags(area, terrain, land, source, where, output)
    if terrain_unit and not terrain:
        raise InputError("--terrain-unit is that of the file given with --terrain")
    region, geometry = where.region(), None
    if area:
        area, geometry = area_to_build(area)
    elif isinstance(region, Rectangle):
        output = output or _named_for(region)
    path = output or area_path(str(area))
    if path.exists() and any(given and path.samefile(given) for given in (terrain, land)):
        raise InputError(f"{path}: the grid would overwrite the file that it is made from")

    warnings: list[str] = []
    original = load_grid(source) if source else None
    credit = original.credit if original else ""
    with ExitStack() as stack:
        if original and region and where.spacing_km is None:
            grid = cut_window(original, region)
        else:
            if original:
                rasters = Rasters.of_grid(original)
            elif region and not terrain:
                rasters, credit = _download_tiles(region, where.spacing_km, land, config, stack)
            else:
                terrain = terrain or _download_terrain(str(area), config, stack)
                rasters = open_rasters(terrain, land, stack, terrain_unit)
            geometry = geometry or geometry_of(rasters.terrain, region, where.spacing_km)
            grid, warnings = build_grid(grid_name(path), geometry, rasters)
    save_grid(replace(grid, credit=credit), path)
    if other := displaced_area(path, grid.geometry):
        warnings.append(f"named like this, it publishes in the folders of the {other} grid")
    for warning in warnings:
        say(f"bcdg: warning: {warning}")
    print(f"{path}: {_summary(grid)}")
    if credit:
        print(f"Wherever you publish its grids, credit: {credit}")
    print(f"Use it with --grid {output or area}")


def _check_flags(
    area: str | None,
    terrain: Path | None,
    land: Path | None,
    source: str | None,
    where: Where,
    output: Path | None,
) -> None:
    if not (area or terrain or source or where.region()):
        raise InputError("give --centre with --size-km, --area NAME, --terrain FILE or --from GRID")
    if source and (terrain or land):
        raise InputError("--from takes the place of --terrain and --land")
    if area and where != Where():
        raise InputError(f"an area's points are fixed; for a part of it, use --from {area}")
    if not (area or output or where.centre):
        raise InputError("name the grid file to write, such as -o my-grid.nc")


def _named_for(region: Rectangle) -> Path:
    """Such as 43.5S-171E.nc."""
    north, east = "NS"[region.lat < 0], "EW"[region.lon < 0]
    return Path(f"{abs(region.lat):g}{north}-{abs(region.lon):g}{east}.nc")


def _download_tiles(
    region: Region,
    spacing_km: float | None,
    land: Path | None,
    config: Path | None,
    stack: ExitStack,
) -> tuple[Rasters, str]:
    """The terrain, and its credit."""
    geometry = geometry_for(region, DEFAULT_SPACING_KM if spacing_km is None else spacing_km)
    mask = open_raster(land, LAND_MASK, stack) if land else None
    return Rasters(elevation_tiles(geometry, load_settings(config).download), mask), CREDIT


def _download_terrain(area: str, config: Path | None, stack: ExitStack) -> Path:

    from tasks.services.models import noaa_terrain  # which brings numba

    path = Path(stack.enter_context(TemporaryDirectory())) / f"rtma-{area}.grib2"
    path.write_bytes(noaa_terrain(area, load_settings(config).download))
    return path


def _summary(grid: Grid) -> str:

    geometry = grid.geometry
    return (
        f"{geometry.columns} x {geometry.rows} points, {grid.spacing_km:.3g} km apart, "
        f"{geometry.projection} projection; {(grid.surface == LAND).mean():.0%} land, "
        f"up to {grid.terrain.max():,.0f} m"
    )

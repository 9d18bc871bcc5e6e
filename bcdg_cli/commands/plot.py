"""`bcdg plot`."""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from bcdg_cli.options import numbers
from bcdg_cli.outputs import check_output, reporting
from bcdg_core.base.times import utc
from bcdg_core.base.units import UnitSystem


@reporting()
def plot(
    file: Path,
    *,
    output: Annotated[Path | None, Parameter(alias="-o")] = None,
    element: str | None = None,
    time: str | None = None,
    region: Annotated[str | None, Parameter(alias="--bbox", allow_leading_hyphen=True)] = None,
    units: UnitSystem = "us",
    grid: str | None = None,
) -> None:
    """Draw a map of one field, with its stations if it lies in a run's folder.

    Parameters
    ----------
    file
        A GRIB2, netCDF or grid file, a run's folder, an archive or an exported store.
    output
        The PNG file to write (default: ELEMENT.png in the current folder).
    element
        Which element, if there are several (default: the first). Winds are drawn with barbs.
    time
        Which valid time, if there are several (default: the first).
    region
        Only this part, as WEST,SOUTH,EAST,NORTH in degrees.
    units
        us (°F, knots, feet, miles, inches) or metric.
    grid
        The field's grid, whose mask gives the coasts outside the United States.
    """
    from bcdg_core.base.labels import field_in
    from bcdg_core.grids import load_grid
    from bcdg_core.grids.geometry import Box
    from bcdg_core.results.maps import draw_map, scene_of

    check_output(output, (".png",), [file])
    box = Box(*numbers(region, "--region WEST,SOUTH,EAST,NORTH", 4)) if region else None
    when, on = utc(time) if time else None, load_grid(grid) if grid else None
    scene = scene_of(file, element, when, box, on)
    output = output or Path(f"{scene.field.name}.png")
    field = field_in(units, scene.field)
    draw_map(field, output, stations=scene.stations, grid=scene.grid, wind=scene.wind)
    print(output)

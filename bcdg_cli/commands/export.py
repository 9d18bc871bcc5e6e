"""`bcdg export`."""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from bcdg_cli.options import ArchiveOptions
from bcdg_cli.outputs import reporting, say
from bcdg_core.base.errors import InputError
from bcdg_core.base.units import UnitSystem


@reporting()
def export(
    archive: Path,
    *,
    output: Annotated[Path, Parameter(alias="-o")],
    units: UnitSystem | None = None,
    overwrite: Annotated[bool, Parameter(negative=())] = False,
    options: ArchiveOptions = ArchiveOptions(),  # noqa: B008
) -> None:
    """Copy an archive into one store that is laid out for time series. Run again, it appends.

    Parameters
    ----------
    archive
        The folder OUT/runs/<product>/<grid>.
    output
        The store: NAME.zarr, or NAME.nc for netCDF. NAME.tif is a GeoTIFF of one element.
    units
        us (°F, knots, feet, miles, inches; the default) or metric. A store keeps its units.
    overwrite
        Replace the store's runs even with those of another archive, or with thinner remakes.
    """

    from bcdg_core.base.text import counted
    from bcdg_core.io.geotiff import GEOTIFF_SUFFIXES
    from bcdg_core.results.archive import Archive
    from bcdg_core.results.export import export, export_geotiff

    is_geotiff = output.suffix.lower() in GEOTIFF_SUFFIXES
    if not is_geotiff and output.suffix.lower() not in (".zarr", ".nc"):
        raise InputError(f"{output}: the name must end in .zarr, .nc or .tif")
    fields = options.open(archive)
    if is_geotiff:
        name = export_geotiff(fields, output, options.names, units or "us")
        say(f"wrote {output} with {counted(fields.steps.size, 'band')} of {name}")
        return
    if not isinstance(fields, Archive):
        raise InputError(f"{archive}: not an archive, which is a folder OUT/runs/<product>/<grid>")
    written = export(fields, output, options.names, units, overwrite)
    if fields.grid is None:
        say(f"{archive}: its grid is unknown, so the store has no terrain; name it with --grid")
    say(f"wrote {counted(written, 'run')} to {output}")

"""`bcdg analyze`: one field, without Prefect."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from cyclopts import Parameter

from bcdg_cli.options import AnalysisOptions
from bcdg_cli.outputs import check_output, say
from bcdg_core.base.errors import InputError
from bcdg_core.base.units import UnitSystem

if TYPE_CHECKING:
    from bcdg_core.analysis import Analysis
    from bcdg_core.products.request import Request

_GRIB = (".grb2", ".grib2", ".bin")
_MOST_REASONS = 8


def analyze(
    *files: Path,
    element: str,
    output: Annotated[Path, Parameter(alias="-o")],
    time: str | None = None,
    elevation: bool = True,
    error: Annotated[bool, Parameter(negative=())] = False,
    first_guess: Path | None = None,
    units: UnitSystem = "us",
    options: AnalysisOptions = AnalysisOptions(),  # noqa: B008
) -> None:
    """Make one field from station reports or station forecasts.

    Parameters
    ----------
    files
        Files or folders of reports, in any supported format. A model's file among them, in GRIB2
        or netCDF, is the background.
    element
        temp, dewpoint, wind_speed, wind_gust, wind_dir, max_temp..., or any numeric column.
    output
        The file to write: netCDF (.nc), GeoTIFF (.tif), GRIB2 (.grb2) or a map (.png).
    time
        Needed only when the input spans several hours. For forecasts, the valid time.
    elevation
        Whether values change with the terrain's height.
    error
        Add the expected absolute error: a second field in the file, or a map NAME_error.png.
    first_guess
        A GRIB2 or netCDF file that holds the element, to start from.
    units
        us (°F, knots, feet, miles, inches) or metric. GRIB2 is always in SI.
    """
    from bcdg_cli.inputs import read_reports
    from bcdg_core.base.times import utc
    from bcdg_core.grids import load_grid
    from bcdg_core.io.geotiff import GEOTIFF_SUFFIXES
    from bcdg_core.products.request import Request

    check_output(output, (".nc", ".png", *GEOTIFF_SUFFIXES, *_GRIB), files)
    if first_guess and not first_guess.is_file():
        raise InputError(f"{first_guess}: no such file")
    settings, when = options.settings(), utc(time) if time else None
    grid = load_grid(settings.grid)
    as_grib = output.suffix.lower() in _GRIB
    request = Request(
        element,
        grid,
        settings,
        elevation=elevation,
        error=error,
        first_guess=first_guess,
        units="us" if as_grib else units,  # which the packer converts
    )
    if as_grib and request.element.grib is None:
        raise InputError(f"{request.element.name} is not written as GRIB2; use .nc, .tif or .png")

    analysis = request.analyze(read_reports(files, when, request), when)
    written = _write(analysis, request, output)
    for line in (*_summary(analysis), f"wrote {' and '.join(map(str, written))}"):
        say(line)


def _write(analysis: "Analysis", request: "Request", path: Path) -> list[Path]:
    from bcdg_core.io.geotiff import GEOTIFF_SUFFIXES, write_geotiff
    from bcdg_core.io.grib.writing import write_grib
    from bcdg_core.io.netcdf import write_netcdf

    fields = [field for field in (analysis.field, analysis.error) if field is not None]
    if path.suffix.lower() == ".nc":
        write_netcdf(fields, path)
    elif path.suffix.lower() in GEOTIFF_SUFFIXES:
        write_geotiff(fields, path)
    elif path.suffix.lower() in _GRIB:
        write_grib(analysis, request.element, request.grid, request.settings.output, path)
    else:
        from bcdg_core.results.maps import draw_map

        paths = [path, path.with_stem(f"{path.stem}_error")][: len(fields)]
        stations = analysis.stations[analysis.stations["x"].notna()]
        for field, picture in zip(fields, paths, strict=True):
            draw_map(field, picture, stations=stations, grid=request.grid)
        return paths
    return [path]


def _summary(analysis: "Analysis") -> list[str]:
    field, stations = analysis.field, analysis.stations
    used = stations[stations["used"]]
    time = field["time"].to_numpy().astype("datetime64[m]")
    unused = stations[~stations["used"]].groupby("reason")["station"].agg(["size", "first"])
    unused = unused.sort_values("size", ascending=False, kind="stable")
    lines = [f"{field.name} for {time}Z from {len(used):,} of {len(stations):,} reports"]
    for reason, count, station in unused[:_MOST_REASONS].itertuples():
        lines.append(f"  {station if count == 1 else format(count, ',')} not used: {reason}")
    if others := unused["size"][_MOST_REASONS:].sum():
        lines.append(f"  {others:,} not used for other reasons")
    if analysis.background is not None:
        model, trust = (analysis.background.attrs[name] for name in ("model", "trust"))
        lines.append(f"background: {model}, trusted {trust:.0%}")
    return [*lines, *analysis.notes]

"""Telling a finished forecast grid from a model's file, which may be an analysis's background."""

from collections.abc import Iterable
from pathlib import Path

from bcdg_core.base.errors import BcdgError

# The originating centres and subcentres of GRIB2: bcdg's own "missing", MDL, and NDFD.
_OF_STATION_FORECASTS = ((65535, 0), (7, 14), (8, 65535), (8, 0))
_NATIONAL_BLEND = 7, 104  # centre and generating process; its subcentre is MDL's too
_HEAD_BYTES = 512  # NDFD's files have a WMO header before the first message


def forecast_among(paths: Iterable[Path]) -> Path | None:
    """The first file, run or archive that holds gridded MOS, LAMP or the like."""
    for path in paths:
        files = [path]
        if path.is_dir() and path.suffix.lower() != ".zarr":
            # One file stands for a run, and a folder of reports has none.
            files = [*{file.parent: file for file in path.rglob("ds.*.bin")}.values()]
            files += [file for file in path.iterdir() if file.suffix in (".grb2", ".grib2", ".nc")]
        for file in filter(_is_forecast, files):
            is_whole_run = path in file.parents[:2] and file.match("ds.*.bin")
            return path if is_whole_run else file
    return None


def _is_forecast(path: Path) -> bool:
    try:
        if not (path.is_dir() or _is_from_stations(path)):
            return False
        from bcdg_core.results.archive import archived_fields  # brings in ecCodes

        return "cycle" in archived_fields(path).steps.coords
    except (BcdgError, OSError):
        return False  # the reader of reports will say what is wrong with it


def _is_from_stations(path: Path) -> bool:
    """Whether its maker grids station forecasts, as bcdg does."""
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    if head.startswith(b"\x89HDF"):
        from bcdg_core.io.netcdf import reading_netcdf

        with reading_netcdf(path) as dataset:
            return str(dataset.attrs.get("source")).startswith("bcdg ")
    section = head.partition(b"GRIB")[2][12:]  # the first after the indicator
    maker = int.from_bytes(section[5:7]), int.from_bytes(section[7:9])
    # A ds.*.bin file is never taken as a background, whatever made it.
    return maker in _OF_STATION_FORECASTS and (path.match("ds.*.bin") or not _is_blend(path))


def _is_blend(path: Path) -> bool:
    from bcdg_core.io.grib.reading import list_records  # brings in ecCodes

    return any(entry.producer == _NATIONAL_BLEND for entry in list_records(path))

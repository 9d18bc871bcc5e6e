"""Finding the field that a user means in a run, a GRIB2 file or a netCDF file."""

from collections.abc import Sequence
from datetime import datetime
from pathlib import Path

import pandas as pd
import xarray as xr

from bcdg_core.errors import InputError
from bcdg_core.output.open_run import list_series
from bcdg_core.times import iso

_NETCDF_SIGNATURES = (b"CDF", b"\x89HDF")


def read_field(path: Path, name: str | None = None, time: datetime | None = None) -> xr.DataArray:
    """One (y, x) field: the first element and the first valid time, unless others are named."""
    if _is_netcdf(path):
        return _netcdf_field(path, name, time)
    series = list_series(path)
    by_time = series[choose_name(path, list(series), name)]
    return list(by_time.values())[_position(path, list(by_time), time)].field()


def choose_name(path: Path, names: Sequence[str], name: str | None) -> str:
    if name is None:
        return names[0]
    for candidate in names:
        if candidate.lower() == name.strip().lower():
            return candidate
    raise InputError(f"{path}: has no {name!r}; it has {', '.join(names)}")


def _is_netcdf(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(4).startswith(_NETCDF_SIGNATURES)


def _netcdf_field(path: Path, name: str | None, time: datetime | None) -> xr.DataArray:
    try:
        dataset = xr.open_dataset(path, engine="netcdf4")
    except (OSError, ValueError):
        raise InputError(f"{path}: a netCDF file that is cut off or damaged") from None
    with dataset:
        shapes = (("y", "x"), ("time", "y", "x"))
        names = [str(name) for name, field in dataset.items() if field.dims in shapes]
        if not names or "crs" not in dataset.variables:
            raise InputError(f"{path}: holds no field with x, y and crs, as bcdg's files do")
        field = dataset.set_coords("crs")[choose_name(path, names, name)]
        if "time" not in field.coords:
            return field.load()
        times = pd.to_datetime(field["time"].to_numpy().ravel(), utc=True)
        return field.isel(time=_position(path, list(times), time), missing_dims="ignore").load()


def _position(path: Path, times: list[datetime], time: datetime | None) -> int:
    if time is None:
        return 0
    if time not in times:
        nearest = min(times, key=lambda valid: abs(valid - time))
        raise InputError(
            f"{path}: has no field valid at {iso(time)}; the nearest is {iso(nearest)}"
        )
    return times.index(time)

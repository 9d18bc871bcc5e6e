"""Fields as CF netCDF, and back."""

import errno
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import xarray as xr
from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK

from bcdg_core.base.elements import ELEMENTS, Element
from bcdg_core.base.errors import InputError
from bcdg_core.base.files import NETCDF_MAGIC, bcdg_version, netcdf_in_turn, replacing
from bcdg_core.base.labels import element_of, is_error

_FORMAT_VERSION = 1
_SHAPES = (("cycle", "lead", "y", "x"), ("time", "y", "x"), ("y", "x"))
_TIME_UNITS = {"units": "seconds since 1970-01-01 00:00:00", "calendar": "proleptic_gregorian"}
COORDINATE_ATTRIBUTES = {
    "x": {"axis": "X"},
    "y": {"axis": "Y"},
    "time": {"standard_name": "time"},
    "cycle": {"standard_name": "forecast_reference_time"},
    "lead": {"standard_name": "forecast_period", "units": "hours"},
    "lat": {"standard_name": "latitude", "units": "degrees_north"},
    "lon": {"standard_name": "longitude", "units": "degrees_east"},
}
_CELL_METHODS = {"max": "maximum", "min": "minimum", "sum": "sum", "mean": "mean"}


def is_netcdf(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(4) in NETCDF_MAGIC


def open_netcdf(path: Path, **options: Any) -> xr.Dataset:
    """Nothing is read until it is asked for."""
    with _unless_damaged(path):
        return xr.open_dataset(path, engine="netcdf4", decode_timedelta=False, **options)


@contextmanager
def reading_netcdf(path: Path) -> Iterator[xr.Dataset]:
    """For what is read within the block, and may be read by several threads."""
    with _unless_damaged(path), netcdf_in_turn(path, decode_timedelta=False) as dataset:
        yield dataset


@contextmanager
def _unless_damaged(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (OSError, ValueError):
        raise InputError(f"{path}: a netCDF file that is cut off or damaged") from None


def only_fields(dataset: xr.Dataset, path: Path) -> xr.Dataset:
    """The variables on the grid that have the most dimensions, with their projection."""
    for shape in _SHAPES if "crs" in dataset.variables else ():
        if names := [name for name, variable in dataset.items() if variable.dims == shape]:
            return dataset.set_coords("crs")[names]
    raise InputError(f"{path}: holds no field with x, y and crs, as bcdg's files do")


def write_netcdf(fields: Iterable[xr.DataArray], path: Path) -> None:
    """Write fields that share a grid and times, each (y, x) or (time, y, x).

    A lazy series is read and written one time after another, so memory stays flat.
    """
    fields = list(fields)
    with replacing(path) as partial, as_os_errors():
        # HDF5 is not thread-safe. The lock is let go between times, as reading one may need it.
        with NETCDF4_PYTHON_LOCK:
            file = netCDF4.Dataset(partial, "w")
        try:
            _write(file, fields)
        finally:
            with NETCDF4_PYTHON_LOCK:
                file.close()


@contextmanager
def as_os_errors() -> Iterator[None]:
    """The netCDF library reports a full disk as a RuntimeError."""
    try:
        yield
    except RuntimeError as error:
        raise OSError(errno.EIO, f"cannot be written: {error}") from error


def _write(file: netCDF4.Dataset, fields: list[xr.DataArray]) -> None:
    with NETCDF4_PYTHON_LOCK:
        file.setncatts(file_attributes(", ".join(field.attrs["long_name"] for field in fields)))
        file.bcdg_format_version = np.int32(_FORMAT_VERSION)
        _write_coordinates(file, fields[0])
        _write_period(file, fields)
        variables = [_define(file, field) for field in fields]
    for field, variable in zip(fields, variables, strict=True):
        for step in np.ndindex(field.shape[:-2]):
            values = field[step].to_numpy()
            with NETCDF4_PYTHON_LOCK:
                variable[(*step, ...)] = values


def _write_coordinates(file: netCDF4.Dataset, field: xr.DataArray) -> None:
    for dimension, size in field.sizes.items():
        file.createDimension(str(dimension), size)
    for name, coordinate in field.coords.items():
        values, attributes = as_stored(coordinate)
        variable = file.createVariable(str(name), values.dtype, coordinate.dims)
        variable.setncatts(attributes)
        variable[...] = values


def file_attributes(title: str) -> dict[str, Any]:
    return {"Conventions": "CF-1.11", "title": title, "source": f"bcdg {bcdg_version()}"}


def as_stored(coordinate: xr.DataArray) -> tuple[np.ndarray, dict[str, Any]]:
    """A coordinate's values and attributes by the CF conventions."""
    values = coordinate.to_numpy()
    attributes = coordinate.attrs | COORDINATE_ATTRIBUTES.get(str(coordinate.name), {})
    if values.dtype.kind == "M":
        return _seconds(values), attributes | _TIME_UNITS
    return values, attributes


def _write_period(file: netCDF4.Dataset, fields: list[xr.DataArray]) -> None:
    periods = {ELEMENTS[str(f.name)].period_hours for f in fields if f.name in ELEMENTS}
    if "time" not in file.variables or len(periods) != 1 or periods == {0}:
        return
    ends = _seconds(fields[0]["time"].to_numpy())
    file.createDimension("bounds", 2)
    bounds = file.createVariable("time_bounds", "f8", (*file["time"].dimensions, "bounds"))
    bounds[...] = np.stack([ends - 3600 * periods.pop(), ends], axis=-1)
    file["time"].bounds = "time_bounds"


def _define(file: netCDF4.Dataset, field: xr.DataArray) -> netCDF4.Variable:
    # Compressing takes as long as analysing, which pays only for a whole series.
    series = field.ndim == 3
    variable = file.createVariable(
        str(field.name),
        "f4",
        [str(dimension) for dimension in field.dims],
        zlib=series,
        complevel=1,
        chunksizes=(1, *field.shape[1:]) if series else None,
        fill_value=np.nan,
    )
    scalars = " ".join(str(name) for name in field.coords if name not in field.dims)
    variable.setncatts(meaning(element_of(field)) | field.attrs | {"coordinates": scalars})
    return variable


def meaning(element: Element) -> dict[str, str]:
    """What the CF conventions say of an element beyond its name and unit."""
    attributes = {"standard_name": element.cf_name} if element.cf_name else {}
    if element.unit == "degF":
        scale = "difference" if is_error(element) else "on_scale"
        attributes["units_metadata"] = f"temperature: {scale}"
    statistic = element.grib and element.grib.statistic
    if statistic and (statistic, element.unit) != ("sum", "percent"):  # a chance is no sum
        attributes["cell_methods"] = f"time: {_CELL_METHODS[statistic]}"
    return attributes


def _seconds(times: np.ndarray) -> np.ndarray:
    return times.astype("datetime64[s]").astype(np.float64)

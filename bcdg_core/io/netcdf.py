"""netCDF by the CF conventions: opening a file, placing its maps, and writing our fields."""

import errno
from collections.abc import Hashable, Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pyproj
import xarray as xr
from numpy.typing import NDArray
from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK

from bcdg_core.base.elements import Element
from bcdg_core.base.errors import InputError
from bcdg_core.base.files import (
    DAMAGE,
    NETCDF_MAGIC,
    bcdg_version,
    decompressed,
    netcdf_in_turn,
    replacing,
    unpacked,
)
from bcdg_core.base.labels import element_of
from bcdg_core.grids.mesh import DEGREES, Mesh

_FORMAT_VERSION = 1
_SHAPES = (("cycle", "lead", "y", "x"), ("time", "y", "x"), ("y", "x"))
# Where `time` holds dates, its attribute that says how many hours after 00:00Z each local day ends.
DAY_ENDS = "bcdg_day_ends_after_hours"
_TIME_UNITS = {"units": "seconds since 1970-01-01 00:00:00", "calendar": "proleptic_gregorian"}
COORDINATE_ATTRIBUTES = {
    "x": {"axis": "X"},
    "y": {"axis": "Y"},
    "time": {"standard_name": "time"},
    "cycle": {"standard_name": "forecast_reference_time"},
    "lead": {"standard_name": "forecast_period", "units": "hours"},
}
_CELL_METHODS = {"max": "maximum", "min": "minimum", "sum": "sum", "mean": "mean"}
# What an axis's name, standard name, `axis` or unit may be.
_LONGITUDE = {"lon", "long", "longitude", "xlong", "xlong_m", "degrees_east", "degree_east"}
_LATITUDE = {"lat", "latitude", "xlat", "xlat_m", "degrees_north", "degree_north"}
_EASTWARD = {"x", "e", "east", "easting", "rlon", "projection_x_coordinate", "grid_longitude"}
_NORTHWARD = {"y", "n", "north", "northing", "rlat", "projection_y_coordinate", "grid_latitude"}
_WRF_PROJECTIONS = {
    1: "lcc +lat_1={TRUELAT1} +lat_2={TRUELAT2}",
    2: "stere +lat_0={pole} +lat_ts={TRUELAT1}",
    3: "merc +lat_ts={TRUELAT1}",
}
_CFGRIB_LAMBERT = (
    "+proj=lcc +lat_1={GRIB_Latin1InDegrees} +lat_2={GRIB_Latin2InDegrees} "
    "+lon_0={GRIB_LoVInDegrees} +R=6371229"
)


def is_netcdf(path: Path) -> bool:
    with suppress(EOFError, *DAMAGE), path.open("rb") as file:
        return decompressed(file).read(4) in NETCDF_MAGIC
    return False


def open_netcdf(path: Path, **options: Any) -> xr.Dataset:
    """Nothing is read until it is asked for."""
    with naming(path):
        file = xr.open_dataset(path, engine="netcdf4", decode_timedelta=False, **options)
        return _whole(file, path)


@contextmanager
def reading_netcdf(path: Path) -> Iterator[xr.Dataset]:
    """For what is read within the block, and may be read by several threads."""
    with (
        naming(path),
        unpacked(path) as plain,
        netcdf_in_turn(plain, decode_timedelta=False) as file,
    ):
        yield _whole(file, plain)


def _whole(file: xr.Dataset, path: Path) -> xr.Dataset:
    """The library would read the lost end of a netCDF-3 file as zeros."""
    plain = (each for each in file.data_vars.values() if "zlib" not in each.encoding)
    numbers = (each for each in plain if each.dtype.kind in "fiu")
    if sum(each.size * each.encoding["dtype"].itemsize for each in numbers) > path.stat().st_size:
        file.close()
        raise InputError("the file is cut off")
    return file


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Errors within the block, or the decorated function, name the file."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{path}: {str(error).removeprefix(f'{path}: ')}") from None
    except (OSError, ValueError, RuntimeError, KeyError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: the file is cut off or damaged ({cause})") from None


def on_mesh(dataset: xr.Dataset, name: Hashable) -> tuple[Mesh, xr.DataArray]:
    """Where a variable's points lie, and the variable with the rising dimensions `y` and `x`."""
    field = dataset[name]
    lon, lat, x, y = (
        _axis(dataset, field, n) for n in (_LONGITUDE, _LATITUDE, _EASTWARD, _NORTHWARD)
    )
    has_degrees = lon is not None and lat is not None
    if has_degrees and lon.ndim == 1 and lon.dims != lat.dims:
        crs, axes = DEGREES, {lat.dims[0]: lat.values, lon.dims[0]: lon.values}
    elif (
        x is not None
        and y is not None
        and x.dims != y.dims
        and (crs := _crs(dataset, field))
        and ("units" in x.attrs or not has_degrees)
    ):
        scale = 1000.0 if str(x.attrs.get("units")).lower().startswith(("km", "kilomet")) else 1.0
        axes = {each.dims[0]: each.values * scale for each in (y, x)}
    elif has_degrees and lon.ndim > 1:
        crs = _crs(dataset, field) or DEGREES
        axes = _axes_through(crs, lat, lon)
    else:
        raise InputError(f"{name} has neither longitudes nor a CF grid mapping to place it")
    (rows, north), (columns, east) = axes.items()
    if pyproj.CRS(crs).is_geographic:  # a region may be stored from 0 to 10, and on from 350
        east = np.unwrap(east.astype(float), period=360)
    (north, up), (east, across) = (np.unique(axis, return_index=True) for axis in (north, east))
    field = field.isel({rows: up, columns: across}).drop_vars(["y", "x"], errors="ignore")
    return Mesh.of(crs, east, north), field.swap_dims({rows: "y", columns: "x"})


def _axis(dataset: xr.Dataset, field: xr.DataArray, names: set[str]) -> Any:
    """The variable of the fewest dimensions that has such a name, among those along the field."""
    found = [
        each
        for name, each in dataset.variables.items()
        for labels in [(name, *map(each.attrs.get, ("standard_name", "axis", "units")))]
        if each.ndim
        and set(each.dims) <= set(field.dims)
        and names & {str(s).lower() for s in labels}
    ]
    return min(found, key=np.ndim, default=None)


def _axes_through(crs: str, lat: xr.Variable, lon: xr.Variable) -> dict[Hashable, NDArray]:
    """The y and x of a map that has only each point's latitude and longitude."""
    project = pyproj.Transformer.from_crs(DEGREES, crs, always_xy=True).transform
    edges = ((0,) * (lat.ndim - 2) + edge for edge in (np.s_[0, :], np.s_[:, 0]))
    (x, level), (upright, y) = (project(lon[at].values, lat[at].values) for at in edges)
    if not max(np.ptp(level), np.ptp(upright)) < abs(x[1] - x[0]) / 2:
        raise InputError("it is on a projection that it does not state by a CF grid mapping")
    return dict(zip(lon.dims[-2:], (y, x), strict=True))


def _crs(dataset: xr.Dataset, field: xr.DataArray) -> str:
    """By CF's grid mapping, linked to the field or not, or by what WRF, cfgrib or PROJ state.
    Empty if there is none."""
    stated = dataset.attrs | field.attrs
    linked = stated.get("grid_mapping", field.encoding.get("grid_mapping"))
    with suppress(KeyError, pyproj.exceptions.CRSError):
        for name in sorted(dataset.variables, key=lambda name: name != linked):
            mapping = dataset.variables[name].attrs
            if mapping.keys() & {"grid_mapping_name", "crs_wkt", "spatial_ref"}:
                # Without a prime meridian, pyproj searches its database for seconds.
                return pyproj.CRS.from_cf({"longitude_of_prime_meridian": 0.0} | mapping).srs
        if "MAP_PROJ" in stated:
            wrf = f"+proj={_WRF_PROJECTIONS[stated['MAP_PROJ']]} +lon_0={{STAND_LON}} +R=6370000"
            return wrf.format(pole=90 * np.sign(stated["TRUELAT1"]), **stated)
        return pyproj.CRS(stated.get("proj") or _CFGRIB_LAMBERT.format(**stated)).srs
    return ""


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
    dataset = _as_dataset(list(fields))
    times = dataset.sizes.get("time", 0)
    start = dataset.isel(time=[0] if times else [], missing_dims="ignore").load()
    with replacing(path) as partial, as_os_errors():
        # HDF5 is not thread-safe. The lock is let go between times, as reading one may need it.
        with NETCDF4_PYTHON_LOCK:
            store = xr.backends.NetCDF4DataStore.open(partial, "w", lock=False)
        try:
            with NETCDF4_PYTHON_LOCK:
                start.dump_to_store(store, unlimited_dims=["time"] if times else [])
            for step, name in product(range(1, times), dataset.variables):
                if "time" in dataset[name].dims:
                    values = dataset[name][step].to_numpy()
                    with NETCDF4_PYTHON_LOCK:
                        store.ds[name][step] = values
        finally:
            with NETCDF4_PYTHON_LOCK:
                store.close()


@contextmanager
def as_os_errors() -> Iterator[None]:
    """The netCDF library reports a full disk as a RuntimeError."""
    try:
        yield
    except RuntimeError as error:
        raise OSError(errno.EIO, f"cannot be written: {error}") from error


def _as_dataset(fields: list[xr.DataArray]) -> xr.Dataset:
    coords = {name: cf_coordinate(each) for name, each in fields[0].coords.items()}
    title = ", ".join(field.attrs["long_name"] for field in fields)
    about = file_attributes(title) | {"bcdg_format_version": np.int32(_FORMAT_VERSION)}
    dataset = xr.Dataset({field.name: _variable(field) for field in fields}, coords, about)
    periods = {element_of(field).period_hours for field in fields}
    if "time" in coords and len(periods) == 1 and (hours := periods.pop()):
        dataset["time_bounds"] = time_bounds(coords["time"], hours)
        dataset["time"].attrs["bounds"] = "time_bounds"
    return dataset


def time_bounds(time: xr.Variable, hours: int) -> xr.Variable:
    """Of the periods that end at these times, which are in seconds, or with these local dates."""
    period = time.attrs.get(DAY_ENDS, 0) - np.array([hours, 0])
    bounds = time + xr.Variable("bounds", 3600 * period)
    return xr.Variable(bounds.dims, bounds.values, {}, {"_FillValue": None})


def cf_coordinate(coordinate: xr.DataArray) -> xr.Variable:
    """As it is stored, with times in seconds."""
    values = coordinate.to_numpy()
    attributes = coordinate.attrs | COORDINATE_ATTRIBUTES.get(str(coordinate.name), {})
    if values.dtype.kind == "M":
        values, attributes = values.astype("datetime64[s]").astype(float), attributes | _TIME_UNITS
    return xr.Variable(coordinate.dims, values, attributes, {"_FillValue": None})


def _variable(field: xr.DataArray) -> xr.Variable:
    variable = field.variable.copy(deep=False)
    variable.attrs = meaning(element_of(field)) | field.attrs
    # Compressing takes as long as analysing, which pays only for a whole series.
    packed = {"zlib": True, "complevel": 1, "chunksizes": (1, *field.shape[1:])}
    variable.encoding = {"dtype": "f4"} | (packed if field.ndim == 3 else {})
    return variable


def file_attributes(title: str) -> dict[str, Any]:
    return {"Conventions": "CF-1.11", "title": title, "source": f"bcdg {bcdg_version()}"}


def meaning(element: Element) -> dict[str, str]:
    """What the CF conventions say of an element beyond its name and unit."""
    attributes = {"standard_name": element.cf_name} if element.cf_name else {}
    if element.unit == "degF":
        scale = "difference" if element.is_error else "on_scale"
        attributes["units_metadata"] = f"temperature: {scale}"
    statistic = element.grib and element.grib.statistic
    if statistic and (statistic, element.unit) != ("sum", "percent"):  # a chance is no sum
        attributes["cell_methods"] = f"time: {_CELL_METHODS[statistic]}"
    return attributes

"""A model's fields on latitude and longitude, in netCDF or xarray, as ERA5 and cfgrib have them."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from bcdg_core.base.elements import ELEMENTS
from bcdg_core.base.errors import InputError
from bcdg_core.base.files import DAMAGE, NETCDF_MAGIC, decompressed, netcdf_in_turn, unpacked
from bcdg_core.base.times import HOUR, utc
from bcdg_core.base.units import GRAVITY, UNIT_SPELLINGS, UNITS, convert, convertible
from bcdg_core.io.model.mesh import LatLon
from bcdg_core.io.model.surface_fields import UNNAMED, Model, ModelField

# variable: its unit, and its names in ERA5, cfgrib, MERRA-2, CMIP, wgrib2 and our own files
_VARIABLES = {
    "temp": ("K", "t2m 2t t2 tas tmp2m tmp_2maboveground 2m_temperature temp"),
    "dewpoint": ("K", "d2m 2d t2mdew dpt2m dpt_2maboveground 2m_dewpoint_temperature dewpoint"),
    "humidity": ("percent", "r2 2r hurs rh2m rh_2maboveground"),
    "u": ("m s-1", "u10 10u u10m uas ugrd_10maboveground 10m_u_component_of_wind wind_u"),
    "v": ("m s-1", "v10 10v v10m vas vgrd_10maboveground 10m_v_component_of_wind wind_v"),
    "speed": ("m s-1", "si10 10si sfcwind wind_speed"),
    "gust": ("m s-1", "i10fg fg10 10fg gust gust_surface wind_gust"),
    "cloud": ("percent", "tcc clt total_cloud_cover sky_cover"),
    "low_cloud": ("percent", "lcc"),
    "middle_cloud": ("percent", "mcc"),
    "high_cloud": ("percent", "hcc"),
    "ceiling": ("m", "ceil ceiling"),
    "visibility": ("m", "vis vis_surface visibility"),
    "precipitation": ("mm", "tp total_precipitation"),
    "terrain": ("m", "orog z phis hgt_surface geopotential_at_surface terrain"),
    "land": ("1", "lsm sftlf land_surface land_sea_mask"),
}
VARIABLE_NAMED = {word: name for name, (_, words) in _VARIABLES.items() for word in words.split()}
_UNIT_NAMED = UNIT_SPELLINGS | {"%": "percent", "01": "1", "1": "1", "gpm": "m", "kgm2": "mm"}
_GEOPOTENTIAL = "m2s2"


def is_netcdf(path: Path) -> bool:
    with path.open("rb") as file, suppress(EOFError, *DAMAGE):
        return decompressed(file).read(4) in NETCDF_MAGIC
    return False


def netcdf_fields(path: Path) -> Iterator[ModelField]:
    """The file's fields. Each opens it again when it is read."""
    version = path, path.stat().st_mtime_ns
    with opened_netcdf(path) as dataset:
        yield from _fields(dataset, version, partial(_read_from, path))


def dataset_fields(dataset: xr.Dataset) -> Iterator[ModelField]:
    return _fields(dataset, object(), partial(_read, dataset))


def on_latitudes(field: xr.DataArray) -> tuple[LatLon, xr.DataArray] | None:
    """The mesh, and the field in its order, if two of its axes are latitude and longitude."""
    lat, lon = _axis(field, "lat", "latitude"), _axis(field, "lon", "longitude")
    if lat is None or lon is None or lat.dims == lon.dims:
        return None
    degrees = lon.to_numpy().astype(float) % 360
    eastwards = np.unique(degrees, return_index=True)[1]
    gaps = np.diff(degrees[eastwards], prepend=degrees.max() - 360)
    eastwards = np.roll(eastwards, -gaps.argmax())  # the west edge follows the widest gap
    steps = np.diff(degrees[eastwards]) % 360
    if min(len(steps), len(lat) - 1) < 1 or not steps.min() > 0.99 * steps.max():
        raise InputError("the longitudes must be evenly spaced, with two or more on each axis")
    northwards = np.argsort(lat.to_numpy())
    latitudes = tuple(lat.to_numpy()[northwards].tolist())
    mesh = LatLon(latitudes, float(degrees[eastwards[0]]), float(steps.mean()), len(eastwards))
    order = {lat.dims[0]: northwards, lon.dims[0]: eastwards}
    return mesh, field.isel(order).transpose(..., *order)


def _axis(field: xr.DataArray, *names: str) -> xr.DataArray | None:
    found = (axis for name, axis in field.coords.items() if str(name).lower() in names)
    return next((axis for axis in found if axis.ndim == 1), None)


@contextmanager
def opened_netcdf(path: Path) -> Iterator[xr.Dataset]:
    """The file, compressed or not. Errors in reading it name it."""
    try:
        with unpacked(path) as plain, netcdf_in_turn(plain, decode_timedelta=True) as dataset:
            yield dataset
    except InputError:
        raise
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(f"{path}: {getattr(error, 'strerror', None) or error}") from None


def _fields(dataset: xr.Dataset, origin: object, read: Callable) -> Iterator[ModelField]:
    """A variable in a unit that is not known is an error, but only after the others."""
    refusals = []
    for name, array in dataset.data_vars.items():
        variable = VARIABLE_NAMED.get(str(name).lower())
        placed = on_latitudes(array) if variable else None
        if variable is None or placed is None:
            continue
        mesh, array = placed
        valid = array.coords.get("valid_time", array.coords.get("time"))
        cycle = array.coords.get("time") if {"valid_time", "step"} <= set(array.coords) else None
        axes = valid.dims if valid is not None else ()
        if any(array.sizes[dim] > 1 for dim in array.dims[:-2] if dim not in (*axes, "expver")):
            continue  # levels aloft, or an ensemble
        try:
            _unit_of(array, variable)
        except InputError as refusal:
            refusals.append(refusal)
            continue
        for index in np.ndindex(*(array.sizes[axis] for axis in axes)):
            at = dict(zip(axes, index, strict=True))
            times = _time(cycle, at), _time(valid, at)
            period = timedelta(0)
            if variable == "precipitation":  # since the cycle, or in a reanalysis for one hour
                period = times[1] - times[0] if times[0] and times[1] else HOUR
            label = origin, name, index
            values = partial(read, name, variable, at)
            yield ModelField(Model(UNNAMED, mesh), variable, *times, period, label, values)
    if refusals:
        raise refusals[0]


def _time(times: xr.DataArray | None, at: dict) -> datetime | None:
    if times is None or times.dtype.kind != "M":
        return None
    time = pd.Timestamp(times.variable.isel(at, missing_dims="ignore").to_numpy()[()])
    return None if pd.isna(time) else utc(time.round("s").to_pydatetime())


def _unit_of(array: xr.DataArray, variable: str) -> str:
    wanted, name = _VARIABLES[variable][0], str(array.name)
    stated = str(array.attrs.get("units", ELEMENTS[name].unit if name in ELEMENTS else wanted))
    spelling = re.sub(r"[^a-z0-9%]", "", stated.lower())
    unit = stated if stated in UNITS else _UNIT_NAMED.get(spelling, spelling)
    if variable == "land" or (variable, unit) == ("terrain", _GEOPOTENTIAL):
        return unit if unit in ("percent", _GEOPOTENTIAL) else wanted
    if not convertible(unit, wanted):
        raise InputError(f"{name} is in {stated!r}, which cannot be converted to {wanted}")
    return unit


def _read_from(path: Path, name: str, variable: str, at: dict) -> NDArray[np.float32]:
    with opened_netcdf(path) as dataset:
        return _read(dataset, name, variable, at)


def _read(dataset: xr.Dataset, name: str, variable: str, at: dict) -> NDArray[np.float32]:
    placed = on_latitudes(dataset[name].isel(at).load())
    assert placed is not None
    mesh, array = placed
    # ERA5's last months come in two versions, of which one is empty at any time.
    values = np.fmax.reduce(array.to_numpy().astype(np.float32).reshape(-1, *mesh.shape))
    unit = _unit_of(array, variable)
    if unit == _GEOPOTENTIAL:
        return values / np.float32(GRAVITY)
    return convert(values, unit, _VARIABLES[variable][0])

"""A model's fields in netCDF or xarray, as ERA5, cfgrib, MET Norway and WRF have them."""

import re
from collections.abc import Callable, Hashable, Iterator
from contextlib import AbstractContextManager
from datetime import datetime, timedelta
from functools import lru_cache, partial

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from bcdg_core.base.elements import ELEMENTS
from bcdg_core.base.errors import InputError
from bcdg_core.base.times import utc
from bcdg_core.grids.mesh import DEGREES, Mesh
from bcdg_core.io.model import variables as known
from bcdg_core.io.model.variables import Model, ModelField, Variable
from bcdg_core.io.netcdf import on_mesh

_ABOVE_GROUND = re.compile(r"height(\d*|_?above_?ground\d*)")
_ALOFT = re.compile(r"isobaric.*|hybrid.*|sigma.*|pressure.*|p?lev(el)?|model_?level.*")
_REFERENCE_TIME = "forecast_reference_time"
_READ_TOGETHER = 2**20  # values

Opener = Callable[[], AbstractContextManager[xr.Dataset]]


def level_of(field: xr.DataArray) -> tuple[int, float]:
    """By what cfgrib says of the field, or else by its coordinates. Without any, the ground."""
    stated = field.attrs.get("GRIB_typeOfLevel")
    for name in map(str, [stated] if stated and stated != "isobaricInhPa" else field.coords):
        if _ABOVE_GROUND.fullmatch(name.lower()) and name in field.coords:
            return known.HEIGHT, float(field[name].values.flat[0])
        if _ALOFT.fullmatch(name.lower()):
            return known.OTHER_LEVEL, 0
    return (known.OTHER_LEVEL if stated == "isobaricInhPa" else known.GROUND), 0


def dataset_fields(opened: Opener, source: str) -> Iterator[ModelField]:
    """A variable that cannot be used is an error, but only after the others."""
    refusals, found = [], set()
    with opened() as dataset:
        # Of several with one standard name, as an amount and its percentiles, the plainest counts.
        for name in sorted(map(str, dataset.data_vars), key=len):
            variable = _variable(dataset[name]) if dataset[name].ndim > 1 else None
            if variable is None or variable in found:
                continue
            try:
                for at, labels in _steps(dataset, name, variable):
                    found.add(variable)
                    read = partial(_step, opened, name, variable.name, labels["model"].mesh, at)
                    yield ModelField((opened, name, *at.values()), source, read=read, **labels)
            except InputError as refusal:
                refusals.append(refusal)
        if refusals:
            raise refusals[0]


def _variable(field: xr.DataArray) -> Variable | None:
    name, level = str(field.name), level_of(field)
    variable = known.variable_named(name, level)
    if variable is None:
        # A standard name is also that of the same quantity aloft, and of its extremes and parts.
        variable = known.variable_named(str(field.attrs.get("standard_name")), level)
        heights = {int(number) for number in re.findall(r"\d+", name)}
        is_other = re.search("max|min|conv", f"{name} {field.attrs.get('cell_methods')}".lower())
        if variable and variable.name != "gust" and (is_other or heights - {variable.level}):
            return None
    is_cosmo = field.attrs.get("GRIB_centre") in known.COSMO_CENTRES.values()
    is_above_sea = is_cosmo or re.search(r"msl|sea", str(field.attrs.get("long_name")).lower())
    if variable and variable.name == "ceiling" and is_above_sea:
        return variable._replace(name="ceiling_altitude")
    return variable


def _steps(dataset: xr.Dataset, name: Hashable, variable: Variable) -> Iterator[tuple[dict, dict]]:
    """Where each of a variable's times is, and its labels."""
    cycles, valid = _times(dataset, dataset[name])
    axes = valid.dims if valid is not None else ()
    others = [size for dim, size in dataset[name].sizes.items() if dim not in (*axes, "expver")]
    if sum(size > 1 for size in others) > 2:
        return  # levels aloft, or an ensemble
    mesh, field = on_mesh(dataset, name)
    _converter(field, variable.name)
    along_grid = field.attrs.get("GRIB_uvRelativeToGrid") or "MAP_PROJ" in dataset.attrs
    along_grid = along_grid or {name, field.attrs.get("standard_name")} & {"x_wind", "y_wind"}
    element = ELEMENTS.get(str(name))
    labels = {
        "variable": variable,
        "model": Model(known.UNNAMED, mesh),
        "along_grid": bool(along_grid) and mesh.crs != DEGREES,
        "is_from_stations": bool(element and element.title == field.attrs.get("long_name"))
        and mesh.crs != DEGREES,
    }
    is_amount = variable.name == "precipitation" and valid is not None
    bounds = dataset.variables.get(valid.attrs.get("bounds")) if valid is not None else None
    for index in np.ndindex(*(field.sizes[axis] for axis in axes)):
        at = dict(zip(axes, index, strict=True))
        times: dict = {"cycle": _time(cycles, at), "valid": _time(valid, at)}
        if is_amount and bounds is not None:
            start, end = (_time(bounds[..., side], at) for side in (0, 1))
            times |= {"valid": end, "period": end - start if start and end else timedelta(0)}
        elif is_amount:
            times["restarts"] = _restarts(field, mesh, cycles is not None)
        yield at, labels | times


def _restarts(field: xr.DataArray, mesh: Mesh, has_cycle: bool) -> tuple[int, ...]:
    if field.name == "tp" and field.attrs.get("units") == "m":
        return known.ecmwf_restarts(mesh, has_cycle)
    if str(field.name).lower().endswith(("_acc", "rainnc")):
        return (known.NEVER,)
    return known.BUCKETS if has_cycle and field.name != "precipitation_amount" else ()


def _times(dataset: xr.Dataset, field: xr.DataArray) -> tuple[xr.Variable | None, ...]:
    """The field's cycles and valid times, as far as it has any."""
    if "Times" in dataset and "Time" in field.dims:  # WRF's, which are text
        texts = [
            dataset.attrs.get("SIMULATION_START_DATE", "NaT"),
            *dataset["Times"].values.astype(str),
        ]
        times = np.array([text.replace("_", "T") for text in texts], "datetime64[s]")
        return xr.Variable((), times[0]), xr.Variable("Time", times[1:])
    found = {
        name: each
        for name, each in dataset.variables.items()
        if each.dtype.kind == "M" and set(each.dims) <= set(field.dims)
    }
    names = [
        n for n, each in found.items() if _REFERENCE_TIME in (n, each.attrs.get("standard_name"))
    ]
    names += ["time"] * ({"time", "step", "valid_time"} <= set(field.coords))
    cycle = next((found[name] for name in names if name in found), None)
    others = [found[n] for n in ("valid_time", "time", *found) if n in found and n not in names]
    return cycle, next(iter(others), cycle)


def _time(times: xr.Variable | None, at: dict) -> datetime | None:
    if times is None or times.dtype.kind != "M":
        return None
    time = pd.Timestamp(times.isel(at, missing_dims="ignore").values.flat[0])
    return None if pd.isna(time) else utc(time.round("s").to_pydatetime())


def _converter(field: xr.DataArray, variable: str) -> Callable[[NDArray], NDArray]:
    name = str(field.name)
    stated = field.attrs.get("units", ELEMENTS[name].unit if name in ELEMENTS else None)
    return known.converter(None if stated is None else str(stated), variable, name)


def _step(opened: Opener, name: str, variable: str, mesh: Mesh, at: dict) -> NDArray[np.float32]:
    """Opening a file takes longer than reading a small map, so its neighbours in time come too.
    A file that was kept open instead could not be written again."""
    count = _READ_TOGETHER // (len(mesh.x) * len(mesh.y)) + 1
    *others, (axis, index) = at.items() or [(None, 0)]
    first = index - index % count
    return _steps_from(opened, name, variable, tuple(others), axis, first, count)[index - first]


@lru_cache(maxsize=8)
def _steps_from(
    opened: Opener, name: str, variable: str, others: tuple, axis: str, first: int, count: int
) -> NDArray[np.float32]:
    with opened() as dataset:
        part = dataset.isel(
            dict(others) | {axis: slice(first, first + count)}, missing_dims="ignore"
        )
        mesh, field = on_mesh(part, name)
        if name == "RAINNC" and "RAINC" in part:  # WRF keeps its showers apart
            field = field.copy(data=field.values + on_mesh(part, "RAINC")[1].values)
        maps = field.load().transpose(axis, ..., "y", "x", missing_dims="ignore").to_numpy()
    # ERA5's last months come in two versions, of which one is empty at any time.
    maps = np.fmax.reduce(maps.reshape(field.sizes.get(axis, 1), -1, *mesh.shape), axis=1)
    return _converter(field, variable)(maps.astype(np.float32))

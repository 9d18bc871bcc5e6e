"""A user's first guess: a number, an array, a field or an earlier analysis, taken as it is."""

from datetime import datetime
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from bcdg_core.analysis.background.recipes import NEAR
from bcdg_core.base.elements import Element
from bcdg_core.base.errors import InputError
from bcdg_core.base.times import iso
from bcdg_core.base.units import convert
from bcdg_core.grids import Grid
from bcdg_core.grids.mesh import Mesh
from bcdg_core.grids.sampling import fill_from_nearest
from bcdg_core.io.grib.reading import is_from_stations, list_messages, list_records
from bcdg_core.io.netcdf import is_netcdf, on_mesh, reading_netcdf
from bcdg_core.io.readers.quantities import unit_named

FirstGuess = float | NDArray | xr.DataArray | xr.Dataset | str | PathLike[str]
Dated = tuple[NDArray, datetime]

_FOR_A_MODEL = "give a model among the input, or as `background=`"


def first_guess_on(
    grid: Grid, source: FirstGuess, element: Element, time: datetime
) -> tuple[NDArray[np.float32], tuple[str, ...]]:
    """Values at every gridpoint, from the nearest valid time, and a note if that is far off."""
    name, valid = "the first guess", time
    if isinstance(source, xr.DataArray):
        source = source.to_dataset(name=element.name)
    if isinstance(source, xr.Dataset):
        values, valid = _from_dataset(source, element, grid, time)
    elif isinstance(source, str | PathLike):
        name, (values, valid) = str(source), _from_file(Path(source), element, grid, time)
    elif np.shape(source) in ((), grid.geometry.shape):
        values = np.broadcast_to(source, grid.geometry.shape)
    else:
        raise InputError(f"{name} has shape {np.shape(source)}, not {grid.geometry.shape}")

    known = element.is_possible(values)
    if known[grid.in_domain].mean() < 0.5:
        raise InputError(f"{name} has no possible {element.name} for most of the {grid.name} grid")
    note = f"The first guess is valid at {iso(valid)}, not at {iso(time)}."
    # Stations just outside the domain need a guess too.
    filled = np.array(fill_from_nearest(values, ~known), np.float32)
    return filled, (note,) if abs(valid - time) > NEAR else ()


def _from_file(path: Path, element: Element, grid: Grid, time: datetime) -> Dated:
    if not path.is_file():
        raise InputError(f"{path}: no such file")
    if is_netcdf(path):
        with reading_netcdf(path) as dataset:
            return _from_dataset(dataset, element, grid, time)
    if not (is_from_stations(path) or next(list_records(path)).points() == grid.geometry):
        raise InputError(f"{path}: is no finished analysis; {_FOR_A_MODEL}")
    messages = [each for each in list_messages(path) if each.element.name == element.name]
    if not messages:
        raise InputError(f"{path}: holds no {element.name}")
    message = min(messages, key=lambda each: abs(each.valid - time))
    return _regridded(message.values(), Mesh.on(message.geometry), grid), message.valid


def _from_dataset(dataset: xr.Dataset, element: Element, grid: Grid, time: datetime) -> Dated:
    if element.name not in dataset:
        raise InputError(f"the first guess has no variable named {element.name}; {_FOR_A_MODEL}")
    mesh, field = on_mesh(dataset, element.name)
    valid = time
    if axis := next((name for name in ("valid_time", "time") if name in field.coords), None):
        times = pd.to_datetime(np.ravel(field[axis]), utc=True)
        nearest = int(np.abs(times - time).argmin())
        field, valid = field.isel({axis: nearest}, missing_dims="ignore"), times[nearest]
    if (field := field.squeeze()).ndim != 2:
        raise InputError("the first guess must be one map for each time")
    unit = field.attrs.get("units", element.unit)
    values = convert(
        field.load().transpose("y", "x").values, unit_named(unit) or unit, element.unit
    )
    return _regridded(values, mesh, grid), valid


def _regridded(values: NDArray, mesh: Mesh, grid: Grid) -> NDArray:
    rows, columns = ([0, size - 1] for size in grid.geometry.shape)
    corners = mesh.position(*grid.geometry.place(columns, rows))
    if mesh.shape == grid.geometry.shape and np.allclose(corners, (columns, rows), atol=1e-3):
        return values
    return mesh.sample(values, *mesh.position(*grid.geometry.places()))

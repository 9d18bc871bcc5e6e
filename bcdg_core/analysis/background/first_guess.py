"""A user's first guess: a model's field to be moved and weighed, or any other, taken as it is."""

from collections.abc import Iterable
from datetime import datetime
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from bcdg_core.analysis.background import Background
from bcdg_core.analysis.background.sources import if_another_time
from bcdg_core.base.elements import Element
from bcdg_core.base.errors import InputError
from bcdg_core.base.units import convert
from bcdg_core.grids import Geometry, Grid
from bcdg_core.grids.sampling import fill_from_nearest, sample
from bcdg_core.io.grib.decoding import list_messages
from bcdg_core.io.model.datasets import (
    VARIABLE_NAMED,
    dataset_fields,
    is_netcdf,
    on_latitudes,
    opened_netcdf,
)
from bcdg_core.io.model.mesh import wraps
from bcdg_core.io.model.sampler import Placement
from bcdg_core.io.readers.quantities import unit_named

FirstGuess = float | NDArray | xr.DataArray | xr.Dataset | str | PathLike[str]
Dated = tuple[NDArray, datetime | None]


def as_model(source: FirstGuess, element: Element, grid: Grid) -> Background | None:
    """The first guess as a model, if it is one and has the element."""
    if isinstance(source, xr.DataArray):
        is_known = str(source.name).lower() in VARIABLE_NAMED
        source = source.to_dataset(name=source.name if is_known else element.name)
    if not isinstance(source, str | PathLike | xr.Dataset):
        return None
    model = Background([source], any_time=True)
    return model if model.holds(element) and not model.is_finished_on(grid) else None


def first_guess_on(
    grid: Grid, source: FirstGuess, element: Element, time: datetime
) -> tuple[NDArray[np.float32], tuple[str, ...]]:
    """Values at every gridpoint, from the nearest valid time, and a note if that is far off."""
    name, valid = "the first guess", None
    if isinstance(source, str | PathLike):
        name, (values, valid) = str(source), _from_file(Path(source), element, grid, time)
    elif isinstance(source, xr.Dataset):
        values, valid = _from_dataset(source, element, grid, time)
    elif isinstance(source, xr.DataArray):
        values, valid = _from_field(source, element, grid, time)
    elif np.shape(source) in ((), grid.geometry.shape):
        values = np.broadcast_to(source, grid.geometry.shape)
    else:
        raise InputError(f"{name} has shape {np.shape(source)}, not {grid.geometry.shape}")

    known = element.is_possible(values)
    if known[grid.in_domain].mean() < 0.5:
        raise InputError(f"{name} has no possible {element.name} for most of the {grid.name} grid")
    # Stations just outside the domain need a guess too.
    return np.array(fill_from_nearest(values, ~known), np.float32), if_another_time(valid, time)


def _from_file(path: Path, element: Element, grid: Grid, time: datetime) -> Dated:
    try:
        if not is_netcdf(path):
            return _from_grib(path, element, grid, time)
        with opened_netcdf(path) as dataset:
            return _from_dataset(dataset, element, grid, time)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except InputError as error:
        raise InputError(f"{path}: {str(error).removeprefix(f'{path}: ')}") from None


def _from_dataset(dataset: xr.Dataset, element: Element, grid: Grid, time: datetime) -> Dated:
    if element.name not in dataset:
        list(dataset_fields(dataset))  # a unit that is not known would be the better message
        raise InputError(f"has no variable named {element.name}")
    field = dataset[element.name]
    if (mapping := field.attrs.get("grid_mapping")) in dataset:
        field = field.assign_coords(crs=dataset[mapping].variable)
    return _from_field(field, element, grid, time)


def _from_field(field: xr.DataArray, element: Element, grid: Grid, time: datetime) -> Dated:
    valid = None
    if "time" in field.coords and field["time"].dtype.kind == "M":
        times = pd.to_datetime(np.ravel(field["time"]), utc=True)
        valid = _nearest(times, time)
        field = field.isel(time=int((times == valid).argmax()), missing_dims="ignore")
    unit = field.attrs.get("units", element.unit)
    field = convert(field, unit_named(unit) or unit, element.unit)
    if field.ndim == 2 and (placed := on_latitudes(field)):
        mesh, field = placed
        placement = Placement(*mesh.position(*grid.geometry.places()), wraps(mesh))
        return placement.sample(field.to_numpy()), valid
    if set(field.dims) != {"y", "x"} or not {"y", "x", "crs"} <= set(field.coords):
        raise InputError(
            "the first guess must be a map with the coordinates y, x and crs, "
            "or latitude and longitude"
        )
    field = field.transpose("y", "x").sortby(["y", "x"])  # GDAL writes the north first
    return _regridded(field.to_numpy(), Geometry.from_field(field), grid), valid


def _from_grib(path: Path, element: Element, grid: Grid, time: datetime) -> Dated:
    model = Background([path], any_time=True)
    if model.problems:
        raise InputError(model.problems[0])
    messages = {m.valid: m for m in list_messages(path) if m.element.name == element.name}
    if messages:
        message = messages[_nearest(messages, time)]
        return _regridded(message.values(), message.geometry, grid), message.valid
    if not model.holds(element):
        raise InputError(f"holds no {element.name}")
    guess = model.guess(element, time, grid)
    return guess.field.on_grid, guess.valid


def _regridded(values: NDArray, geometry: Geometry, grid: Grid) -> NDArray:
    return (
        values if geometry == grid.geometry else sample(values, geometry, *grid.geometry.places())
    )


def _nearest(times: Iterable[datetime], time: datetime) -> datetime:
    return min(times, key=lambda valid: abs(valid - time))

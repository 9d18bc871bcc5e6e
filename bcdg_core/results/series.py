"""Fields of many times, of which only the gridpoints that are asked for are kept in memory.

A run, an archive of runs, a netCDF file and an exported store all open as `Fields`. Each time, or
each pair of a cycle and a lead, is a *step*, and `NO_STEP` is one that has no values.
"""

import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, replace
from difflib import get_close_matches
from functools import cached_property, partial
from itertools import chain
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from bcdg_core.analysis.consistency import DAYTIME, NIGHT
from bcdg_core.base.compiled import thread_count
from bcdg_core.base.derived import FORMULAS, ON_READING, STANDARD_HPA, standard_share
from bcdg_core.base.elements import Element
from bcdg_core.base.errors import InputError
from bcdg_core.base.labels import as_own, attributes, element_of, in_units, rank
from bcdg_core.base.progress import tracked
from bcdg_core.base.units import UnitSystem
from bcdg_core.grids import Geometry, Grid, load_grid
from bcdg_core.grids.catalog import AREAS
from bcdg_core.grids.geometry import window_in
from bcdg_core.grids.lazy import gridpoints, lazy, outer
from bcdg_core.grids.sites import Where
from bcdg_core.io.netcdf import DAY_ENDS

NO_STEP = -1
EVERYWHERE: Where = slice(None), slice(None)

_MOST_THREADS = 4  # each holds about 60 MB of a CONUS field
_MOST_VALUES = 2**24  # that are read in one go
_MOST_LISTED = 30  # elements in a message; a model's file has hundreds
_PRESSURE = "surface_pressure"  # a source that the standard atmosphere can stand in for

Steps = NDArray[np.intp]


@dataclass
class PackedSeries:
    """Fields that can only be unpacked whole, which threads do side by side."""

    element: Element
    geometry: Geometry
    unpack: Callable[[int, Where], NDArray | None]  # a step's values there, if it has any
    together = 48  # how many steps are best read in one go

    def read(self, steps: Steps, where: Where) -> NDArray[np.float32]:
        """[step, *gridpoints], in the element's own unit, and NaN where there is no value."""
        points = np.broadcast_to(False, self.geometry.shape)[where].shape
        result = np.full((len(steps), *points), np.nan, np.float32)

        def fill(position: int) -> None:
            if (values := self.unpack(int(steps[position]), where)) is not None:
                result[position] = values

        with ThreadPoolExecutor(min(thread_count(), _MOST_THREADS)) as pool:
            list(pool.map(fill, np.flatnonzero(steps != NO_STEP)))
        return result


class ChunkedSeries:
    """A variable of a netCDF file or a Zarr store, read tile by tile as it is stored."""

    def __init__(self, variable: xr.DataArray, path: Path) -> None:
        self.element, self._unit = element_of(variable), variable.attrs.get("units", "")
        self._variable, self._path = variable.variable, path
        chunks = variable.encoding.get("preferred_chunks") or {}
        self._tile = [chunks.get(axis, variable.sizes[axis]) for axis in "yx"]
        self._leads = variable.sizes.get("lead", 1)
        self.together = max(_MOST_VALUES // (self._tile[0] * self._tile[1]), 1)

    def read(self, steps: Steps, where: Where) -> NDArray[np.float32]:
        height, width = self._variable.shape[-2:]
        rows, columns = gridpoints((height, width), where)
        shape, rows, columns = (len(steps), *rows.shape), rows.ravel(), columns.ravel()
        by_point = np.full((len(rows), len(steps)), np.nan, np.float32)
        tiles = groups(rows // self._tile[0] * width + columns // self._tile[1])
        present = np.flatnonzero(steps != NO_STEP)
        batches = [present[batch] for batch in groups(steps[present] // self.together)]

        def fill(points: NDArray) -> None:
            for at in batches:
                values = self._box(steps[at], rows[points], columns[points])
                by_point[points[:, None], at] = values.T

        with ThreadPoolExecutor(min(thread_count(), _MOST_THREADS)) as pool:
            list(pool.map(fill, tiles))
        return as_own(by_point.T.reshape(shape), self._unit, self.element)

    def _box(self, steps: Steps, rows: NDArray, columns: NDArray) -> NDArray:
        """Slices are many times quicker to read than lists of points."""
        runs, y, x = (slice(at.min(), at.max() + 1) for at in (steps // self._leads, rows, columns))
        try:
            box = self._variable[
                (runs, ..., y, x) if self._variable.ndim > 2 else (y, x)
            ].to_numpy()
        except (OSError, RuntimeError, ValueError):
            raise InputError(f"{self._path}: its {self.element.name} is damaged") from None
        box = box.reshape(-1, *box.shape[-2:])[:, rows - y.start, columns - x.start]
        return box[steps - runs.start * self._leads]


def groups(keys: NDArray) -> list[NDArray]:
    """The positions of equal keys."""
    order = np.argsort(keys, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(keys[order])) + 1) if len(keys) else []


class Memo(dict[str, NDArray]):
    """Values by name, each made once by a function that is handed the means to ask for others.

    A cached function that calls itself would keep its arrays until garbage is next collected.
    """

    def __init__(self, make: Callable[[str, Callable[[str], NDArray]], NDArray]) -> None:
        self._make = make

    def __missing__(self, name: str) -> NDArray:
        return self.setdefault(name, self._make(name, self.__getitem__))


@dataclass(frozen=True)
class Fields:
    """Some elements on one grid at some times."""

    path: Path
    geometry: Geometry
    steps: xr.DataArray  # their numbers, by `time`, by `cycle` and `lead`, or just one
    stored: Mapping[str, PackedSeries | ChunkedSeries]
    grids: Sequence[Grid | str] = ()  # what is known or said about the grid
    many_runs: bool = False  # then the runs are evenly spaced, and one without values is a gap

    @cached_property
    def grid(self) -> Grid | None:
        """The terrain and coast under the fields, if they can be found."""
        return find_grid(self.geometry, self.grids, near=self.path)

    @property
    def day_ends(self) -> int | None:
        """None, unless each step is a local day."""
        return self.steps["time"].attrs.get(DAY_ENDS) if "time" in self.steps.coords else None

    @cached_property
    def elements(self) -> dict[str, Element]:
        """Those that are stored, and those that can be derived from them."""
        sources = {*self.stored, _PRESSURE}
        derived = {name: row for name, row in ON_READING.items() if sources >= {*row.made_from}}
        stored = {name: series.element for name, series in self.stored.items()}
        return stored | {name: row for name, row in derived.items() if name not in stored}

    @property
    def analysed(self) -> list[str]:
        """The stored elements, without their expected errors."""
        return [name for name, series in self.stored.items() if not series.element.is_error]

    def named(self, names: Sequence[str]) -> list[Element]:
        """The elements that a user's list asks for. An empty list asks for all."""
        known = {name.lower(): element for name, element in self.elements.items()}
        for name in names:
            if name.strip().lower() not in known:
                there = list(self.elements)
                if len(there) > _MOST_LISTED:
                    alike = get_close_matches(name, there, _MOST_LISTED // 2, cutoff=0)
                    there = [*alike, f"and {len(there) - len(alike)} more"]
                raise InputError(f"{self.path}: has no {name!r}; it has {', '.join(there)}")
        return [known[name] for name in dict.fromkeys(n.strip().lower() for n in names or known)]

    def on(self, grid: Grid) -> "Fields":
        """With the grid that a user has named."""
        if find_grid(self.geometry, [grid]) is None:
            raise InputError(f"{self.path}: is not on the grid {grid.name}")
        return replace(self, grids=[grid])

    def blocks(self, points: int, what: str = "fields") -> Iterator[tuple[slice, Steps]]:
        """All steps and their positions, so many at a time that memory stays flat."""
        together = min(series.together for series in self.stored.values())
        size, steps = max(min(together, _MOST_VALUES // points), 1), self.steps.to_numpy().ravel()
        for first in tracked(range(0, len(steps), size), f"Reading {what}"):
            yield slice(first, first + size), steps[first : first + size]

    def reader(self, steps: Steps, where: Where) -> Callable[[str], NDArray]:
        """Gives any element's values by its name, and unpacks no field twice."""

        def values(name: str, read: Callable[[str], NDArray]) -> NDArray:
            if name in self.stored:
                return self.stored[name].read(steps, where)
            return self.derive(name, read, lambda: self.grid.terrain[where] if self.grid else 0.0)

        return Memo(values).__getitem__

    def derive(self, name: str, read: Callable[[str], NDArray], height_m: Callable) -> NDArray:
        """An element from its sources. Where no pressure is stored, it follows from the height."""

        def source(name: str) -> NDArray:
            if name != _PRESSURE:
                return read(name)
            stored = read(name) if name in self.stored else np.float32(np.nan)
            if self.grid is None and np.isnan(stored).all():
                cause = "its terrain is unknown, so wet-bulb temperatures may be for sea level"
                warnings.warn(f"{self.path}: {cause}", stacklevel=1)
            return np.where(np.isnan(stored), STANDARD_HPA * standard_share(height_m()), stored)

        element = ON_READING.get(name) or self.elements[name]
        return FORMULAS[name](*map(source, element.made_from))

    def dataset(self, units: UnitSystem) -> xr.Dataset:
        """Every element as a lazy variable."""
        dimensions, shape = (*self.steps.dims, "y", "x"), (*self.steps.shape, *self.geometry.shape)
        variables = {
            name: lazy(dimensions, shape, partial(self._outer, name, units), attributes(row, units))
            for name, row in self.elements.items()
        }
        return xr.Dataset(variables, self.geometry.coordinates() | dict(self.steps.coords))

    def _outer(self, name: str, units: UnitSystem, key: tuple[Any, ...]) -> NDArray:
        steps = self.steps.variable[key[:-2]].to_numpy()
        where = outer(*key[-2:])
        values = self.reader(steps.ravel(), where)(name)
        if units != "us":
            values = in_units(values.astype(float), self.elements[name], units)
        return values.reshape(steps.shape + values.shape[1:])


def local_period(element: Element) -> tuple[int, int] | None:
    """Of a forecast's maximum or minimum: the local hour at which it ends, and its hours."""
    statistic = (
        element.daily and element.period_hours < 24 and element.grib and element.grib.statistic
    )
    return {"max": DAYTIME, "min": NIGHT}.get(statistic or "")


def fields_of(dataset: xr.Dataset, path: Path) -> Fields:
    """The variables of an open netCDF file or Zarr store, which all have the same dimensions."""
    variables = {str(name): dataset[name] for name in sorted(map(str, dataset), key=rank)}
    first = next(iter(variables.values()))
    try:
        geometry = Geometry.from_field(first)
        stored = {name: ChunkedSeries(variable, path) for name, variable in variables.items()}
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    shape, times = first.shape[:-2], first.coords.keys() & {"time", "cycle", "lead"}
    coords = {name: first[name].variable.load() for name in times}
    numbers = np.arange(np.prod(shape, dtype=int)).reshape(shape)
    return Fields(path, geometry, xr.DataArray(numbers, coords, first.dims[:-2]), stored)


def find_grid(
    geometry: Geometry, grids: Sequence[Grid | str], near: Path | None = None
) -> Grid | None:
    """The first of `grids`, as names or files, that has the geometry's points, cut to those.

    Fields' files have no terrain. `near` is where they lie. They may have moved with their grid
    file, so one of that name is sought in the folders above, and then the named areas are tried.
    """
    for candidate in chain(grids, _other_grids(geometry, grids, near) if near else ()):
        with suppress(InputError, OSError):
            grid = load_grid(candidate)
            if window := window_in(geometry, grid.geometry):
                return (
                    grid if grid.geometry.shape == geometry.shape else grid.part(*window, geometry)
                )
    return None


def _other_grids(geometry: Geometry, grids: Sequence[Grid | str], near: Path) -> Iterator[str]:
    # A Windows path splits at either kind of slash.
    files = [PureWindowsPath(grid).name for grid in grids if isinstance(grid, str)]
    for folder in (*near.absolute().parents, Path.cwd()):
        yield from (str(folder / name) for name in files if name.lower() not in AREAS)
    yield from (name for name, area in AREAS.items() if window_in(geometry, area.geometry))

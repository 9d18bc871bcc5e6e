"""The part of a model's mesh that lies over a grid, with the model's terrain and coast."""

import threading
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from cachetools import LRUCache, cached
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter

from bcdg_core.analysis.stations import MARGIN_KM
from bcdg_core.base.compiled import in_bands, kernel
from bcdg_core.base.errors import InputError
from bcdg_core.grids import LAND, Geometry, Grid
from bcdg_core.grids.mesh import Mesh
from bcdg_core.grids.sampling import bilinear_at, enlarged, fill_from_nearest
from bcdg_core.io.model.variables import ModelField

_STEP = 8  # every so many gridpoints are projected, and the rest interpolated
_TOLERANCE = 0.02  # of a model's gridlength, for that interpolation
_COAST = 2  # the model's gridlengths within which a point of the other surface is looked for
_HIGHEST_M = 9000
_NORTH_STEP_M = 25_000  # at which the direction of north is found, and between which it is linear


class Places(NamedTuple):
    """Flat arrays. A place that the model does not reach has NaN as its column."""

    column: NDArray[np.float32]  # in the footprint
    row: NDArray[np.float32]
    on_land: NDArray[np.bool_]
    rise: NDArray[np.float32]  # metres above the model's ground


@dataclass(frozen=True, eq=False)
class Footprint:
    """A model that comes without terrain, or without a coast, is taken to have the grid's own,
    averaged over its cells."""

    mesh: Mesh
    grid: Grid
    rows: range
    columns: range  # past the mesh's last, if it goes round the world
    terrain_field: ModelField | None = None
    land_field: ModelField | None = None

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.rows), len(self.columns)

    def read(self, field: ModelField) -> NDArray[np.float32]:
        """The field within the footprint. It must not be changed."""
        return _cut(field, self.rows, self.columns)

    def position(self, lat: NDArray, lon: NDArray) -> tuple[NDArray, NDArray]:
        column, row = _unwrapped(self.mesh, self.grid, lat, lon)
        return column - self.columns.start, row - self.rows.start

    def places(self, column: NDArray, row: NDArray, on_land: NDArray, height_m: NDArray) -> Places:
        rows, columns = self.shape
        reached = (np.abs(2 * column - columns + 1) <= columns) & (abs(2 * row - rows + 1) <= rows)
        column = np.where(reached, column.clip(0, columns - 1), np.nan).astype(np.float32)
        row = row.clip(0, rows - 1).astype(np.float32)
        ground = self.sample(self._ground, column, row, on_land)
        return Places(column, row, on_land, (height_m - ground).astype(np.float32))

    def sample(
        self, by_surface: NDArray, column: NDArray, row: NDArray, on_land: NDArray
    ) -> NDArray[np.float32]:
        """Bilinear values, on land from the model's land and on water from its water."""
        found = np.empty(len(row), np.float32)
        arrays = by_surface, column, row, on_land, found
        in_bands(lambda *band: _sample(*arrays, *band), len(found), 2**16)
        return found

    def by_surface(self, values: NDArray) -> NDArray[np.float32]:
        """[water or land, row, column]: each carried a little way over the other."""
        both = np.array([values, values], np.float32)
        _carry_over(both, self.land, self._coast)
        return both

    @cached_property
    def gridpoints(self) -> Places:
        grid = self.grid
        column, row = self._gridpoint_positions()
        column[~grid.in_domain.ravel()] = np.nan
        return self.places(column, row, grid.surface.ravel() == LAND, grid.terrain.ravel())

    @cached_property
    def terrain(self) -> NDArray[np.float32]:
        terrain = self._given_or_ours(self.terrain_field, self.grid.terrain)
        if self.terrain_field and terrain.max() > _HIGHEST_M:
            source = self.terrain_field.source
            raise InputError(
                f"{source}: its terrain reaches {terrain.max():,.0f} m; check its unit"
            )
        return terrain

    @cached_property
    def land(self) -> NDArray[np.bool_]:
        return self._given_or_ours(self.land_field, self.grid.surface == LAND) >= 0.5

    @cached_property
    def north(self) -> tuple[NDArray, NDArray]:
        """The unit vector to the north, along the columns and the rows."""
        step = max(round(_NORTH_STEP_M / self.mesh.spacing_m), 1)
        row, column = (
            np.arange(s.start, s.stop + 2 * step, step) for s in (self.rows, self.columns)
        )
        sin, cos = np.array(self.mesh.north(*self.mesh.place(column, row[:, None])), np.float32)
        return enlarged(sin, step, self.shape), enlarged(cos, step, self.shape)

    @cached_property
    def _ground(self) -> NDArray[np.float32]:
        return self.by_surface(self.terrain)

    @cached_property
    def _coast(self) -> NDArray[np.intp]:
        near_land, near_water = (maximum_filter(m, 2 * _COAST + 1) for m in (self.land, ~self.land))
        return np.argwhere(near_land & near_water)

    def _given_or_ours(self, field: ModelField | None, ours: NDArray) -> NDArray[np.float32]:
        if field is not None and not np.isnan(values := self.read(field)).all():
            return fill_from_nearest(values, np.isnan(values))
        (column, row), (rows, columns) = np.rint(self._gridpoint_positions()), self.shape
        inside = (column >= 0) & (column < columns) & (row >= 0) & (row < rows)
        cells = row[inside].astype(int) * columns + column[inside].astype(int)
        sums, counts = (np.bincount(cells, w, rows * columns) for w in (ours.ravel()[inside], None))
        means = (sums / np.maximum(counts, 1)).astype(np.float32).reshape(self.shape)
        return fill_from_nearest(means, counts.reshape(self.shape) == 0)

    def _gridpoint_positions(self) -> tuple[NDArray, NDArray]:
        """Projecting millions of points takes seconds, so a smooth mapping is interpolated."""
        geometry = self.grid.geometry
        rows, columns = (np.arange(0, size + 2 * _STEP, _STEP) for size in geometry.shape)
        fine = np.array(self.position(*geometry.place(columns, rows[:, None])), np.float32)
        between = (fine[:, :-2, :-2] + fine[:, 2:, 2:]) / 2
        if np.abs(between - fine[:, 1:-1, 1:-1]).max() <= _TOLERANCE:
            column, row = (enlarged(part, _STEP, geometry.shape) for part in fine)
        else:  # near a pole, or across a cut in the model's map
            column, row = np.array(self.position(*geometry.places()), np.float32)
        return column.ravel(), row.ravel()


@cached(LRUCache(2), condition=threading.Condition())
def footprint(
    mesh: Mesh, grid: Grid, terrain: ModelField | None, land: ModelField | None
) -> Footprint:
    """Made once for all the elements and times that a process analyses."""
    margin = MARGIN_KM / grid.spacing_km
    y, x = (np.linspace(-margin, size + margin, 65) for size in grid.geometry.shape)
    column, row = _unwrapped(mesh, grid, *grid.geometry.place(x, y[:, None]))
    rows, columns = _span(row, mesh.shape[0]), _span(column, mesh.shape[1], mesh.wraps)
    made = Footprint(mesh, grid, rows, columns, terrain, land)
    _ = made.gridpoints  # so that the threads that wait find them made
    return made


@lru_cache(maxsize=16)
def coverage(mesh: Mesh | Geometry, grid: Grid) -> float:
    """Roughly, the share of the grid's domain that the mesh covers."""
    step = max(grid.geometry.shape) // 200 + 1
    y, x = np.argwhere(grid.in_domain[::step, ::step]).T * step
    covered = mesh.covers(*mesh.position(*grid.geometry.place(x, y)))
    return float(covered.mean()) if len(x) else 0.0


def _unwrapped(mesh: Mesh, grid: Grid, lat: NDArray, lon: NDArray) -> tuple[NDArray, NDArray]:
    """Positions that go on smoothly past the seam of a mesh that goes round the world."""
    column, row = mesh.position(lat, lon)
    if mesh.wraps:
        turn, (rows, columns) = mesh.shape[1], grid.geometry.shape
        opposite = mesh.position(*grid.geometry.place(columns / 2, rows / 2))[0] - turn / 2
        column = (column - opposite) % turn + opposite
    return column, row


def _span(positions: NDArray, size: int, endless: bool = False) -> range:
    finite = positions[np.isfinite(positions)]
    first, last = int(np.floor(finite.min())) - _COAST, int(np.ceil(finite.max())) + _COAST
    return range(first, last + 1) if endless else range(max(first, 0), min(last + 1, size))


@lru_cache(maxsize=4)  # the wind's components serve three elements, and a time its neighbours
def _cut(field: ModelField, rows: range, columns: range) -> NDArray[np.float32]:
    values = field.read()[rows.start : rows.stop]
    return values if columns == range(values.shape[1]) else values.take(columns, 1, mode="wrap")


@kernel
def _sample(
    by_surface: NDArray,
    column: NDArray,
    row: NDArray,
    on_land: NDArray,
    found: NDArray,
    start: int,
    stop: int,
) -> None:
    water, land = by_surface[0], by_surface[1]
    for n in range(start, stop):
        if np.isnan(column[n]):
            found[n] = np.nan
        elif on_land[n]:
            found[n] = bilinear_at(land, column[n], row[n])
        else:
            found[n] = bilinear_at(water, column[n], row[n])


@kernel
def _carry_over(both: NDArray, land: NDArray, coast: NDArray) -> None:
    """Give each coastal point, for the surface that it is not, the mean of those that are."""
    rows, columns = land.shape
    for n in range(len(coast)):
        row, column = coast[n]
        other = both[0 if land[row, column] else 1]
        total = weights = 0.0
        for j in range(max(row - _COAST, 0), min(row + _COAST + 1, rows)):
            for i in range(max(column - _COAST, 0), min(column + _COAST + 1, columns)):
                if land[j, i] != land[row, column] and not np.isnan(other[j, i]):
                    weight = 1 / ((j - row) ** 2 + (i - column) ** 2) ** 2
                    total += weight * other[j, i]
                    weights += weight
        if weights > 0:
            other[row, column] = total / weights

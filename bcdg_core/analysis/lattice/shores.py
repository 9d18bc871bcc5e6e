"""Water that is cut off from the reports takes after its own shores.

The passes know only straight lines, so they would bring the open sea's values across a peninsula
into an estuary. Distances are measured over the water here, on a coarse lattice.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, sparse
from scipy.sparse.csgraph import dijkstra

from bcdg_core.analysis.lattice.splines import Lattice, Spline
from bcdg_core.analysis.stations import Stations
from bcdg_core.grids import LAND
from bcdg_core.grids.neighbours import by_station_set, once_per_grid

_MESH_KM = 40.0
_OPEN_SEA_KM = 300.0
_OPEN_COAST = 0.4  # the share of water around it
_SPLINE_REACH = 3  # nodes: the dry ones this near the water still shape it


class Shores(NamedTuple):
    """What the land says of some places on the water, and its weight, from 0 to 1."""

    values: NDArray
    weight: NDArray


class _Waterways(NamedTuple):
    """The nodes whose cells hold water of one kind, and the links between them."""

    links: sparse.csr_array  # km
    to_shore_km: NDArray  # of each wet node
    openness: NDArray  # from 1 off an open coast towards 0 in a narrow sound
    height_m: NDArray
    nearest_wet: NDArray  # [row, column]: the number of the nearest wet node
    shaping: tuple[NDArray, ...]  # the rows and columns of the nodes that shape the water


def with_own_shores(
    level: Spline,
    shores: Callable[[NDArray, NDArray, NDArray], Shores],
    stations: Stations,
    surface: int,
    gap_km: float,
) -> Spline:
    """The water's `level`, giving way to what `shores` gives for x, y and height.

    It does so wholly where the way over the water to the nearest of its `stations` is `gap_km`
    longer than that to the land, and not at all within half of that. Narrow waters give way
    sooner.
    """
    mesh = level.lattice.finer(-1)
    while mesh.spacing_km < _MESH_KM:
        mesh = mesh.finer(-1)
    ways = _waterways(mesh, surface)
    x, y = mesh.position(stations.x, stations.y)
    sources = np.unique(ways.nearest_wet[y.astype(int) + 1, x.astype(int) + 1])
    cut_off = _cut_off(mesh, surface, sources, gap_km)

    wet = ways.nearest_wet[ways.shaping]
    rows, columns, wet = (each[cut_off[wet] > 0] for each in (*ways.shaping, wet))
    if not len(wet):
        return level
    x, y = mesh.node_places()
    x, y = x[columns], y[rows]
    change = Spline.zero(mesh)
    values, weight = shores(x, y, ways.height_m[wet])
    change.nodes[rows, columns, 0] = cut_off[wet] * weight * (values - level.at(x, y)[:, 0])
    return change.plus(level)


@by_station_set
def _cut_off(mesh: Lattice, surface: int, sources: NDArray, gap_km: float) -> NDArray:
    """From 0 to 1 for each wet node. The land tells nothing of the open sea."""
    ways = _waterways(mesh, surface)
    by_water = dijkstra(ways.links, indices=sources, limit=gap_km + _OPEN_SEA_KM, min_only=True)
    inshore = np.interp(ways.to_shore_km, (_OPEN_SEA_KM / 2, _OPEN_SEA_KM), (1, 0))
    return inshore * np.interp(
        (by_water - ways.to_shore_km) / ways.openness, (gap_km / 2, gap_km), (0, 1)
    )


@once_per_grid
def _waterways(mesh: Lattice, surface: int) -> _Waterways:
    grid = mesh.grid
    x, y = mesh.node_places()

    def over_cells(combine: np.ufunc, field: NDArray) -> NDArray:
        """Cells beyond the grid repeat its edge."""
        for axis, centres in enumerate((y, x)):
            first = np.rint(centres - mesh.spacing_km / grid.spacing_km / 2).astype(int)
            field = combine.reduceat(field, first.clip(0, field.shape[axis] - 1), axis)
        return field

    water = grid.surface == surface
    share = over_cells(np.add, water) / over_cells(np.add, np.ones_like(water))
    wet = share > 0
    open_water = ~over_cells(np.logical_or, grid.surface == LAND)
    number = np.where(wet, wet.cumsum().reshape(wet.shape) - 1, -1)
    to_water, nearest = ndimage.distance_transform_edt(~wet, return_indices=True)
    rows, columns = grid.geometry.shape
    margin = _SPLINE_REACH * mesh.spacing_km / grid.spacing_km
    near_grid = np.outer(
        (y > -margin) & (y < rows + margin), (x > -margin) & (x < columns + margin)
    )
    near_grid[[0, -2, -1]] = near_grid[:, [0, -2, -1]] = False  # no spline has values there
    return _Waterways(
        links=_links(number) * mesh.spacing_km,
        to_shore_km=ndimage.distance_transform_edt(open_water)[wet] * mesh.spacing_km,
        openness=(ndimage.uniform_filter(share, 3)[wet] / _OPEN_COAST).clip(0.25, 1),
        height_m=over_cells(np.minimum, grid.terrain)[wet].astype(float),
        nearest_wet=number[tuple(nearest)],
        shaping=np.nonzero(near_grid & (to_water < _SPLINE_REACH)),
    )


def _links(number: NDArray) -> sparse.csr_array:
    """The distance in nodes from each numbered node to each of the eight around it."""
    padded, count = np.pad(number, 1, constant_values=-1), number.max() + 1
    links = sparse.csr_array((count, count))
    for up, right in ((0, 1), (1, -1), (1, 0), (1, 1)):
        beside = np.roll(padded, (-up, -right), (0, 1))[1:-1, 1:-1]
        both = (number >= 0) & (beside >= 0)
        lengths = np.full(both.sum(), np.hypot(up, right))
        links += sparse.csr_array((lengths, (number[both], beside[both])), (count, count))
    return links + links.T

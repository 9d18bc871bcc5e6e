"""A field's value at sites: on each site's own surface and, if it is given, at its own elevation.

A site takes the nearest gridpoint of its surface. Interpolating would blend land with water, north
with north-west through south, and an unlimited ceiling with fog.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bcdg_core.base.derived import standard_share
from bcdg_core.base.elements import Element
from bcdg_core.base.reports import MARINE_NETWORKS, Surface
from bcdg_core.base.units import convert
from bcdg_core.grids import LAND, Geometry, Grid

# A NumPy index into a field's rows and columns, and a function that gives the values there, after
# any leading axes of time.
Where = tuple[Any, Any]
Reader = Callable[[Where], NDArray]

AGROUND_KM = 4.0  # masks are coarse: this close to land, a site is taken to stand on it
# An elevation this far below or above all the terrain around is a mistake, such as one in feet.
BELOW_TERRAIN_M, ABOVE_TERRAIN_M = 300.0, 800.0
_SEARCH_KM = 15.0  # for the surface that a site is said to have
# The lapse rate is fitted to the gridpoints within this many rows and columns of the site's.
_AROUND = 2
# In °F per km, by standard name: what holds where the terrain around shows no other.
_USUAL_LAPSE = {"air_temperature": -11.7, "dew_point_temperature": -5.0}
# The fit believes a relief of 50 m as much as a distance of 5 km.
_DAMPING_KM2 = (0.05**2, 5.0**2, 5.0**2, 1e-9)


class SiteSampler:
    """Reads fields at `places`: a table of `lat`, `lon`, and perhaps `elevation_m` and `surface`.

    With a bare geometry, whose terrain and coast are unknown, each takes its nearest gridpoint.
    """

    def __init__(self, places: pd.DataFrame, grid: Grid | Geometry) -> None:
        geometry = grid.geometry if isinstance(grid, Grid) else grid
        lat, lon, elevation = (
            places.reindex(columns=["lat", "lon", "elevation_m"]).to_numpy(float).T
        )
        x, y = geometry.position(lat, lon)
        self.on_grid = geometry.covers(x, y)
        x = np.where(self.on_grid, x, 0).clip(0, geometry.columns - 1)
        y = np.where(self.on_grid, y, 0).clip(0, geometry.rows - 1)
        self.rows, self.columns = np.rint(y).astype(np.intp), np.rint(x).astype(np.intp)
        self.height_m = np.nan_to_num(elevation)
        self.doubtful = np.zeros(len(places), bool)  # whether the terrain belies the elevation
        self.raised = np.zeros(len(places), bool)  # whether it stands at an elevation of its own
        if isinstance(grid, Grid):
            self._move_to_own_surface(places, grid, x, y)
            self._stand_at(elevation, grid)

    @property
    def gridpoints(self) -> int:
        """The most that `values` reads of one field."""
        return len(self.rows) + int(self.raised.sum()) * (2 * _AROUND + 1) ** 2

    def values(self, element: Element, read: Reader) -> NDArray[np.float64]:
        """The element at each site, along the last axis. For an array, `read` is `__getitem__`."""
        usual = _usual_lapse(element) if self.raised.any() else None
        where = self.rows, self.columns
        if usual is not None:
            where = np.append(self.rows, self._around[0]), np.append(self.columns, self._around[1])
        values, around = np.split(read(where).astype(float), [len(self.rows)], axis=-1)
        own = values[..., self.raised]
        if usual is not None:
            around = around.reshape(*own.shape, -1) - own[..., None]
            unusual = (np.nan_to_num(around - usual * self._relief_km) * self._weights).sum(axis=-1)
            # Among the heights around, a site is also among their values: on a steep coast the
            # slopes' warm belt would otherwise make the shore colder than anything near it.
            ends = np.fmin.reduce(around, axis=-1), np.fmax.reduce(around, axis=-1)
            change = ((usual + unusual) * self._rise_within_km).clip(*ends)
            change += usual * (self._rise_km - self._rise_within_km)
            values[..., self.raised] = element.clip(own + change)
        elif self.raised.any() and element.hydrostatic:
            values[..., self.raised] = own * self._thinning
        return np.where(self.on_grid, values, np.nan)

    def _move_to_own_surface(
        self, places: pd.DataFrame, grid: Grid, x: NDArray, y: NDArray
    ) -> None:
        said = places.reindex(columns=["surface", "network"])
        said_land = said["surface"].isin([Surface.LAND, Surface.SHORE]).to_numpy()
        marine = said["network"].isin(MARINE_NETWORKS).to_numpy()
        said_water = (said["surface"] == Surface.WATER).to_numpy() | (marine & ~said_land)
        is_water = grid.surface[self.rows, self.columns] != LAND
        for site in np.flatnonzero(self.on_grid & (is_water != said_water)):
            km = _SEARCH_KM if said_land[site] or said_water[site] else AGROUND_KM
            reach = max(km / grid.spacing_km, 1.0)
            rows, columns = _square(self.rows[site], self.columns[site], int(reach) + 1, grid)
            distance = np.hypot(columns - x[site], rows - y[site])
            distance[(grid.surface[rows, columns] != LAND) != said_water[site]] = np.inf
            if distance[nearest := distance.argmin()] <= reach:
                self.rows[site], self.columns[site] = rows[nearest], columns[nearest]

    def _stand_at(self, elevation: NDArray, grid: Grid) -> None:
        """Work out how the field's change with height around each site follows from its values."""
        self.height_m = grid.terrain[self.rows, self.columns].astype(float)
        ashore = self.on_grid & (grid.surface[self.rows, self.columns] == LAND)
        self.raised = raised = ashore & np.isfinite(elevation)
        own = self.rows[raised][:, None], self.columns[raised][:, None]
        self._around = rows, columns = _square(*own, _AROUND, grid)
        land = grid.surface[rows, columns] == LAND
        self._relief_km = (grid.terrain[rows, columns] - grid.terrain[own]) * land / 1000

        # A ridge regression on height and position, so that a front is not taken for a lapse rate.
        north, east = (rows - own[0]) * grid.spacing_km, (columns - own[1]) * grid.spacing_km
        terms = np.stack([self._relief_km, north, east, np.ones(land.shape)], 1) * land[:, None]
        self._weights = np.linalg.solve(terms @ terms.mT + np.diag(_DAMPING_KM2), terms)[:, 0]

        # An inversion in the valley says nothing of the air above the hills around it.
        self._rise_km = (elevation - self.height_m)[raised] / 1000
        self._rise_within_km = self._rise_km.clip(self._relief_km.min(1), self._relief_km.max(1))
        beyond_m = 1000 * (self._rise_km - self._rise_within_km)
        self.doubtful[raised] = (beyond_m < -BELOW_TERRAIN_M) | (beyond_m > ABOVE_TERRAIN_M)
        below = standard_share(self.height_m[raised])
        self.height_m[raised] = elevation[raised]
        self._thinning = standard_share(elevation[raised]) / below


def _square(row: Any, column: Any, reach: int, grid: Grid) -> tuple[NDArray, NDArray]:
    """The rows and columns of the gridpoints around, along a last axis. Those at an edge repeat."""
    north, east = np.indices((2 * reach + 1,) * 2).reshape(2, -1) - reach
    rows, columns = grid.geometry.shape
    return (row + north).clip(0, rows - 1), (column + east).clip(0, columns - 1)


def _usual_lapse(element: Element) -> float | None:
    """In the element's unit per km. None if a site takes the gridpoint's value at any height."""
    if element.cf_name not in _USUAL_LAPSE:
        return 0.0 if element.analysis == "own_smooth" and element.follows_terrain else None
    return convert(_USUAL_LAPSE[element.cf_name], "degF", element.unit, difference=True)

"""Reports as arrays on a grid: where each stands, how high, and on what."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bcdg_core.base.compiled import in_bands, kernel
from bcdg_core.base.derived import sun_height
from bcdg_core.base.elements import ELEMENTS, Element
from bcdg_core.base.reports import ELEVATIONS_M, MARINE_NETWORKS, Surface
from bcdg_core.grids import INLAND_WATER, LAND, OCEAN, Grid
from bcdg_core.grids.landscape import whole_of
from bcdg_core.grids.neighbours import by_station_set
from bcdg_core.grids.sites import ABOVE_TERRAIN_M, AGROUND_KM, BELOW_TERRAIN_M

MARGIN_KM = 300.0  # stations this far beyond the grid's edge still count
FULL_WEIGHT = 0.5  # a report of less weight is not taken at its word
_WEATHER = {
    "wind": "wind_speed",
    "ceiling": "ceiling",
    "visibility": "visibility",
    "rain": "precip01",
}


@dataclass(frozen=True)
class Sites:
    """Places on a grid. Positions are in gridlengths."""

    x: NDArray
    y: NDArray
    height: NDArray  # metres
    on_land: NDArray
    on_water: NDArray  # a shoreline station is on both
    water: NDArray  # the surface code of the water nearby, or LAND if there is none

    def __len__(self) -> int:
        return len(self.x)

    def __getitem__(self, which: NDArray) -> Self:
        rows = np.flatnonzero(which) if np.asarray(which).dtype == bool else which
        return type(self)(*[column.take(rows, axis=0) for column in vars(self).values()])

    @property
    def surface(self) -> NDArray:
        """The surface code of the gridpoints that stand for each station."""
        return np.where(self.on_land, LAND, self.water).astype(np.uint8)


@dataclass(frozen=True)
class Stations(Sites):
    """One entry for each report."""

    value: NDArray
    weight: NDArray
    trusted: NDArray
    given_vce: NDArray  # per metre; NaN where the data must tell
    local: NDArray  # known to be true of its own site only
    detail: NDArray  # the share of what the regional fit misses that is drawn around its site
    weather: NDArray  # a record of `_WEATHER`: what else the report tells, or NaN
    sun: NDArray  # the sine of its height; 0 if it is down or the time is unknown


class Numbers:
    """A table's optional columns as arrays. Each is fetched once, which pandas is slow to do."""

    def __init__(self, table: pd.DataFrame) -> None:
        self.table, self._names = table, set(table.columns.tolist())
        self._fetched: dict[str, NDArray] = {}

    def __call__(self, column: str, default: float = np.nan) -> NDArray:
        """The column, with the default wherever it has no value."""
        if column not in self._names:
            return np.full(len(self.table), default)
        if column not in self._fetched:
            self._fetched[column] = self.table[column].to_numpy(dtype=float, na_value=np.nan)
        values = self._fetched[column]
        return values if np.isnan(default) else np.where(np.isnan(values), default, values)


def locate(points: pd.DataFrame, element: Element, grid: Grid, shoreline_km: float) -> Stations:
    number = Numbers(points)
    weather = np.empty(len(points), [(name, float) for name in _WEATHER])
    for name, told in _WEATHER.items():
        weather[name] = number(ELEMENTS[told].column)
    sun: NDArray = np.zeros(len(points))
    if "time" in points and "undated" not in points and pd.notna(time := points["time"].max()):
        sun = sun_height(number("lat"), number("lon"), time, element)
    return Stations(
        **vars(_sites(grid, number, shoreline_km)),
        value=number(element.column).copy(),
        weight=number("weight", 1.0) * number(f"{element.name}_weight", 1.0),
        trusted=number("trusted", 0.0) > 0,
        given_vce=number(f"{element.name}_vce"),
        local=np.zeros(len(points), bool),
        detail=number(f"{element.name}_detail", 0.0),
        weather=weather,
        sun=sun,
    )


def is_near(grid: Grid, x: NDArray, y: NDArray) -> NDArray[np.bool_]:
    return _beyond(grid, x, y) < MARGIN_KM / grid.spacing_km


def sites_on(grid: Grid, places: pd.DataFrame, shoreline_km: float) -> Sites:
    return _sites(grid, Numbers(places), shoreline_km)


def _sites(grid: Grid, number: Numbers, shoreline_km: float) -> Sites:
    lat, lon, elevation = number("lat"), number("lon"), number("elevation_m")
    x, y = grid.geometry.position(lat, np.where(lon > 180, lon - 360, lon))
    (whole, west, south), near = whole_of(grid), is_near(grid, x, y)
    on_grid = near & (_beyond(whole, x + west, y + south) <= 0.5)

    at = np.where(near, x, 0.0) + west, np.where(near, y, 0.0) + south
    radius = max(shoreline_km / grid.spacing_km, 1.5)
    terrain, lowest, highest, to_land, water = _surveyed(whole, *at, radius)
    plausible = np.where(
        on_grid,
        (elevation > lowest - BELOW_TERRAIN_M) & (elevation < highest + ABOVE_TERRAIN_M),
        (elevation > ELEVATIONS_M[0]) & (elevation < ELEVATIONS_M[1]),
    )
    afloat = on_grid & (to_land > max(AGROUND_KM / grid.spacing_km, 1.0))
    on_land, on_water = _surfaces_served(number.table, afloat, wet=water != LAND)
    return Sites(x, y, np.where(plausible, elevation, terrain), on_land, on_water, water)


def _beyond(grid: Grid, x: NDArray, y: NDArray) -> NDArray:
    """The gridlengths by which each position lies off the grid."""
    rows, columns = grid.geometry.shape
    return np.maximum.reduce([-x, x - (columns - 1), -y, y - (rows - 1)])


def _surfaces_served(
    points: pd.DataFrame, afloat: NDArray, wet: NDArray
) -> tuple[NDArray, NDArray]:
    """Whether each station serves the land, and whether the water. Its source knows best."""
    said_land, said_water, said_shore = _labelled(
        points, "surface", (Surface.LAND, Surface.WATER, Surface.SHORE)
    )
    marine = _labelled(points, "network", MARINE_NETWORKS).any(axis=0)
    on_water = wet & ~said_land & (said_water | said_shore | marine | afloat)
    return ~on_water | said_shore | ~(said_water | afloat), on_water


def _labelled(points: pd.DataFrame, column: str, labels: tuple[str, ...]) -> NDArray:
    """[label, point]. Comparing the few distinct texts is quicker than comparing them all."""
    if column not in points:
        return np.zeros((len(labels), len(points)), bool)
    codes, texts = pd.factorize(points[column].to_numpy(object))
    return np.array([[*(text == label for text in texts), False] for label in labels])[:, codes]


@by_station_set
def _surveyed(grid: Grid, x: NDArray, y: NDArray, radius: float) -> NDArray:
    """At each position: the terrain, its range nearby, the distance to land, the nearest water."""
    rows, columns = grid.geometry.shape
    x, y = x.clip(0, columns - 1), y.clip(0, rows - 1)
    survey = np.empty((5, len(x)))

    def look(start: int, stop: int) -> None:
        _survey_ground(grid.terrain, x, y, survey[:3], start, stop)
        _survey_water(grid.surface, x, y, radius, survey[3:], start, stop)

    in_bands(look, len(x), 1024)
    return survey


@kernel
def _survey_ground(
    terrain: NDArray, x: NDArray, y: NDArray, survey: NDArray, start: int, stop: int
) -> None:
    rows, columns = terrain.shape
    for n in range(start, stop):
        ground, lowest, highest = 0.0, np.inf, -np.inf
        for row in range(max(int(y[n]) - 1, 0), min(int(y[n]) + 3, rows)):
            for column in range(max(int(x[n]) - 1, 0), min(int(x[n]) + 3, columns)):
                height = terrain[row, column]
                ground += max(1 - abs(column - x[n]), 0.0) * max(1 - abs(row - y[n]), 0.0) * height
                lowest, highest = min(lowest, height), max(highest, height)
        survey[0, n], survey[1, n], survey[2, n] = ground, lowest, highest


@kernel
def _survey_water(
    surface: NDArray, x: NDArray, y: NDArray, radius: float, survey: NDArray, start: int, stop: int
) -> None:
    reach = int(radius + 1)
    for n in range(start, stop):
        south, west = max(int(y[n]) - reach + 1, 0), max(int(x[n]) - reach + 1, 0)
        window = surface[south : int(y[n]) + reach + 1, west : int(x[n]) + reach + 1]
        wet = 0
        for j in range(window.shape[0]):
            for i in range(window.shape[1]):
                wet += window[j, i] != LAND
        to_land, to_water, water = np.inf if wet else 0.0, radius**2, LAND
        for j in range(window.shape[0] if wet else 0):
            for i in range(window.shape[1]):
                square = (west + i - x[n]) ** 2 + (south + j - y[n]) ** 2
                if window[j, i] == LAND:
                    to_land = min(to_land, square)
                elif square < to_water:
                    to_water, water = square, OCEAN if window[j, i] == OCEAN else INLAND_WATER
        survey[0, n], survey[1, n] = np.sqrt(to_land), water

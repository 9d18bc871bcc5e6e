"""Land, ocean and inland water: which stations correct which gridpoints."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import ndimage
from scipy.spatial import KDTree

from bcdg_core.analysis.preset import AnalysisSettings
from bcdg_core.analysis.stations import Sites, Stations
from bcdg_core.grids import INLAND_WATER, LAND, OCEAN, Grid
from bcdg_core.grids.neighbours import once_per_grid

SURFACE_NAMES = {LAND: "land", OCEAN: "ocean", INLAND_WATER: "inland_water"}
_LAKE_SEARCH_KM = 15.0
_COASTAL_KM = 40.0  # a marine station this close to a land station tells of the coast
_TELLING_WIND_KT, _LEAST_WEIGHT = 25.0, 0.05
# The wind over water against that at the coast: as a rule, at the least and at the most.
_USUAL_RATIO, _RATIOS = 1.2, (1.0, 1.5)
_USUAL_RATIO_KT = 30.0  # the rule counts as much as one pair of stations in such a wind


@dataclass(frozen=True)
class Layer:
    """A part of the grid that is analysed on its own."""

    surface: int
    mask: NDArray[np.bool_]
    members: NDArray  # indices of its stations
    reach: float  # gridlengths
    shorter_reach: tuple[NDArray[np.bool_], float] | None = None  # on a part of the mask
    coupling: float | None = None  # the water's values over the land's, if each feels the other

    @property
    def is_land(self) -> bool:
        return self.surface == LAND

    def across_the_coast(self, stations: Stations) -> NDArray[np.bool_]:
        """Which of its stations belong across the coast, and are only felt here."""
        at_home = stations.on_land if self.is_land else stations.on_water
        return ~at_home & (self.coupling is not None)

    def felt(self, stations: Stations, gap: float) -> Stations:
        """Its stations, with the values from across the coast as they would be on this side.

        A light wind ashore is the site's own and says little of the water's, so it counts in full
        only where no marine report is within `gap` gridlengths.
        """
        if self.coupling is None:
            return stations
        across = self.across_the_coast(stations)
        if self.is_land:
            return replace(stations, value=stations.value / self.coupling**across)
        telling = np.nan_to_num(stations.weather["wind"] / _TELLING_WIND_KT) ** 2
        outvoted = across & (_gaps(stations, ~across) <= gap)
        weight = stations.weight * np.where(outvoted, telling.clip(_LEAST_WEIGHT, 1), 1)
        return replace(stations, value=stations.value * self.coupling**across, weight=weight)


def divide(stations: Stations, grid: Grid, settings: AnalysisSettings) -> list[Layer]:
    """The layers that have stations.

    A lake without a report goes with the land around it. So does an ocean without even a shoreline
    station. On other water, shoreline stations stand in wherever marine reports are far away.
    """
    land_reach = settings.reach_km / grid.spacing_km
    water_reach = settings.water_reach_km / grid.spacing_km
    if settings.surfaces == "together":
        everywhere, land = (_masks(grid, apart, frozenset())[LAND] for apart in (False, True))
        everyone = np.arange(len(stations))
        return [Layer(LAND, everywhere, everyone, water_reach, (land, land_reach))]

    ocean = _with_shoreline(stations, OCEAN, grid, settings)
    lakes = _with_shoreline(stations, INLAND_WATER, grid, settings)
    reported_lakes = _lakes_at(stations[lakes & stations.on_water], grid)
    if not reported_lakes:
        lakes[:] = False
    masks = _masks(grid, bool(ocean.any()), reported_lakes)

    land, coupling = stations.on_land, None
    if settings.surfaces == "coupled":
        coastal, coupling = _coupling(stations, grid)
        land, ocean = land | coastal, stations.water == OCEAN
        lakes = (stations.water == INLAND_WATER) & bool(reported_lakes)
    parts = (
        (LAND, land, land_reach),
        (OCEAN, ocean, water_reach),
        (INLAND_WATER, lakes, water_reach),
    )
    return [
        Layer(surface, masks[surface], np.flatnonzero(members), reach, coupling=coupling)
        for surface, members, reach in parts
        if members.any()
    ]


def _coupling(stations: Stations, grid: Grid) -> tuple[NDArray, float]:
    """The marine stations near the coast, and their values over the nearest land station's.

    The ratio is a regression through zero, which the strong winds decide.
    """
    afloat, ashore = np.flatnonzero(~stations.on_land), np.flatnonzero(~stations.on_water)
    ashore = ashore[stations.water[ashore] != LAND]
    coastal = np.zeros(len(stations), bool)
    if not (len(afloat) and len(ashore)):
        return coastal, _USUAL_RATIO
    places = np.column_stack([stations.x, stations.y])
    gap, nearest = KDTree(places[ashore]).query(places[afloat])
    close = gap * grid.spacing_km < _COASTAL_KM
    coastal[afloat[close]] = True
    water, land = stations[afloat[close]], stations[ashore[nearest[close]]]
    weighted, rule = land.weight * land.value, _USUAL_RATIO_KT**2
    ratio = ((weighted * water.value).sum() + rule * _USUAL_RATIO) / (
        (weighted * land.value).sum() + rule
    )
    return coastal, float(np.clip(ratio, *_RATIOS))


def _with_shoreline(
    stations: Stations, water: int, grid: Grid, settings: AnalysisSettings
) -> NDArray:
    beside = stations.water == water
    marine, ashore = beside & stations.on_water, beside & ~stations.on_water
    ashore[beside] &= (
        _gaps(stations[beside], marine[beside]) * grid.spacing_km > settings.marine_gap_km
    )
    return marine | ashore


def _gaps(stations: Stations, marine: NDArray) -> NDArray:
    """The gridlengths from each station to the nearest marine one; infinite if there is none."""
    if not marine.any():
        return np.full(len(stations), np.inf)
    places = np.column_stack([stations.x, stations.y])
    return KDTree(places[marine]).query(places)[0]


def _lakes_at(stations: Stations, grid: Grid) -> frozenset[int]:
    """The numbers of the lakes that these stations are on or beside."""
    rows, columns = grid.geometry.shape
    search = max(2, round(_LAKE_SEARCH_KM / grid.spacing_km))
    found: set[int] = set()
    for x, y in zip(stations.x.clip(0, columns - 1), stations.y.clip(0, rows - 1), strict=True):
        south, west = max(round(y) - search, 0), max(round(x) - search, 0)
        window = _lake_numbers(grid)[south : round(y) + search + 1, west : round(x) + search + 1]
        j, i = np.nonzero(window)
        if len(j):
            nearest = np.argmin(np.hypot(i + west - x, j + south - y))
            found.add(int(window[j[nearest], i[nearest]]))
    return frozenset(found)


@once_per_grid
def _lake_numbers(grid: Grid) -> NDArray:
    return ndimage.label(grid.surface == INLAND_WATER, np.ones((3, 3)))[0]


@once_per_grid
def _lake_points(grid: Grid) -> NDArray:
    return np.flatnonzero(grid.surface == INLAND_WATER)


@once_per_grid
def _masks(grid: Grid, ocean_apart: bool, lakes_apart: frozenset[int]) -> dict[int, NDArray]:
    lakes = np.zeros(grid.geometry.shape, bool)
    ocean = grid.surface == OCEAN if ocean_apart else lakes.copy()
    if lakes_apart:
        points = _lake_points(grid)
        lakes.put(points, np.isin(_lake_numbers(grid).take(points), list(lakes_apart)))
    return {LAND: ~(ocean | lakes), OCEAN: ocean, INLAND_WATER: lakes}


def surface_names(sites: Sites) -> NDArray:
    names = np.full(len(sites), "shore", dtype=object)
    for code, name in SURFACE_NAMES.items():
        names[(sites.surface == code) & (sites.on_land != sites.on_water)] = name
    return names


def on_water(stations: pd.DataFrame) -> NDArray[np.bool_]:
    return stations["surface"].isin(["ocean", "inland_water"]).to_numpy()

"""Departures: each report against what the reference stations give at its place without it.

No grid is painted. The slopes of the landscape come from the reference stations as in the analysis,
and what is left of their values is averaged by distance. At withheld airports that is as accurate
as the analysis itself, and it leaves each station out at no cost.
"""

from dataclasses import dataclass, fields, replace
from datetime import datetime
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bcdg_core.analysis import analysis_settings
from bcdg_core.analysis.background import Background, NoBackground
from bcdg_core.analysis.background.trust import Misses, best_share
from bcdg_core.analysis.buddies import Buddies
from bcdg_core.analysis.lattice.slopes import fit_slopes
from bcdg_core.analysis.stations import Stations, locate
from bcdg_core.base.elements import ELEMENTS, Element
from bcdg_core.grids import Grid
from bcdg_core.grids.landscape import ROUGHNESS, TERMS, terms_at
from bcdg_core.grids.neighbours import by_station_set, nearest

# Thermometers err by an offset, and anemometers by a factor.
BY_OFFSET = (ELEMENTS["temp"], ELEMENTS["dewpoint"])
BY_FACTOR = (ELEMENTS["wind_speed"], ELEMENTS["wind_gust"])
CALIBRATED = BY_OFFSET + BY_FACTOR

FEWEST_WITNESSES = 3
_NEIGHBOURS = 10
_SOFTENING_KM = 20.0
_REACH_KM = 450.0
_SHORELINE_KM = 12.0
_ROBUST_ROUNDS = 2
_OUTLIER_SCATTERS = 5.0  # a witness this far from its own neighbours counts half
_SHORE = TERMS.index("shore")


@dataclass(frozen=True)
class Siting:
    """Where the rows of a table stand, and in what landscape."""

    grid: Grid
    stations: Stations
    terms: NDArray

    @classmethod
    def of(cls, table: pd.DataFrame, grid: Grid) -> Self:
        places = table.filter(["lat", "lon", "elevation_m", "network", "surface"])
        stations = locate(places, ELEMENTS["temp"], grid, _SHORELINE_KM)[0]
        return cls(grid, stations, terms_at(grid, stations.x, stations.y, stations.height))

    def __len__(self) -> int:
        return len(self.stations)

    def __getitem__(self, which: NDArray) -> Self:
        return type(self)(self.grid, self.stations[which], self.terms[which])

    def modelled(self, element: Element, time: datetime, background: Background) -> NDArray | None:
        """The model at each site, if it has the element for that time."""
        try:
            field = background.guess(element, time, self.grid).field
        except NoBackground:
            return None
        at = self.stations
        return field.at(*self.grid.geometry.place(at.x, at.y), at.on_land, at.height)

    def neighbours(self, among: NDArray, of: NDArray, count: int) -> tuple[NDArray, NDArray]:
        """Kilometres to, and rows of, the nearest others `among` some rows: [of, rank]."""
        distance, rows = _nearest_others(self.stations.x, self.stations.y, among, of, count)
        return distance * self.grid.spacing_km, rows


@dataclass(frozen=True)
class Comparison:
    """One element's reports beside what their witnesses give. NaN where there is no telling."""

    value: NDArray
    expected: NDArray
    difficulty: NDArray  # how many times as unsure `expected` is as beside a witness on a plain
    witness: NDArray  # the row of the nearest one

    @property
    def departure(self) -> NDArray:
        return self.value - self.expected

    def __getitem__(self, which: NDArray) -> Self:
        return type(self)(*(getattr(self, field.name)[which] for field in fields(self)))


def has_reference(values: NDArray, reference: NDArray, sites: Siting) -> bool:
    """Whether enough reference stations have a value to set a standard for the land."""
    return bool((reference & sites.stations.on_land & ~np.isnan(values)).sum() >= FEWEST_WITNESSES)


def compare(
    element: Element,
    values: NDArray,
    witnesses: NDArray,
    sites: Siting,
    modelled: NDArray | None = None,
) -> Comparison:
    """What the `witnesses` give at every site, land from land and water from water.

    With a model's values at the sites, a ridge or a hollow that the model knows is no departure.
    """
    expected, difficulty = np.full((2, len(sites)), np.nan)
    nearest_witness = np.zeros(len(sites), np.intp)
    stations, witnesses = sites.stations, witnesses & ~np.isnan(values)
    # A station on the shore serves both, and the land has the last word on it.
    for ashore, serving in ((False, stations.on_water), (True, stations.on_land)):
        among = np.flatnonzero(witnesses & serving)
        if len(among) < FEWEST_WITNESSES:
            continue
        of = np.flatnonzero(serving)
        landscape = _landscape(element, values, among, sites) if ashore else np.zeros(len(sites))
        level = values - landscape
        distance, others = sites.neighbours(among, of, _NEIGHBOURS)
        difficulty[of] = _difficulty(sites, of, distance, others)
        own = witnesses[of]
        credibility = _credibility(level, among, difficulty[among], distance[own], others[own])
        given = _mean_around(level, credibility, distance, others) + landscape[of]
        if modelled is not None:
            guided = _mean_around(values - modelled, credibility, distance, others) + modelled[of]
            given = _mixed(given, guided, values[of], own, distance[:, 0])
        expected[of] = np.where(distance[:, 0] < _REACH_KM, given, np.nan)
        nearest_witness[of] = others[:, 0]
    return Comparison(values, element.clip(expected), difficulty, nearest_witness)


def _mixed(
    alone: NDArray, guided: NDArray, values: NDArray, witnesses: NDArray, nearest_km: NDArray
) -> NDArray:
    """With as much of the model as suits the witnesses, each of which was left out of its own."""
    judges = witnesses & ~np.isnan(guided)
    if judges.sum() < FEWEST_WITNESSES:
        return alone
    misses = Misses((values - alone)[judges], (values - guided)[judges], nearest_km[judges])
    trust = np.clip(best_share(np.ones(judges.sum()), misses), 0, 1)
    return alone + trust * np.nan_to_num(guided - alone)


def _landscape(element: Element, values: NDArray, among: NDArray, sites: Siting) -> NDArray:
    """The part of each site's value that its height, valley and coast explain."""
    # Whatever the run's preset, so that departures depend on the input alone.
    settings = analysis_settings(element).lattice
    stations, terms = replace(sites.stations[among], value=values[among]), sites.terms[among]
    buddies = Buddies.of(stations, settings, sites.grid.spacing_km)
    slopes = fit_slopes(buddies, terms, settings.rough_weight ** terms[:, ROUGHNESS], sites.grid)
    return np.einsum("nk,nk->n", slopes.at(sites.stations.x, sites.stations.y), sites.terms)


def _credibility(
    level: NDArray, among: NDArray, difficulty: NDArray, distance: NDArray, others: NDArray
) -> NDArray:
    """Near 0 for a witness with a gross error, which would make all around it look wrong."""
    credibility = np.ones(len(level))
    for _ in range(_ROBUST_ROUNDS):
        miss = np.abs(level[among] - _mean_around(level, credibility, distance, others))
        scatter = max(1.48 * np.median(miss), 0.5) * difficulty
        credibility[among] = 1 / (1 + (miss / (_OUTLIER_SCATTERS * scatter)) ** 4)
    return credibility


def _mean_around(level: NDArray, weight: NDArray, distance: NDArray, others: NDArray) -> NDArray:
    shares = weight[others] / (distance + _SOFTENING_KM) ** 2
    return np.einsum("nk,nk->n", shares, level[others]) / shares.sum(axis=1)


def _difficulty(sites: Siting, of: NDArray, distance: NDArray, others: NDArray) -> NDArray:
    """Real differences from a witness grow with rough ground, a coast, height and distance."""
    height, terms = sites.stations.height, sites.terms
    climb_km = np.abs(height[of] - height[others[:, 0]]) / 1000
    ground = 4 * terms[of, ROUGHNESS].clip(0) + terms[of, _SHORE]
    return 1 + ground + 5 * climb_km + distance[:, 0] / 150


@by_station_set
def _nearest_others(
    x: NDArray, y: NDArray, among: NDArray, of: NDArray, count: int
) -> tuple[NDArray, NDArray]:
    distance, index = nearest(x[among], y[among], count + 1, np.column_stack([x[of], y[of]]))
    rows = among[index]
    # Leave out the station itself or, if it is not in its list, the farthest.
    spare = rows == of[:, None]
    spare[:, -1] = ~spare[:, :-1].any(axis=1)
    return distance[~spare].reshape(len(of), -1), rows[~spare].reshape(len(of), -1)


def robust_scatter(values: NDArray) -> float:
    """A standard deviation about zero that gross errors do not change."""
    return 1.48 * float(np.median(np.abs(values))) if len(values) else np.nan

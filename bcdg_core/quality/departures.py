"""The one departure: each report against what the reference stations give at its place without it.

No grid is made. The slopes of the landscape come from the reference stations as in the analysis,
and what is left of their values is averaged by distance. At withheld airports that is as accurate
as the analysis itself, and it leaves each station out at no cost.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from bcdg_core.analysis import AnalysisSettings
from bcdg_core.analysis.background.trust import best_share
from bcdg_core.analysis.buddies import NEIGHBOURS, Buddies
from bcdg_core.analysis.lattice.slopes import fit_slopes
from bcdg_core.analysis.stations import Stations
from bcdg_core.base.elements import ELEMENTS
from bcdg_core.grids import Grid
from bcdg_core.grids.landscape import ROUGHNESS, TERMS, terms_at
from bcdg_core.grids.neighbours import by_station_set, closest_stations, nearest

# Thermometers err by an offset, and anemometers by a factor.
BY_OFFSET = (ELEMENTS["temp"], ELEMENTS["dewpoint"])
BY_FACTOR = (ELEMENTS["wind_speed"], ELEMENTS["wind_gust"])
CALIBRATED = BY_OFFSET + BY_FACTOR

FEWEST_REFERENCE = 3
# Real departures have tails like Student's t with 4 degrees of freedom, and gross errors are spread
# evenly. So the odds of a gross error grow as this power of the departure.
TAIL = 5.0
CONVINCING = 2.0  # evidence, as the logarithm of a factor on those odds
_USUAL_DEPARTURES = 7.0  # the limit is at least this many times the median departure
_SOFTENING_KM = 20.0
_SHORE = TERMS.index("shore")


def gross_error(departure: NDArray, limit: NDArray, evidence: NDArray | float = 0.0) -> NDArray:
    """The probability that a report is wrong. Without evidence, it is a half at the limit."""
    odds = np.minimum(np.abs(departure) / limit, 1e6) ** TAIL * np.exp(-evidence)
    return odds / (1 + odds)


@dataclass(frozen=True)
class Comparison:
    """One element's reports beside what is expected of them. NaN where there is no telling."""

    stations: Stations
    grid: Grid
    terms: NDArray
    reference: NDArray[np.bool_]
    group: NDArray  # only stations of one group, such as land or water, stand for each other
    baseline: NDArray  # what the landscape and the model explain of a value
    expected: NDArray
    unguided: NDArray  # the same without the model
    spread: NDArray  # how many times as unsure `expected` is as beside a reference on a plain
    closest: NDArray  # the row of the closest reference station
    support: NDArray  # the sum of the reference stations' shares in `expected`
    least_limit: float  # the limit at a spread of 1

    @property
    def departure(self) -> NDArray:
        return self.stations.value - self.expected

    @property
    def limit(self) -> NDArray:
        return limit_at(self.least_limit, self.spread)

    @property
    def credibility(self) -> NDArray:
        return np.nan_to_num(_credibility(self.departure, self.limit), nan=1)

    @cached_property
    def neighbours(self) -> tuple[NDArray, NDArray]:
        """Kilometres to, and rows of, the closest others of any network: [station, rank]."""
        distance, rows = closest_stations(self.stations.x, self.stations.y, NEIGHBOURS)
        return distance * self.grid.spacing_km, rows

    def of_values(self, values: NDArray) -> Self:
        return replace(self, stations=replace(self.stations, value=values))

    def among_all(self, weight: NDArray) -> Self:
        """The other stations against each other too. They never judge a reference station."""
        if self.reference.all():
            return self
        (distance, rows), level = self.neighbours, self.stations.value - self.baseline
        counts = (self.group[rows] == self.group[:, None]) & ~self.reference[rows]
        shares = counts * (weight * self.credibility)[rows] / (distance + _SOFTENING_KM) ** 2
        gaps = np.nan_to_num(level[rows] - (self.expected - self.baseline)[:, None])
        change = ~self.reference * (shares * gaps).sum(axis=1) / (shares.sum(axis=1) + self.support)
        everyone = np.arange(len(level))
        closer = _spread(self.stations, self.terms, everyone, distance[:, 0], rows[:, 0])
        part = ~self.reference * shares.sum(axis=1) / (shares.sum(axis=1) + self.support)
        spread = self.spread - part * (self.spread - closer).clip(0)
        return replace(
            self, expected=self.expected + change, unguided=self.unguided + change, spread=spread
        )


def compare(
    stations: Stations,
    reference: NDArray[np.bool_],
    grid: Grid,
    method: AnalysisSettings,
    modelled: NDArray | None = None,
) -> Comparison:
    """What the reference gives at every station. Where there is none, they are their own.

    With a model's values at the stations, a ridge or a hollow that the model knows is no departure.
    """
    terms, values = terms_at(grid, stations.x, stations.y, stations.height), stations.value
    together = method.surfaces == "together"
    ashore, afloat = stations.on_land | together, stations.on_water & (not together)
    reference = own_reference(own_reference(reference, ashore, values), ~ashore, values)
    expected, unguided, spread, support = np.full((4, len(values)), np.nan)
    baseline, closest = np.zeros(len(values)), np.zeros(len(values), np.intp)
    least_limit = method.lattice.limit or method.lattice.scatter
    # A station on the shore serves both, and the land has the last word on it.
    for serving in (afloat, ashore):
        of, among = np.flatnonzero(serving), np.flatnonzero(serving & reference & ~np.isnan(values))
        if len(among) < FEWEST_REFERENCE:
            continue
        if serving is ashore and method.vce == "data":
            baseline = _landscape(stations, terms, among, grid, method)
        distance, rows = nearest_others(stations.x, stations.y, among, of, NEIGHBOURS)
        distance, level, own = distance * grid.spacing_km, values - baseline, np.isin(of, among)
        spread[of], closest[of] = (
            _spread(stations, terms, of, distance[:, 0], rows[:, 0]),
            rows[:, 0],
        )

        # Against the median, wrong reports can neither shield each other nor accuse a sound one.
        miss = level[among] - _median(level[rows[own]])
        if serving is ashore:
            usual = np.median(np.abs(miss) / limit_at(1, spread[among]))
            least_limit = max(least_limit, _USUAL_DEPARTURES * float(usual))
        weight = np.zeros(len(values))
        weight[among] = stations.weight[among] * (
            _credibility(miss, limit_at(least_limit, spread[among])) + 1e-9
        )
        shares = weight[rows] / (distance + _SOFTENING_KM) ** 2
        support[of] = shares.sum(axis=1)
        shares /= support[of, None]
        expected[of] = unguided[of] = baseline[of] + np.einsum("nk,nk->n", shares, level[rows])
        if modelled is not None:
            known = np.nan_to_num(modelled - baseline)
            gain = known[of] - np.einsum("nk,nk->n", shares, known[rows])
            gain[np.isnan(modelled[of] + modelled[rows].sum(axis=1))] = 0
            alone = (values - expected)[among]
            trust = np.clip(best_share(weight[among], alone, alone - gain[own]), 0, 1)
            expected[of] += trust * gain
            if serving is ashore and not np.isnan(modelled[of]).any():
                baseline[of] += trust * known[of]
    found = baseline, expected, unguided, spread, closest, support, least_limit
    return Comparison(stations, grid, terms, reference, ashore, *found)


def own_reference(reference: NDArray, group: NDArray, values: NDArray) -> NDArray[np.bool_]:
    """A group with too few reference stations to set a standard sets its own."""
    return reference | group & ((reference & group & ~np.isnan(values)).sum() < FEWEST_REFERENCE)


def _landscape(
    stations: Stations, terms: NDArray, among: NDArray, grid: Grid, method: AnalysisSettings
) -> NDArray:
    """The part of each station's value that its height, valley and coast explain."""
    buddies = Buddies.of(stations[among], method.lattice, grid.spacing_km)
    weight = method.lattice.rough_weight ** terms[among, ROUGHNESS]
    slopes = fit_slopes(buddies, terms[among], weight, grid)
    return np.einsum("nk,nk->n", slopes.at(stations.x, stations.y), terms)


def _spread(
    stations: Stations, terms: NDArray, of: NDArray, distance_km: NDArray, other: NDArray
) -> NDArray:
    """Real differences between stations grow with rough ground, a coast, height and distance."""
    climb_km = np.abs(stations.height[of] - stations.height[other]) / 1000
    ground = 4 * terms[of, ROUGHNESS].clip(0) + terms[of, _SHORE]
    return 1 + ground + 5 * climb_km + distance_km / 150


def limit_at(least: float, spread: NDArray) -> NDArray:
    """Even a plain has fronts and storms, so the extremes grow more slowly than the spread."""
    return least * np.cbrt(spread)


def _credibility(departure: NDArray, limit: NDArray) -> NDArray:
    """A report speaks for others only if it would stand against convincing evidence."""
    return 1 - gross_error(departure, limit, -CONVINCING)


def _median(sets: NDArray) -> NDArray:
    """NumPy's own is slow on many small sets."""
    ranked, count = np.sort(sets, axis=1), sets.shape[1]
    return (ranked[:, (count - 1) // 2] + ranked[:, count // 2]) / 2


@by_station_set
def nearest_others(
    x: NDArray, y: NDArray, among: NDArray, of: NDArray, count: int
) -> tuple[NDArray, NDArray]:
    """Gridlengths to, and rows of, the nearest others `among` some rows: [of, rank]."""
    distance, index = nearest(x[among], y[among], count + 1, np.column_stack([x[of], y[of]]))
    rows = among[index]
    # Leave out the station itself or, if it is not in its list, the farthest.
    spare = rows == of[:, None]
    spare[:, -1] = ~spare[:, :-1].any(axis=1)
    return distance[~spare].reshape(len(of), -1), rows[~spare].reshape(len(of), -1)

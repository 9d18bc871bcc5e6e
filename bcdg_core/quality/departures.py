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

    @cached_property
    def departure(self) -> NDArray:
        return self.stations.value - self.expected

    @cached_property
    def limit(self) -> NDArray:
        return limit_at(self.least_limit, self.spread)

    @cached_property
    def credibility(self) -> NDArray:
        return np.nan_to_num(credible(self.departure, self.limit), nan=1)

    def of_values(self, values: NDArray) -> Self:
        return replace(self, stations=replace(self.stations, value=values))

    def among_all(self, weight: NDArray) -> Self:
        """The other stations against each other too. They never judge a reference station."""
        if self.reference.all():
            return self
        distance, rows = closest_stations(self.stations.x, self.stations.y, NEIGHBOURS)
        distance, level = distance * self.grid.spacing_km, self.stations.value - self.baseline
        counts = (self.group[rows] == self.group[:, None]) & ~self.reference[rows]
        shares = counts * (weight * self.credibility)[rows] / (distance + _SOFTENING_KM) ** 2
        shares *= (~self.reference / (shares.sum(axis=1) + self.support))[:, None]
        gaps = np.nan_to_num(level[rows] - (self.expected - self.baseline)[:, None])
        change = (shares * gaps).sum(axis=1)
        closer = _spread(
            self.stations, self.terms, np.arange(len(rows)), distance[:, 0], rows[:, 0]
        )
        spread = self.spread - shares.sum(axis=1) * (self.spread - closer).clip(0)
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
    for group in (ashore, ~ashore):
        if (reference & group & ~np.isnan(values)).sum() < FEWEST_REFERENCE:
            reference = reference | group
    expected, unguided, spread, support = np.full((4, len(values)), np.nan)
    baseline, closest = np.zeros(len(values)), np.zeros(len(values), np.intp)
    least_limit = method.lattice.limit or method.lattice.scatter
    # A station on the shore serves both, and the land has the last word on it.
    for serving in (afloat, ashore):
        is_source = serving & reference & ~np.isnan(values)
        of, among, own = np.flatnonzero(serving), np.flatnonzero(is_source), is_source[serving]
        if len(among) < FEWEST_REFERENCE:
            continue
        if serving is ashore and method.vce == "data":
            baseline = _landscape(stations, terms, among, grid, method)
        distance, rows = _nearest_sources(stations.x[of], stations.y[of], own)
        distance, rows, level = distance * grid.spacing_km, among[rows], values - baseline
        closest[of] = rows[:, 0]
        spread[of] = _spread(stations, terms, of, distance[:, 0], closest[of])

        # Against the median, wrong reports can neither shield each other nor accuse a sound one.
        miss = level[among] - median_of(level[rows[own]])
        if serving is ashore:
            usual = np.median(np.abs(miss) / limit_at(1, spread[among]))
            least_limit = max(least_limit, _USUAL_DEPARTURES * float(usual))
        weight = stations.weight.copy()
        weight[among] *= credible(miss, limit_at(least_limit, spread[among])) + 1e-9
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


def credible(departure: NDArray, limit: NDArray, evidence: NDArray | float = 0.0) -> NDArray:
    """A report speaks for others only if it would stand against convincing evidence."""
    return 1 - gross_error(departure, limit, evidence - CONVINCING)


def median_of(values: NDArray, axis: int = -1) -> NDArray:
    """Of the numbers along an axis. NumPy's nanmedian is slow on many small sets, and warns."""
    ordered = np.sort(np.ascontiguousarray(np.moveaxis(values, axis, -1)))
    if not ordered.shape[-1]:
        return np.full(ordered.shape[:-1], np.nan)
    count = np.count_nonzero(~np.isnan(ordered), axis=-1)
    middle = np.stack([(count - 1) // 2, count // 2], axis=-1)
    return np.take_along_axis(ordered, middle, axis=-1).mean(axis=-1, dtype=float)


@by_station_set
def _nearest_sources(x: NDArray, y: NDArray, is_source: NDArray) -> tuple[NDArray, NDArray]:
    """Gridlengths to, and numbers of, the nearest sources other than itself: [station, rank]."""
    sources = x[is_source], y[is_source]
    mutual = closest_stations(*sources, NEIGHBOURS)  # which the slopes and the analysis ask for too
    if is_source.all():
        return mutual
    rest = nearest(*sources, mutual[0].shape[1], np.column_stack([x, y])[~is_source])
    order = np.argsort(~is_source, kind="stable").argsort()
    return np.concatenate([mutual[0], rest[0]])[order], np.concatenate([mutual[1], rest[1]])[order]

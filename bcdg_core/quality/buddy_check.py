"""Each station against its closest neighbours: the evidence for slopes and for quality control.

A report that departs from its neighbours by more than a limit is suspect. It stands if it belongs
to an air mass that sound stations are in too, as at a front. Otherwise it needs evidence, of its
own or from witnesses, and the more the farther it departs.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bcdg_core.analysis.buddies import ONE_SITE_KM, Buddies
from bcdg_core.analysis.engine import Checks
from bcdg_core.analysis.lattice.fit import vce_of
from bcdg_core.analysis.lattice.slopes import fit_slopes
from bcdg_core.analysis.layers import Verdicts
from bcdg_core.analysis.preset import LatticeSettings
from bcdg_core.analysis.stations import Stations
from bcdg_core.grids import Grid
from bcdg_core.grids.landscape import ROUGHNESS, surroundings_of, terms_at
from bcdg_core.grids.neighbours import nearest
from bcdg_core.quality import two_neighbours
from bcdg_core.quality.evidence import CONVINCING, evidence

_ROUNDS = 4
_FEWEST_TO_JUDGE = 4  # with fewer stations, there is no telling which one is wrong
_SUSPECT_SCATTERS = 5.0  # where stations scatter widely, the limit grows to this many scatters
_REMOTE_KM = 120.0  # and it grows for a station whose neighbours are farther away than this
_STORM_KT = 20.0
# It shrinks for a report that another centre doubts or its own elements belie, and for one that
# they show to be a local extreme.
_STRICTER = 0.65
_AGREEMENT = 0.6  # of the limit
_CLOSEST = 4  # at a front, the two closest may well both lie on the other side
_HOPELESS = 3.0  # times the limit: no evidence is enough
_ACROSS_COAST_KM, _COMPANY_KM = 50.0, 80.0
# Points of evidence for each neighbour that agrees, and for one across the coast. Where no cause
# can be looked for, one witness must do.
_WITNESS, _SOLE_WITNESS, _ACROSS = 0.75, 2.5, 2.5
_WIDESPREAD = 2  # with this many others, an extreme is more than local


class _Departures(NamedTuple):
    """Each station's departure from its sound neighbours, and the limit beyond which it is not."""

    departure: NDArray
    limit: NDArray
    excess: NDArray  # the departure over the limit, before that is made stricter
    suspect: NDArray
    vouched: NDArray  # for, by its own evidence


class _Check(Buddies):
    def verdicts(
        self, level: NDArray, vce: NDArray, terms: NDArray, across: Stations | None
    ) -> Verdicts:
        """Which reports are rejected, and which are true of their own site only.

        `level` is each value less the landscape's part. `across` are the stations of the other
        surfaces, which can bear witness to air that has crossed the coast.
        """
        stations = self.stations
        verdicts = Verdicts(np.full(len(level), "", dtype=object), vce, stations.local.copy())
        if self.settings.limit is None or len(level) < _FEWEST_TO_JUDGE:
            return verdicts
        found = self._screen(level, vce, terms, self.settings.limit)
        rows = np.flatnonzero(found.suspect)
        if not 0 < 2 * len(rows) < len(level):  # nothing to judge, or no majority to judge by
            return verdicts

        departure, limit, excess = found.departure[rows], found.limit[rows], found.excess[rows]
        margin = np.maximum(_AGREEMENT * limit, np.abs(departure) / 3)
        agrees = self._gaps(rows, level, vce) <= margin[:, None]
        witnesses = _count_sites(agrees[:, :_CLOSEST], self.distance_km[rows, :_CLOSEST])
        worth = _SOLE_WITNESS if self.settings.extremes == "unknown" else _WITNESS
        points = self._evidence(rows, terms, departure) + worth * witnesses
        if across is not None and len(across):
            points += _ACROSS * self._seen_across(rows, across, _AGREEMENT * limit)

        convincing = (points >= CONVINCING + (excess - 1) / 2) & (excess < _HOPELESS)
        convincing |= found.vouched[rows] & (excess <= 1)
        kept = convincing | stations.trusted[rows] | stations.local[rows]
        company = np.maximum(witnesses, self._company(rows, kept * np.sign(departure)))
        verdicts.local[rows] |= kept & (company < _WIDESPREAD)
        verdicts.reasons[rows[~kept]] = list(
            map(_reason, departure[~kept], limit[~kept], excess[~kept])
        )
        return verdicts

    def _screen(self, level: NDArray, vce: NDArray, terms: NDArray, least: float) -> _Departures:
        """Find the suspects, without letting them shield each other or accuse their neighbours.

        All that depart from their neighbours' median are set aside at first. Those that prove
        close to sound stations come back, and may bring back others in turn.
        """
        stations = self.stations
        # Cold pools and downslope winds make true departures larger in the mountains.
        allowance = least * (1 + terms[:, ROUGHNESS].clip(0, 1))
        allowance *= np.sqrt(np.maximum(self.distance_km[:, 1] / _REMOTE_KM, 1))
        allowance *= np.where(
            stations.on_land & stations.on_water, two_neighbours.SHORE_ALLOWANCE, 1
        )
        if self.settings.extremes == "wind":  # and so does a storm
            around = _neighbour_medians(np.abs(stations.weather["reported"]), self.others)
            allowance *= np.maximum(around / _STORM_KT, 1)
        allowance[stations.cleared] = np.inf
        from_median = level - _neighbour_medians(level, self.others)
        suspect = np.abs(from_median) > _STRICTER * allowance
        rows = np.flatnonzero(suspect)
        points = np.zeros(len(level))
        if len(rows):
            points[rows] = self._evidence(rows, terms, from_median[rows])
        strict = stations.doubted | (np.abs(points) >= CONVINCING)

        for _ in range(_ROUNDS):
            departure = self.departure(level, stations.weight * ~suspect)
            limit = np.maximum(allowance, _SUSPECT_SCATTERS * self.scatter(departure * ~suspect))
            excess = np.abs(departure) / limit
            limit[strict] *= _STRICTER
            beyond = np.abs(departure) > limit
            rows = np.flatnonzero(beyond & (excess < _HOPELESS))
            sound = ~(beyond | suspect)[self.others[rows]]
            supports = sound & (self._gaps(rows, level, vce) <= _AGREEMENT * limit[rows, None])
            beyond[rows] = ~supports[:, :_CLOSEST].any(axis=1)
            if np.array_equal(beyond, suspect):
                break
            suspect = beyond
        return _Departures(departure, limit, excess, suspect, points >= CONVINCING)

    def _gaps(self, rows: NDArray, level: NDArray, vce: NDArray) -> NDArray:
        """[row, rank]: how far each neighbour differs, once landscape or height is allowed for."""
        own, others, stations = rows[:, None], self.others[rows], self.stations
        rise = stations.height[own] - stations.height[others]
        moved = stations.value[others] + rise * (vce[own] + vce[others]) / 2
        return np.minimum(np.abs(level[own] - level[others]), np.abs(stations.value[own] - moved))

    def _company(self, rows: NDArray, direction: NDArray) -> NDArray:
        """How many of these suspects depart the same way near each, as in a storm they do."""
        directions = np.zeros(len(self.stations))
        directions[rows] = direction
        alike = directions[self.others[rows]] == direction[:, None]
        return _count_sites(alike & (self.distance_km[rows] < _COMPANY_KM), self.distance_km[rows])

    def _evidence(self, rows: NDArray, terms: NDArray, departure: NDArray) -> NDArray:
        around = self.stations.weather["depression"][self.others[rows]]
        known = np.isfinite(around).sum(axis=1)
        usual = np.nansum(around, axis=1) / np.where(known, known, np.nan)
        site = surroundings_of(terms[rows])._replace(depression=usual)
        return evidence(self.stations[rows], site, departure, self.settings.extremes)

    def _seen_across(self, rows: NDArray, across: Stations, margin: NDArray) -> NDArray:
        """Whether a station nearby on another surface reports much the same."""
        own = self.stations[rows]
        distance, others = nearest(across.x, across.y, _CLOSEST, np.column_stack([own.x, own.y]))
        distance_km = distance * self.spacing_km
        agrees = np.abs(across.value[others] - own.value[:, None]) <= margin[:, None]
        return _count_sites(agrees & (distance_km < _ACROSS_COAST_KM), distance_km) > 0


def check_layer(
    stations: Stations, grid: Grid, settings: LatticeSettings, across: Stations | None
) -> Verdicts:
    terms = terms_at(grid, stations.x, stations.y, stations.height)
    buddies = _Check.of(stations, settings, grid.spacing_km)
    weight = stations.weight * settings.rough_weight ** terms[:, ROUGHNESS]
    slopes = fit_slopes(buddies, terms, weight, grid).at(stations.x, stations.y)
    level = stations.value - np.einsum("nk,nk->n", slopes, terms)
    return buddies.verdicts(level, vce_of(slopes), terms, across)


def vouches(
    stations: Stations, terms: NDArray, residual: NDArray, settings: LatticeSettings
) -> NDArray:
    return evidence(stations, surroundings_of(terms), residual, settings.extremes) >= CONVINCING


CHECKS = Checks(check_layer, vouches, two_neighbours.check)


def _count_sites(chosen: NDArray, distance_km: NDArray) -> NDArray:
    """How many chosen neighbours stand apart from the station. They come in order of distance,
    and of two that are all but equally far, the second may be the first under another name."""
    last = np.maximum.accumulate(np.where(chosen, distance_km, 0), axis=1)
    twin = distance_km - np.pad(last, ((0, 0), (1, 0)))[:, :-1] < 0.1
    return (chosen & (distance_km > ONE_SITE_KM) & ~twin).sum(axis=1)


def _reason(departure: float, limit: float, excess: float) -> str:
    cause = "far too much" if excess >= _HOPELESS else "and too little speaks for it"
    return two_neighbours.rejection(departure, limit, cause)


def _neighbour_medians(values: NDArray, others: NDArray) -> NDArray:
    """NumPy's own median is slow on many small sets."""
    ranked, count = np.sort(values[others], axis=1), others.shape[1]
    return (ranked[:, (count - 1) // 2] + ranked[:, count // 2]) / 2

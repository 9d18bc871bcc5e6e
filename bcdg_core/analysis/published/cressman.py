"""Successive correction on the grid itself, as published by Glahn et al. (2009).

One pass is equation 5 and section 4.4 there. The vertical change with elevation (VCE) at each
station comes from pairs of stations.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bcdg_core.analysis.buddies import NEIGHBOURS
from bcdg_core.analysis.layers import Layer
from bcdg_core.analysis.preset import AnalysisSettings, CressmanPass
from bcdg_core.analysis.published import smooth_contours
from bcdg_core.analysis.reach import density_radii
from bcdg_core.analysis.stations import Stations
from bcdg_core.base.compiled import in_bands, inlined, kernel
from bcdg_core.grids import Grid
from bcdg_core.grids.neighbours import by_station_set, closest_stations
from bcdg_core.grids.sampling import at_stations, guess_at_stations

# From the stations, and their departures, VCE and limits in a pass: why each is left out, or None.
PassCheck = Callable[[Stations, NDArray, NDArray, NDArray], NDArray]


class Sources(NamedTuple):
    """The stations that correct the grid in one pass. Lengths are in gridlengths."""

    x: NDArray
    y: NDArray
    radius: NDArray
    weight: NDArray
    departure: NDArray  # the station's value minus the analysis there
    analysis: NDArray
    height: NDArray
    vce: NDArray
    elcorr: NDArray  # the share of the elevation term...
    fade: NDArray  # ...and the radius at which it has faded out, or 0 if it does not fade


class Averaging(NamedTuple):
    """How the stations' corrections at a gridpoint are combined.

    Type 3 would let a lone station shift its whole circle and leave an edge, so it falls back on
    type 2 where stations are fewer than `fewest` or their mean weight is below `faintest`.
    """

    type: int
    fewest: int = 0
    faintest: float = 0.0


def correct(
    values: NDArray, terrain: NDArray, mask: NDArray, sources: Sources, averaging: Averaging
) -> NDArray[np.bool_]:
    """Correct `values` in place where `mask` is set. Returns which points some station reached."""
    reached = np.zeros(values.shape, bool)
    table = np.column_stack(sources).astype(np.float32)
    in_bands(
        lambda *band: _correct(values, terrain, mask, table, averaging, reached, *band), len(values)
    )
    return reached


@kernel
def _correct(
    values: NDArray,
    terrain: NDArray,
    mask: NDArray,
    sources: NDArray,
    averaging: Averaging,
    reached: NDArray,
    start: int,
    stop: int,
) -> None:
    near = np.flatnonzero(
        (sources[:, 1] + sources[:, 2] > start) & (sources[:, 1] - sources[:, 2] < stop - 1)
    )
    sums = np.empty((4, values.shape[1]), np.float32)
    for row in range(start, stop):
        wanted = np.flatnonzero(mask[row])
        if len(wanted) == 0:
            continue
        sums[:] = 0
        for n in near:
            x, y, radius = sources[n, :3]
            dy2 = (np.float32(row) - y) ** 2
            if dy2 < radius**2:
                half = np.sqrt(radius**2 - dy2)
                west = max(int(np.floor(x - half)) + 1, wanted[0])
                east = min(int(np.ceil(x + half)), wanted[-1] + 1)
                if west < east:
                    by_distance = averaging.type != 1
                    _add(sources[n], by_distance, dy2, west, east, values[row], terrain[row], sums)
        for column in wanted:
            corrections, weights, qualities, count = sums[:, column]
            if count > 0 and weights > 0:
                thin = count < averaging.fewest or weights < averaging.faintest * qualities
                weighted_mean = averaging.type == 3 and not thin
                values[row, column] += corrections / (weights if weighted_mean else qualities)
                reached[row, column] = True


@inlined
def _add(
    source: NDArray,
    by_distance: bool,
    dy2: float,
    west: int,
    east: int,
    values: NDArray,
    terrain: NDArray,
    sums: NDArray,
) -> None:
    """Add one station's corrections along one row. The loop has no branch, so it vectorises."""
    x, _, radius, quality, departure, analysis, height, vce, elcorr, fade = source
    zero, one = np.float32(0), np.float32(1)
    here, ground = values[west:east], terrain[west:east]
    corrections, weights = sums[0, west:east], sums[1, west:east]
    qualities, counts = sums[2, west:east], sums[3, west:east]
    for i in range(len(here)):
        d2 = (np.float32(west + i) - x) ** 2 + dy2
        weight = quality * (max((radius**2 - d2) / (radius**2 + d2), zero) if by_distance else one)
        share = elcorr * (max((fade**2 - d2) / (fade**2 + d2), zero) if fade > 0 else one)
        rise = ground[i] - height
        elevation_term = share * (analysis - here[i] + vce * rise) if rise != 0 else zero
        corrections[i] += weight * (departure + elevation_term)
        weights[i] += weight
        qualities[i] += quality
        counts[i] += one


_PAIR_DISTANCE_KM = 340.0
_PAIR_RISE_M = 130.0
_MOST_PAIRS, _FEWEST_PAIRS = 50, 4
_STEEPEST = 0.1  # per metre; anything steeper is taken for a fault


def station_vce(stations: Stations, spacing_km: float, usual: float) -> NDArray:
    """The change per metre at each station; `usual` where it has too few pairs.

    Each pair is turned to point uphill. The papers print a sum of signed rises instead, which can
    cancel to nearly nothing.
    """
    partners = pair_lists(stations.x, stations.y, stations.height, _PAIR_DISTANCE_KM / spacing_km)
    rise = stations.height[partners] - stations.height[:, None]
    change = (stations.value[partners] - stations.value[:, None]) * np.sign(rise)
    enough = np.count_nonzero(rise, axis=1) >= _FEWEST_PAIRS
    vce = np.where(enough, change.sum(axis=1) / np.maximum(np.abs(rise).sum(axis=1), 1), usual)
    vce[(np.abs(vce) > _STEEPEST) | stations.on_water] = 0
    return np.where(np.isnan(stations.given_vce), vce, stations.given_vce)


@by_station_set
def pair_lists(x: NDArray, y: NDArray, height: NDArray, within: float) -> NDArray:
    """Each station's nearest partners at other heights. Spare places hold the station itself."""
    order = np.argsort(y, kind="stable")
    places = x[order], y[order], height[order]
    partners = np.empty((len(x), _MOST_PAIRS), np.int32)
    in_bands(lambda *band: _find_partners(*places, order, within, partners, *band), len(x), 256)
    return partners


@kernel
def _find_partners(
    x: NDArray,
    y: NDArray,
    height: NDArray,
    order: NDArray,
    within: float,
    partners: NDArray,
    start: int,
    stop: int,
) -> None:
    """Look both ways along stations sorted by `y`, until none can be nearer than those found."""
    squares = np.empty(_MOST_PAIRS)
    for n in range(start, stop):
        found = partners[order[n]]
        found[:], squares[:] = order[n], within**2
        for step in range(1, len(x)):
            looked = False
            for other in (n - step, n + step):
                if not 0 <= other < len(x) or (y[other] - y[n]) ** 2 >= squares[-1]:
                    continue
                looked = True
                square = (x[other] - x[n]) ** 2 + (y[other] - y[n]) ** 2
                if square < squares[-1] and abs(height[other] - height[n]) >= _PAIR_RISE_M:
                    rank = _MOST_PAIRS - 1
                    while rank > 0 and squares[rank - 1] > square:
                        squares[rank], found[rank] = squares[rank - 1], found[rank - 1]
                        rank -= 1
                    squares[rank], found[rank] = square, order[other]
            if not looked:
                break


_FIRST_FINE_PASS = 4
_SMALLEST_RADIUS = 2.0  # gridlengths


def analyze_layer(
    stations: Stations,
    layer: Layer,
    grid: Grid,
    settings: AnalysisSettings,
    guess: NDArray | None,
    check: PassCheck | None,
) -> tuple[NDArray, NDArray, NDArray]:
    """The layer's field, and for each station what the `check` found, and its VCE.

    A report that a late pass rejects has already marked the early ones, so the passes are then made
    once more without it.
    """
    passes = _Passes(stations, layer, grid, settings, guess, check)
    field, reasons, vce = passes.make()
    kept = ~reasons.astype(bool)
    if kept.any() and not kept.all():
        field, reasons[kept], vce[kept] = replace(passes, stations=stations[kept]).make()
    return field, reasons, vce


@dataclass(frozen=True)
class _Passes:
    stations: Stations
    layer: Layer
    grid: Grid
    settings: AnalysisSettings
    guess: NDArray | None
    check: PassCheck | None

    def make(self) -> tuple[NDArray, NDArray, NDArray]:
        stations, grid, mask = self.stations, self.grid, self.layer.mask
        constant = self.settings.cressman.first_guess
        if constant is None:
            constant = float(stations.value.mean())
        guess = np.float32(constant) if self.guess is None else self.guess
        field = np.where(mask, guess, np.float32(np.nan))
        vce, reasons = self._vce(), np.full(len(stations), None)
        place = stations.x, stations.y, self.layer.surface
        for number, step in enumerate(self.settings.cressman.passes, 1):
            # A station off the grid has a first guess, but no analysis for the later passes.
            if number > 1:
                analysis = at_stations(field, grid, *place)
            elif self.guess is None:
                analysis = np.full(len(stations), constant)
            else:
                analysis = guess_at_stations(self.guess, grid, *place)
            departure = stations.value - analysis
            checked = np.isfinite(departure)
            if self.check and step.limit is not None:
                found = self.check(stations, departure, vce, np.full(len(stations), step.limit))
                reasons = np.where(checked, found, reasons)
            sources = self._sources(step, departure, analysis, vce)
            sources = Sources(*(part[checked & ~reasons.astype(bool)] for part in sources))
            reached = correct(field, grid.terrain, mask, sources, self._averaging(number, step))
            if number == 1:
                self._fill_gaps(field, reached, sources)
            if step.smoothing:
                height_m = self.settings.smoothing.height_m
                field = smooth_contours(field, grid, strength=step.smoothing, height_m=height_m)
        return field, reasons, vce

    def _vce(self) -> NDArray:
        if self.settings.vce == "none" or not self.layer.is_land:
            return np.zeros(len(self.stations))
        usual = self.settings.cressman.usual_vce / 1000
        return station_vce(self.stations, self.grid.spacing_km, usual)

    def _sources(
        self, step: CressmanPass, departure: NDArray, analysis: NDArray, vce: NDArray
    ) -> Sources:
        stations, options = self.stations, self.settings.cressman
        unusual = vce * options.unusual_sign > 0
        fade = unusual * options.unusual_radius_km / self.grid.spacing_km
        elcorr = np.where((vce == 0) | (unusual & (fade == 0)), 0.0, step.elcorr)
        place = stations.x, stations.y, self._radii(step)
        return Sources(
            *place, stations.weight, departure, analysis, stations.height, vce, elcorr, fade
        )

    def _radii(self, step: CressmanPass) -> NDArray:
        stations, layer, options = self.stations, self.layer, self.settings.cressman
        first_km = options.passes[0].radius_km
        first = first_km / self.grid.spacing_km * (1 if layer.is_land else options.water_factor)
        if options.radii == "density":
            radii = density_radii(stations, layer, self.grid, options.stations_per_point, first)
        else:
            radii = np.full(len(stations), first)
        radii = radii * step.radius_km / first_km
        if step.closest is not None and len(stations) > 1:
            distance = closest_stations(stations.x, stations.y, NEIGHBOURS)[0]
            radii = np.minimum(radii, step.closest * distance[:, :2].mean(axis=1))
        return np.maximum(radii, _SMALLEST_RADIUS)

    def _averaging(self, number: int, step: CressmanPass) -> Averaging:
        if number == 1 and (self.guess is None or not self.layer.is_land):
            return Averaging(step.type)
        if number >= _FIRST_FINE_PASS and self.layer.is_land:
            return Averaging(step.type, fewest=3, faintest=0.2)
        return Averaging(step.type, fewest=2)

    def _fill_gaps(self, field: NDArray, reached: NDArray, sources: Sources) -> None:
        """Bring stations from farther away to gridpoints that the first pass left at the guess."""
        gaps = self.layer.mask & self.grid.in_domain & ~reached
        radius = sources.radius.max(initial=0.0)
        while gaps.any() and 0 < radius < self.layer.reach:
            radius = min(2 * radius, 1.01 * self.layer.reach)
            wide = sources._replace(radius=np.full(len(sources.x), radius))
            gaps &= ~correct(field, self.grid.terrain, gaps, wide, Averaging(3))

"""What speaks for or against a report that is unlike its neighbours'.

A true extreme has a cause, which shows in the station's other elements or in its site: cold air
pools in a calm, moist valley, and a gale comes with gusts or blows on a summit. Each piece of
evidence is the logarithm of a factor on the odds that the report is true, so the pieces add up.
Rough ground alone is no evidence, because the limit has allowed for it.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bcdg_core.analysis.buddies import NEIGHBOURS, ONE_SITE_KM
from bcdg_core.analysis.stations import Numbers
from bcdg_core.base.elements import ELEMENTS, Element
from bcdg_core.base.reports import EARLIER_HOURS
from bcdg_core.base.units import convert
from bcdg_core.grids.landscape import Surroundings, surroundings_of
from bcdg_core.grids.neighbours import nearest
from bcdg_core.quality.departures import (
    BY_OFFSET,
    CONVINCING,
    TAIL,
    Comparison,
    credible,
    median_of,
)

_CALM_KT, _MIXING_KT, _SQUALL_KT, _GALE_GUST_KT = 5.0, 9.0, 20.0, 40.0
_SATURATED_F, _DRY_F = 5.0, 8.0  # dew point depressions
FREEZING_F, _MILD_F = 32.0, 50.0
_STEP_F_PER_KT = 1.0  # that a change of wind explains, as it scours a cold pool or lets it back
_FROST_PER_F = 0.06  # degrees of depression that each degree of frost explains
_GUST_EVIDENCE = (1.0, 1.25, 2.0, 2.5), (0.0, 6.0, 6.0, 0.0)  # by the gust over the speed
_WIND_AT_1_HPA_KT, _WIND_EXPONENT = 6.7, 0.644  # Atkinson and Holliday's, of tropical cyclones
_MUCH = 0.6  # of a limit or a departure
_CLOSEST = 6  # at a front, the closest few may well all lie on the other side
_ALIKE_M, _ROUNDS = 150.0, 2
_AGREEING, _SOUND = 0.75, 4.0  # the evidence of a neighbour that agrees, and more if it is credible
_SHOWER_KM, _CORE = 8.0, 3.0  # a shower's radius, and its core's rain over its flank's
_PLUME = 15.0  # its core may stand out this many times as far as its flank


@dataclass(frozen=True)
class Suspects:
    """The reports that depart by enough for evidence to matter."""

    element: Element
    kind: str  # of the weather whose causes are looked for
    comparison: Comparison
    points: pd.DataFrame  # a row for each station of the comparison
    rows: NDArray
    departure: NDArray
    limit: NDArray
    weight: NDArray  # that their providers deserve

    @cached_property
    def _number(self) -> Numbers:
        return Numbers(self.points)

    def _column(self, name: str) -> str:
        return ELEMENTS[name].column if name else self.element.column

    def series(self, name: str = "", rows: NDArray | None = None) -> NDArray:
        """[report, hour]: an element as it was reported now, and in each of the hours before."""
        column = self._column(name)
        names = column, *(f"{column}_{hours}h" for hours in EARLIER_HOURS)
        rows = self.rows if rows is None else rows
        return np.stack([self._number(each)[rows] for each in names], axis=-1)

    def now(self, name: str = "") -> NDArray:
        return self._number(self._column(name))[self.rows]

    def around(self, name: str) -> NDArray:
        """[report, rank]: an element at the closest other stations."""
        return self._number(ELEMENTS[name].column)[self.others]

    @cached_property
    def closest(self) -> tuple[NDArray, NDArray]:
        """Kilometres to, and rows of, the closest others of any network: [report, rank]."""
        at, own = self.comparison.stations, self.rows[:, None]
        distance, rows = nearest(at.x, at.y, NEIGHBOURS + 1, np.hstack([at.x[own], at.y[own]]))
        rows = np.where(rows == own, rows[:, :1], rows)  # another may stand at the very same place
        return distance[:, 1:] * self.comparison.grid.spacing_km, rows[:, 1:]

    @property
    def others(self) -> NDArray:
        return self.closest[1]

    @property
    def witnesses(self) -> NDArray:
        return self.others[:, :_CLOSEST]

    @cached_property
    def site(self) -> Surroundings:
        return surroundings_of(self.comparison.terms[self.rows])

    @cached_property
    def step(self) -> NDArray:
        """The most that a thermometer moved towards its departure in an hour, with no cause.

        The air changes at a stroke only with a squall, a downslope wind or a front. Other stations
        feel a front too, or already had the air that its wind brings.
        """
        sign = np.sign(self.departure)[:, None] * (self.element in BY_OFFSET)
        stirred = _STEP_F_PER_KT * np.nan_to_num(np.abs(np.diff(self.series("wind_speed"))))
        steps = -np.diff(self.series()) * sign - stirred
        steps[self.now("wind_gust") >= _SQUALL_KT, 0] = 0
        step = np.nan_to_num(steps).max(axis=1, initial=0)
        around = np.fmax.reduce(-np.diff(self.series(rows=self.others)) * sign[..., None], axis=2)
        felt = (around > _MUCH * step[:, None]).sum(axis=1) >= 2
        behind = self.agreeing & (around[:, :_CLOSEST] < _MUCH * step[:, None])
        is_front = felt | behind.any(axis=1) & (self.now("wind_speed") >= _MIXING_KT)
        return ~is_front * np.minimum(step, np.abs(self.departure) / (1 - _MUCH))

    @property
    def jumped(self) -> NDArray[np.bool_]:
        """So far that nothing can speak for it."""
        return self.step > self.comparison.least_limit

    @cached_property
    def agreeing(self) -> NDArray[np.bool_]:
        """[report, rank]: the closest stations that tell much the same, once the landscape is
        allowed for. Air that crosses a coast agrees at the same height."""
        comparison, own, others = self.comparison, self.rows[:, None], self.witnesses
        value, height = comparison.stations.value, comparison.stations.height
        level, margin = value - comparison.baseline, (1 - _MUCH) * np.abs(self.departure)[:, None]
        agrees = np.abs(level[own] - level[others]) <= margin
        agrees &= comparison.group[own] == comparison.group[others]
        level_ground = np.abs(height[own] - height[others]) < _ALIKE_M
        agrees |= level_ground & (np.abs(value[own] - value[others]) <= margin)
        return agrees & (self.closest[0][:, :_CLOSEST] > ONE_SITE_KM)

    @property
    def lasting(self) -> NDArray[np.bool_]:
        """The station was about as far off an hour ago."""
        change = np.abs(np.diff(self.series())[:, 0])
        return (change < (1 - _MUCH) * np.abs(self.departure)) & ~self.unchanged

    @cached_property
    def unchanged(self) -> NDArray[np.bool_]:
        return np.ptp(self.series(), axis=1) == 0

    @cached_property
    def in_celsius(self) -> NDArray[np.bool_]:
        if self.element not in BY_OFFSET:
            return np.zeros(len(self.rows), bool)
        miss = convert(self.now(), "degC", "degF") - self.comparison.expected[self.rows]
        return np.abs(miss) < np.abs(self.now() - self.comparison.expected[self.rows]) / 4


def cause(suspects: Suspects) -> NDArray:
    """The station's other elements, and its site."""
    if suspects.element.barometric:
        return _cyclone(suspects)
    if suspects.element.own:
        return _plume(suspects)
    if suspects.element.orographic:
        return _shower(suspects)
    if suspects.kind == "wind":
        return _gale_or_lull(suspects)
    if suspects.kind == "unknown":
        return np.zeros(len(suspects.rows))
    pool, aloft, low = _cold_pool(suspects), _air_from_aloft(suspects), suspects.departure < 0
    # A dew point is low in dry air from aloft, and in a cold pool, whose temperature holds it down.
    is_dewpoint = suspects.kind == "dewpoint"
    found = low * np.maximum(aloft, pool) if is_dewpoint else np.where(low, pool, aloft)
    # A broken sensor is wrong hour after hour too, so lasting counts only beside a cause.
    found += suspects.lasting * found.clip(0, 1)
    return np.where(suspects.unchanged | suspects.jumped, found.clip(max=0), found)


def last_hours(suspects: Suspects) -> NDArray:
    """A value that has not moved at all, or that stepped away. Rough ground excuses no jump."""
    least = suspects.comparison.least_limit
    steps = suspects.step / (_MUCH * least) * np.where(suspects.jumped, suspects.limit / least, 1)
    return -TAIL * np.log(steps.clip(1)) - suspects.unchanged


def neighbours(suspects: Suspects) -> NDArray:
    """Each close station that agrees. Those in Celsius agree with each other to no purpose.

    One that is itself borne out counts as credible, so that belief spreads along a front.
    """
    credibility, rows = suspects.comparison.credibility.copy(), suspects.rows
    for _ in range(_ROUNDS):
        worth = _AGREEING * ~suspects.in_celsius[:, None] + _SOUND * credibility[suspects.witnesses]
        found = (worth * suspects.agreeing).sum(axis=1) * ~suspects.jumped
        borne_out = credible(suspects.departure, suspects.limit, found)
        credibility[rows] = np.fmax(credibility[rows], borne_out)
    return found


def source(suspects: Suspects) -> NDArray:
    """Another centre's doubt, and how good the station's provider is."""
    found = np.log(suspects.weight.clip(max=1)) / 2
    if "doubted" in suspects.points:
        doubts = suspects.points["doubted"].iloc[suspects.rows].tolist()
        found -= CONVINCING * np.array([suspects.element.name in str(t).split() for t in doubts])
    return found


def _cold_pool(suspects: Suspects) -> NDArray:
    """Air cools far below its surroundings where it lies still, or in rain, and nears saturation.

    A failing thermometer takes the dew point down with it, and the air still seems dry.
    """
    wind, value, cooling = suspects.now("wind_speed"), suspects.now(), -suspects.departure
    # The driest of the last hours that were about as cold counts.
    temps = suspects.series("temp")
    depressions = temps - suspects.series("dewpoint")
    alike = np.abs(temps - temps[:, :1]) < _SATURATED_F
    driest = np.fmax.reduce(np.where(alike, depressions, np.nan), axis=1)
    depression = np.maximum(driest, depressions[:, 0])
    usual = median_of(suspects.around("temp") - suspects.around("dewpoint"))
    dragged_down = cooling + depression - usual > cooling / 2
    # Frost forms before the air is saturated over water. A dew point that equals the temperature
    # may have been lowered to it, and so tells less.
    from_frost = depression - _FROST_PER_F * np.maximum(FREEZING_F - value, 0)
    saturated = (depression > 0) & (from_frost <= _SATURATED_F)
    outflow = saturated & (suspects.now("wind_gust") >= _SQUALL_KT) & ~dragged_down
    cases: list[tuple[NDArray, NDArray | float]] = [
        (depression < -_SATURATED_F, -CONVINCING),
        (from_frost >= _DRY_F, -CONVINCING * dragged_down),
        (outflow, CONVINCING),
        # Dew and fog slow the cooling of mild air once it has reached the dew point.
        ((wind >= _MIXING_KT) | dragged_down & (value > _MILD_F), -1),
    ]
    pool = (wind <= _CALM_KT) * (1 + (depression >= 0) / 3 + saturated)
    pool += (wind < _MIXING_KT) * suspects.site.valley
    return np.select([case for case, _ in cases], [points for _, points in cases], pool)


def _air_from_aloft(suspects: Suspects) -> NDArray:
    """Warm, dry air lies above an inversion, and comes down with a wind off the mountains."""
    among_cold_pools = suspects.now() - suspects.departure < FREEZING_F
    downslope = among_cold_pools * (1.0 + (suspects.now("wind_speed") > _CALM_KT))
    downslope[suspects.now("wind_gust") >= _SQUALL_KT] = CONVINCING
    return np.maximum(CONVINCING * suspects.site.summit, suspects.site.mountains**2 * downslope)


def _gale_or_lull(suspects: Suspects) -> NDArray:
    """A gale has gusts to match, and lasts on summits, in gaps and over open water.

    A lull lies in a valley, or has gusts too, which a dead anemometer would not. In a storm, either
    departs by more.
    """
    site, wind, gust = suspects.site, suspects.now("wind_speed"), suspects.now("wind_gust")
    gusts = np.interp(np.nan_to_num(gust / np.maximum(wind, 1)), *_GUST_EVIDENCE)
    exposed = np.maximum(site.mountains, suspects.comparison.stations.on_water[suspects.rows])
    gale = gusts + CONVINCING * site.summit + (1 + CONVINCING) * exposed * suspects.lasting
    lull = CONVINCING * (gust > wind) + site.valley
    storm = TAIL * np.log((suspects.comparison.expected[suspects.rows] / _SQUALL_KT).clip(1))
    return storm + np.select([gust < wind, suspects.departure > 0], [-CONVINCING, gale], lull)


def _cyclone(suspects: Suspects) -> NDArray:
    """A hurricane's eye may hold one station, far below all others, as deep as its wind implies.

    A wind that blows all over the region, or is no gale, makes no eye.
    """
    gusts, winds = (
        np.column_stack([suspects.now(name), suspects.around(name)])
        for name in ("wind_gust", "wind_speed")
    )
    peaks = np.nan_to_num(np.fmax(gusts, winds))
    speeds = np.array([peaks.max(axis=1), np.median(peaks, axis=1)]).clip(_GALE_GUST_KT)
    deepest, usual = (speeds / _WIND_AT_1_HPA_KT) ** (1 / _WIND_EXPONENT)
    return TAIL * np.log1p((deepest - usual) / suspects.limit) * (suspects.departure < 0)


def _shower(suspects: Suspects) -> NDArray:
    """A storm wets two of the closest gauges too, unless it can fall between all of them."""
    around = suspects.comparison.stations.value[suspects.witnesses]
    second = np.sort(around, axis=1)[:, -2:][:, 0]
    unseen = (suspects.closest[0][:, 0] / _SHOWER_KM) ** 2
    return TAIL * np.log1p(_CORE * second / suspects.limit + unseen)


def _plume(suspects: Suspects) -> NDArray:
    """Smoke is far beyond anything around it, and is what a user most wants to see. It needs only
    a trace of itself at one neighbour."""
    around = suspects.comparison.stations.value[suspects.others]
    flanks = (around - np.median(around, axis=1)[:, None]) * np.sign(suspects.departure)[:, None]
    return TAIL * np.log1p(_PLUME * flanks.max(axis=1) / suspects.limit)

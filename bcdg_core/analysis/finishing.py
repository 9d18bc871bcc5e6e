"""From a raw analysis to the grid that is published: rounded, and consistent with the others.

Rules and formulas work on values already rounded to GRIB2's precision, so that what holds here
holds for a reader of the files. They see only the domain's gridpoints, as one row of values.
"""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray

from bcdg_core.analysis.consistency import count_changes, rules_for, time_zone
from bcdg_core.base.derived import CALM_BELOW_KT, FORMULAS, Values
from bcdg_core.base.elements import ELEMENTS, Element
from bcdg_core.grids import Grid
from bcdg_core.io.grib.writing import quantize

# An element's values at a valid time, or None where there are none.
Lookup = Callable[[str, datetime], Values | None]


@dataclass(frozen=True)
class Domain:
    """The gridpoints that can have a value, which on CONUS are under two thirds of all."""

    grid: Grid

    def pick(self, field: NDArray) -> NDArray:
        return field[self.grid.in_domain]

    def field(self, values: Values) -> NDArray[np.float32]:
        field = np.full(self.grid.in_domain.shape, np.nan, np.float32)
        field[self.grid.in_domain] = values
        return field

    @cached_property
    def height_m(self) -> NDArray[np.float32]:
        return self.pick(self.grid.terrain)

    @cached_property
    def time_zones(self) -> NDArray[np.int8]:
        """Longitude is nearly linear along a row, so few points need to be projected."""
        geometry = self.grid.geometry
        columns = np.arange(geometry.columns)
        some = np.union1d(columns[::32], columns[-1:])
        rows = np.unwrap(geometry.place(some, np.arange(geometry.rows)[:, None])[1], period=360)
        return self.pick(np.stack([time_zone(np.interp(columns, some, lon)) for lon in rows]))


domain_of = lru_cache(maxsize=2)(Domain)


@dataclass(frozen=True)
class Finished:
    values: NDArray[np.float32]
    counts: dict[str, int]  # gridpoints changed, by rule


def finish(element: Element, time: datetime, grid: Grid, analysed: Lookup) -> Finished | None:
    """An element's whole field from whole raw analyses, or None if one of its sources is absent.

    This is `rounded` and `mended` in one call, which a run makes apart so that it finishes no field
    twice.
    """
    domain = domain_of(grid)

    def in_domain(element: Element, time: datetime) -> Finished | None:
        if element.made_from:
            return derived(element, time, finished)
        if (raw := analysed(element.name, time)) is None:
            return None
        alone = rounded(element, domain.pick(raw))
        among_others = mended(element, alone.values, time, domain, finished)
        return Finished(among_others.values, alone.counts | among_others.counts)

    def finished(name: str, time: datetime) -> Values | None:
        other = in_domain(ELEMENTS[name], time)
        return other.values if other else None

    result = in_domain(element, time)
    return result and Finished(domain.field(result.values), result.counts)


def rounded(element: Element, raw: Values) -> Finished:
    """A raw analysis within the element's limits, and at the precision of its file."""
    counts, extremes = {"within_limits": 0}, (np.fmin.reduce(raw), np.fmax.reduce(raw))
    if not all(map(element.is_possible, extremes)):
        clipped = element.clip(raw)
        raw, counts["within_limits"] = clipped, count_changes(raw, clipped)
    values = quantize(raw, element)
    if element.cf_name == "wind_speed":
        calm = (values > 0) & (values < CALM_BELOW_KT)
        values[calm] = 0
        counts["calm_below_1_kt"] = int(np.count_nonzero(calm))
    return Finished(values, counts)


def mended(
    element: Element, values: NDArray[np.float32], time: datetime, domain: Domain, finished: Lookup
) -> Finished:
    """Rounded values after the element's rules. One that lacks another element is passed over."""
    counts = {}
    for rule in rules_for(element.name):
        others = (_OtherField(other, time, domain, finished) for other in rule.defers_to)
        changed, counts[rule.name] = rule.mend(values, *others), 0
        if changed is not values:
            changed = quantize(changed, element)
            values, counts[rule.name] = changed, count_changes(values, changed)
    return Finished(values, counts)


def derived(element: Element, time: datetime, finished: Lookup) -> Finished | None:
    fields = [finished(source, time) for source in element.made_from]
    if any(field is None for field in fields):
        return None
    return Finished(quantize(FORMULAS[element.name](*fields), element), {})


@dataclass(frozen=True)
class _OtherField:
    name: str
    time: datetime
    domain: Domain
    finished: Lookup

    def at(self, hours: int) -> Values | None:
        return self.finished(self.name, self.time + timedelta(hours=hours))

    def local_hour(self) -> NDArray[np.int8]:
        return (self.domain.time_zones + self.time.hour) % 24

    def height_m(self) -> Values:
        return self.domain.height_m

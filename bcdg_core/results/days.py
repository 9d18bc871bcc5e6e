"""Series summed up by local day: extremes, means, totals and degree-days."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import timedelta, timezone, tzinfo
from functools import reduce
from string import digits

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bcdg_core.analysis.consistency import hours_to_end
from bcdg_core.base.derived import mean_direction
from bcdg_core.base.elements import Element
from bcdg_core.base.errors import InputError
from bcdg_core.base.labels import column_name, column_values
from bcdg_core.base.times import HOUR, iso, utc, zone_named
from bcdg_core.base.units import UnitSystem, convert, unit_in
from bcdg_core.results.series import Fields, local_period
from bcdg_core.results.site_tables import Table, TableColumn

_BASE_F = 65.0  # of degree-days, as NOAA counts them
_EXTREMES = "max_temp", "min_temp"  # the stems of the columns that they are counted from
_WHOLE_DAY = 26  # hours, so that a day's own value prevails over any that is made from its hours
_SHORTEST_JOINED_HOURS = 6  # of chances; shorter periods are too much alike to be joined
_DATE_LENGTH = len("2017-01-11")


@dataclass(frozen=True)
class Days:
    """A place's day is that of its own `time_zone`, else of `zone`, else of the standard time that
    its longitude suggests.
    """

    zone: tzinfo | None = None
    start: str | None = None  # of the times that must be read
    end: str | None = None
    dates: tuple[str, str] = ("0", "9")  # the first and the last that is wanted

    @classmethod
    def asked(cls, start: str | None, end: str | None, zone: str | None) -> "Days":
        """A start or an end without a clock time is a whole local day."""
        if zone and not zone_named(zone):
            raise InputError(f"{zone!r} is no time zone; write it like America/Denver or -07:00")
        first, last = cls.dates
        if start and end and utc(end) < utc(start):
            return cls(None, start, end)  # which the archive refuses
        if start and len(start.strip()) <= _DATE_LENGTH:
            first, start = f"{utc(start):%Y-%m-%d}", iso(utc(start) - 14 * HOUR)
        if end and len(end.strip()) <= _DATE_LENGTH:
            last, end = f"{utc(end):%Y-%m-%d}", iso(utc(end) + 36 * HOUR)
        return cls(zone_named(zone or ""), start, end, (first, last))

    @staticmethod
    def elements(fields: Fields, names: Sequence[str]) -> list[Element]:
        """Errors do not add up over a day. A forecast's own extremes go with its temperature."""
        if "time" not in fields.steps.coords:
            raise InputError(f"{fields.path}: has no times, and so no days")
        asked = fields.named(names)
        errors = [each.name for each in asked if each.is_error]
        if errors and (names or len(errors) == len(asked)):
            raise InputError(f"{errors[0]} has no daily values; leave out --daily to see it")
        kinds = {each.cf_name for each in asked if each.cf_name and not each.period_hours}
        return [
            each
            for each in fields.elements.values()
            if not each.is_error and (each in asked or (each.daily and each.cf_name in kinds))
        ]

    def rows(self, table: Table, fields: Fields, units: UnitSystem) -> pd.DataFrame:
        """A row for each place and local `date`. An area's daily values are those of its mean."""
        columns = [column for column in table.columns if column.stem == column.element.name]
        zones = pd.Series([_zone(place, self.zone) for _, place in table.places.iterrows()])
        parts = []
        for zone, places in zones.groupby(zones, sort=False).indices.items():
            some = [replace(column, values=column.values[:, places]) for column in columns]
            calendar = _Calendar(table.steps.reset_index(drop=True), zone, fields)
            parts.append(_in_one_zone(calendar, some, places, units))
        rows = pd.concat(parts).sort_values("place", kind="stable")
        rows = rows[rows["date"].between(*self.dates)].reset_index(drop=True)
        names = table.places.iloc[rows.pop("place"), :1].reset_index(drop=True)
        return pd.concat([names, rows], axis=1)


def _zone(place: pd.Series, otherwise: tzinfo | None) -> tzinfo:
    by_longitude = timezone(timedelta(hours=round(((place["lon"] + 180) % 360 - 180) / 15)))
    return zone_named(place.get("time_zone", "")) or otherwise or by_longitude


@dataclass(frozen=True)
class _Calendar:
    """Which local day each step's value belongs to, and how much of that day it stands for."""

    steps: pd.DataFrame
    zone: tzinfo
    fields: Fields

    def days(self, hours: int = 0, period: tuple[int, int] | None = None) -> list[pd.Series]:
        """So many hours belong to the day of their middle, and a local `period` to its end's."""
        times = self.steps["time"]
        if self.fields.day_ends is None:
            times = times.dt.tz_convert(self.zone)
            times += (hours_to_end(period, times.dt.hour) if period else -hours / 2) * HOUR
        dates = times.dt.tz_localize(None).dt.floor("D").rename("date")
        return [self.steps["cycle"], dates] if "cycle" in self.steps else [dates]

    def hours(self, column: TableColumn) -> pd.Series:
        """A forecast for every third hour counts as three. Sparser ones cannot fill a day."""
        hours = pd.Series(column.element.period_hours or 1, self.steps.index)
        if column.element.daily or self.fields.day_ends is not None:
            return hours * 0 + _WHOLE_DAY
        if column.element.period_hours or "cycle" not in self.fields.steps.coords:
            return hours
        times = self.steps["time"][~np.isnan(column.values).all(axis=1)]
        gaps = (-times.diff(-1) / HOUR).where(lambda gap: gap > 0).ffill()
        return gaps.where(gaps <= 3).reindex(hours.index).fillna(1)


def _in_one_zone(
    calendar: _Calendar, columns: list[TableColumn], places: NDArray, units: UnitSystem
) -> pd.DataFrame:
    index = calendar.steps.groupby(calendar.days()).size().index
    labels = index.to_frame(index=False)
    length = np.tile(_hours_in(labels["date"], calendar.zone), len(places))

    def flat(by_day: pd.DataFrame) -> NDArray:
        return by_day.reindex(index).to_numpy(float).T.ravel()

    # Where several elements give one column, that which covers most of a day gives the day's value.
    found: dict[str, tuple[Element, NDArray, NDArray]] = {}
    for column in columns:
        element, values = column.element, pd.DataFrame(column.values, dtype=float)
        days = calendar.days(element.period_hours, local_period(element))
        each = values.notna().mul(calendar.hours(column), axis=0)
        count, total = (flat(part.groupby(days).sum()) for part in (values.notna(), each))
        # Eight values fill a day of 25 hours too.
        filled = np.where((total >= 24) & (total > count), np.fmax(total, length), total)
        is_hourly = not element.period_hours and calendar.fields.day_ends is None
        for stem, summary in _summaries(element, values.groupby(days)):
            # The day's extremes fall between sparse values, so there each counts as one hour.
            covered = np.nan_to_num(count if is_hourly and stem in _EXTREMES else filled)
            _, before, covered_before = found.get(stem, (element, np.nan, -1))
            best = np.where(covered > covered_before, flat(summary), before)
            found[stem] = element, best, np.maximum(covered, covered_before)

    daily = {
        column_name(element, units, stem): column_values(values, element, units)
        for stem, (element, values, _) in found.items()
    }
    if found.keys() >= set(_EXTREMES):
        (temp, highest, _), (_, lowest, _) = (found[stem] for stem in _EXTREMES)
        daily |= _degree_days((highest + lowest) / 2, temp, units)
    # An element that has no value all day is plainly missing, and spoils no other.
    covers = np.ma.masked_equal([covered for *_, covered in found.values()], 0)
    labels = labels.assign(date=labels["date"].dt.strftime("%Y-%m-%d"))
    labels = labels.iloc[np.tile(np.arange(len(index)), len(places))].reset_index(drop=True)
    hours = np.minimum(covers.min(axis=0).filled(0), length).astype(int)
    place = np.repeat(places, len(index))
    return labels.assign(**daily, hours=hours, complete=hours == length, place=place)


def _summaries(
    element: Element, by_day: pd.api.typing.DataFrameGroupBy
) -> Iterator[tuple[str, pd.DataFrame]]:
    """Each column's stem and values. Amounts and chances of several periods share a column."""
    name, hours, grib = element.name, element.period_hours, element.grib
    statistic = hours and ((grib and grib.statistic) or "sum")
    family = name.rstrip(digits) if hours > 1 and not element.own else name
    if element.probability and hours >= _SHORTEST_JOINED_HOURS and grib and not grib.category:
        yield f"day_{family}", by_day.apply(lambda day: pd.Series(reduce(_either, day.to_numpy())))
    elif element.probability:
        yield f"max_{name}", by_day.max()
    elif statistic == "sum":
        yield f"total_{family}", by_day.mean() if element.daily else by_day.sum(min_count=1)
    elif statistic:
        yield name, by_day.agg(statistic)
    elif element.direction:
        yield f"mean_{name}", by_day.apply(lambda day: pd.Series(mean_direction(day.to_numpy().T)))
    else:
        for kind in ("max", "min") if element.codes else ("max", "min", "mean"):
            yield f"{kind}_{name}", by_day.agg(kind)


def _either(one: NDArray, other: NDArray) -> NDArray:
    """The chance in percent of an event in either of two periods, which are not independent.

    From two 6-hour chances of precipitation or thunder, this gives GFS MOS's own 12-hour chance to
    within 4 or 5 points on average, in winter and in summer.
    """
    high, low = np.fmax(one, other), np.nan_to_num(np.minimum(one, other))
    return high + low * (1 - np.sqrt(high / 100))


def _degree_days(middle_f: NDArray, temp: Element, units: UnitSystem) -> dict[str, NDArray]:
    """How far the mean of the day's maximum and minimum lies below and above the base."""
    above = convert(middle_f - _BASE_F, temp.unit, unit_in(units, temp.unit), difference=True)
    return {
        column_name(temp, units, "heating_degree_days"): np.maximum(-above, 0).round(2),
        column_name(temp, units, "cooling_degree_days"): np.maximum(above, 0).round(2),
    }


def _hours_in(dates: pd.Series, zone: tzinfo) -> NDArray[np.int64]:
    """24, but 23 or 25 where the clocks change."""
    start, end = (
        (dates + days * 24 * HOUR).dt.tz_localize(zone, ambiguous=True, nonexistent="shift_forward")
        for days in (0, 1)
    )
    return ((end - start) // HOUR).to_numpy()

"""Series summed up by local day: extremes, means, totals and degree-days."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import timedelta, timezone, tzinfo

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bcdg_core.base.derived import mean_direction
from bcdg_core.base.elements import Element
from bcdg_core.base.errors import InputError
from bcdg_core.base.labels import column_name, column_values
from bcdg_core.base.times import HOUR, iso, utc, zone_named
from bcdg_core.base.units import UnitSystem, convert, unit_in
from bcdg_core.results.series import Fields
from bcdg_core.results.site_tables import Table, TableColumn

_BASE_F = 65.0  # of degree-days, as NOAA counts them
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
        """Periods of more than an hour do not fit into local days, and errors do not add up."""
        asked = fields.named(names)
        unfit = [each.name for each in asked if each.period_hours > 1 or each.is_error]
        if "time" not in fields.steps.coords:
            raise InputError(f"{fields.path}: has no times, and so no days")
        if unfit and (names or len(unfit) == len(asked)):
            raise InputError(f"{unfit[0]} has no daily values; leave out --daily to see it")
        return [each for each in asked if each.name not in unfit]

    def rows(self, table: Table, units: UnitSystem) -> pd.DataFrame:
        """A row for each place and local `date`. An area's daily values are those of its mean."""
        columns = [column for column in table.columns if column.stem == column.element.name]
        zones = pd.Series([_zone(place, self.zone) for _, place in table.places.iterrows()])
        parts = []
        for zone, places in zones.groupby(zones, sort=False).indices.items():
            some = [replace(column, values=column.values[:, places]) for column in columns]
            parts.append(_in_one_zone(table.steps, some, places, zone, units))
        rows = pd.concat(parts).sort_values("place", kind="stable")
        rows = rows[rows["date"].between(*self.dates)].reset_index(drop=True)
        names = table.places.iloc[rows.pop("place"), :1].reset_index(drop=True)
        return pd.concat([names, rows], axis=1)


def _zone(place: pd.Series, otherwise: tzinfo | None) -> tzinfo:
    by_longitude = timezone(timedelta(hours=round(((place["lon"] + 180) % 360 - 180) / 15)))
    return zone_named(place.get("time_zone", "")) or otherwise or by_longitude


def _in_one_zone(
    steps: pd.DataFrame,
    columns: list[TableColumn],
    places: NDArray,
    zone: tzinfo,
    units: UnitSystem,
) -> pd.DataFrame:
    times = steps["time"].reset_index(drop=True)
    cycles = [steps["cycle"].reset_index(drop=True)] if "cycle" in steps else []
    spacing = times.diff()[lambda gaps: gaps > 0 * HOUR].min() if len(times) > 1 else HOUR
    spacing = spacing if spacing <= 3 * HOUR else HOUR  # sparser values cannot fill a day

    def days(period_hours: int) -> list[pd.Series]:
        """The hour that ends at midnight belongs to the day before."""
        local = (times - period_hours * HOUR).dt.tz_convert(zone).dt.tz_localize(None)
        return [*cycles, local.dt.floor("D").rename("date")]

    index = times.groupby(days(0)).size().index
    daily: dict[str, object] = {}
    counts = []
    for column in columns:
        by_day = pd.DataFrame(column.values, dtype=float).groupby(days(column.element.period_hours))
        counts.append(by_day.count().reindex(index, fill_value=0).to_numpy().T.ravel())
        for name, values in _summaries(column.element, by_day):
            flat = values.reindex(index).to_numpy(float).T.ravel()
            stem = column_name(column.element, units, f"{name}_{column.stem}")
            daily[stem] = column_values(flat, column.element, units)
        if column.element.cf_name == "air_temperature":
            middle = ((by_day.max() + by_day.min()) / 2).to_numpy().T.ravel()
            daily |= _degree_days(middle, column.element, units)

    # An element that has no value all day is plainly missing, and spoils no other.
    fewest = np.ma.masked_equal(counts, 0).min(axis=0).filled(0)
    labels = index.to_frame(index=False)
    length = np.tile(_hours_in(labels["date"], zone), len(places))
    hours = np.minimum(fewest * (spacing // HOUR), length)
    labels = labels.assign(date=labels["date"].dt.strftime("%Y-%m-%d"))
    labels = labels.iloc[np.tile(np.arange(len(index)), len(places))].reset_index(drop=True)
    complete = fewest >= length // (spacing / HOUR)
    place = np.repeat(places, len(index))
    return labels.assign(**daily, hours=hours, complete=complete, place=place)


def _summaries(
    element: Element, by_day: pd.api.typing.DataFrameGroupBy
) -> Iterator[tuple[str, pd.DataFrame]]:
    if element.period_hours:
        yield "total", by_day.sum(min_count=1)
    elif element.direction:
        yield "mean", by_day.apply(lambda day: pd.Series(mean_direction(day.to_numpy().T)))
    else:
        yield from (("max", by_day.max()), ("min", by_day.min()))
        if not element.codes:
            yield "mean", by_day.mean()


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

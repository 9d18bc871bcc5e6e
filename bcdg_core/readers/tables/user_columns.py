"""A user's table, with the columns that bcdg knows picked out and ready to be parsed."""

import unicodedata
from dataclasses import replace
from functools import cached_property

import pandas as pd

from bcdg_core.readers.source import Source
from bcdg_core.readers.tables.cells import header_names
from bcdg_core.readers.tables.columns import (
    FIELD_UNITS,
    LOCAL,
    TIME_PARTS,
    Column,
    recognized_columns,
)
from bcdg_core.readers.tables.numbers import decimal_mark, parse_numbers
from bcdg_core.readers.tables.timestamps import parse_times, zone_named
from bcdg_core.readers.tables.user_cells import parse_measures, parse_texts, unit_in_cells
from bcdg_core.units import UNITS

# A column without a unit is probably in its own, or else in this.
_OTHER_USUAL_UNIT = {
    "degF": "degC",
    "knot": "mile h-1",
    "percent": "1",
    "inch": "mm",
    "mile": "km",
    "ft": "m",
    "m": "ft",
}
_ENDS_IN_ZONE = r"(?::\d\d ?[-+]\d\d:?\d\d|[A-Z]{2}T|Z)$"
_CLOCK = r"\d\d?(?::?\d\d){0,2}\s*[A-Za-z ]*(?:[-+][\d:]+)?"


def header_fields(source: Source) -> list[str]:
    """What the columns of a file's header mean, if it has one."""
    return [column.field for column in recognized_columns(header_names(source), source)]


class UserColumns:
    def __init__(self, cells: pd.DataFrame, source: Source) -> None:
        self._source = source
        self._cells = cells
        self._recognized = recognized_columns(list(self._cells.columns), source)
        self._chosen: dict[str, Column] = {}
        for column in sorted(self._recognized, key=_preference):
            self._refuse_twins(self._chosen.setdefault(column.field, column), column)

    def __contains__(self, field: str) -> bool:
        return field in self._chosen

    @property
    def lines(self) -> pd.Index:
        return self._cells.index

    @property
    def ignored(self) -> list[str]:
        used = {column.position for column in self._chosen.values()}
        names = [name for position, name in enumerate(self._cells) if position not in used]
        return [name for name in names if name not in ("", "sky_cover")]

    def cells(self, field: str) -> pd.Series:
        return self._cells.iloc[:, self._chosen[field].position]

    def texts(self, field: str) -> pd.Series:
        """Empty where the table has no such column."""
        if field not in self:
            return pd.Series("", self.lines, dtype="str")
        return parse_texts(self.cells(field))

    def keywords(self, field: str) -> pd.Series:
        texts = self.texts(field)
        plain = {
            text: unicodedata.normalize("NFKC", text).lower().rstrip(".") for text in texts.unique()
        }
        return texts.map(plain).astype("str")

    def unitless(self, field: str) -> pd.Series | None:
        """The field's column that names no unit, which may hold codes rather than numbers."""
        found = [each for each in self._recognized if each.field == field and each.unit is None]
        return self._cells.iloc[:, found[0].position] if found else None

    def numbers(self, field: str) -> tuple[pd.Series, pd.Series]:
        """The values in the reports table's unit, and which cells were not understood."""
        column, cells = self._chosen[field], self.cells(field)
        if field in FIELD_UNITS and column.unit is None:
            column = replace(column, unit=unit_in_cells(cells, field))
        with self._source.named_in_errors():
            if column.unit is not None:
                return parse_measures(cells, column, self._decimal_mark)
            values, garbled = parse_numbers(cells, mark=self._decimal_mark)
        if field in FIELD_UNITS and values.notna().any():
            self._source.faults.append(_needs_unit(column))
            values[:] = float("nan")
        return values, garbled

    def time_texts(self) -> pd.Series | None:
        """Each row's time as one text, from whichever columns the table spreads it over."""
        date = self.texts("date") if "date" in self else None
        if date is None and all(part in self for part in TIME_PARTS[:3]):
            date = self._part("year") + "-" + self._part("month") + "-" + self._part("day")
        if "time" in self:
            time = self.texts("time")
            if date is None:
                return time
            clock = time.str.fullmatch(_CLOCK)
            time = time.str.replace(r"^(\d\d?)(\d\d)$", r"\1:\2", regex=True)
            return time.mask(
                clock, date + " " + time.str.replace(r"^(\d\d?)$", r"\1:00", regex=True)
            )
        if date is not None and "hour" in self:
            minute = self._part("minute") if "minute" in self else "00"
            hour = self._part("hour")
            return date + " " + hour.where(hour.str.contains(":"), hour + ":" + minute)
        return date

    def times(self, texts: pd.Series, *fields: str) -> pd.Series:
        """`texts` as times, in the zone that the name of one of these columns gives."""
        named = (self._chosen[field] for field in fields if field in self)
        name, zone = next(((each.name, each.unit) for each in named if each.unit), ("", ""))
        unknown = zone == LOCAL and not self._source.settings.time_zone
        if unknown and not texts.str.contains(_ENDS_IN_ZONE).any():
            raise self._source.error(f"{name} is local time; set reading.time_zone")
        with self._source.named_in_errors():
            return parse_times(texts, self._source.settings, zone_named(zone))

    def _part(self, field: str) -> pd.Series:
        return self.texts(field).str.removesuffix(".0").str.zfill(2)

    @cached_property
    def _decimal_mark(self) -> str | None:
        measures = [each.position for each in self._recognized if each.field in FIELD_UNITS]
        return decimal_mark(self._cells.iloc[:, measures])

    def _refuse_twins(self, chosen: Column, other: Column) -> None:
        if chosen is other or (chosen.rank, chosen.unit) != (other.rank, other.unit):
            return
        first, second = (
            parse_texts(self._cells.iloc[:, each.position]) for each in (chosen, other)
        )
        if not first.equals(second):
            raise self._source.error(f"two columns are named {other.name!r}, and they differ")


def _preference(column: Column) -> tuple[bool, int]:
    unusable = column.unit is None if column.field in FIELD_UNITS else column.unit == LOCAL
    return unusable, column.rank


def _needs_unit(column: Column) -> str:
    own = FIELD_UNITS[column.field]
    suffixes = [UNITS[unit].suffix for unit in (own, _OTHER_USUAL_UNIT.get(own)) if unit]
    names = " or ".join(f"{column.field}_{suffix}" for suffix in suffixes)
    return (
        f"column {column.name!r} has no unit: name it {names}, "
        f'or set reading.units.{column.field} = "{suffixes[-1]}"'
    )

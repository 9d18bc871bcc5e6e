"""A user's table, with the columns that bcdg knows picked out and ready to be parsed."""

import re
import unicodedata
from functools import cached_property

import pandas as pd

from bcdg_core.base.text import shortened
from bcdg_core.base.times import HOUR, zone_named
from bcdg_core.base.units import UNITS, unit_in
from bcdg_core.io.readers.skipped import TIME_DTYPE
from bcdg_core.io.readers.source import Source
from bcdg_core.io.readers.tables.columns import (
    FIELD_UNITS,
    LOCAL,
    STANDARD,
    TIME_PARTS,
    Column,
    recognized_columns,
)
from bcdg_core.io.readers.tables.header import ROWS_SAMPLED, find_header
from bcdg_core.io.readers.tables.layouts import present_values
from bcdg_core.io.readers.tables.timestamps import parse_times
from bcdg_core.io.readers.tables.values import (
    decimal_mark,
    parse_measures,
    parse_numbers,
    parse_texts,
    plain_digits,
    unit_in_cells,
)
from bcdg_core.io.readers.tidy import DAY_ENDS

_NEVER_MISSED = ("", "sky_cover", "equation", "reason")  # the last two come from `equations apply`
_ENDS_IN_ZONE = r"(?::\d\d ?[-+]\d\d:?\d\d|[A-Z]{2}T|Z)$"
_CLOCK = r"\d\d?(?::?\d\d){0,2}(?:\.000)?\s*(?:[AaPp]\.[Mm]\.|[A-Za-z ]*)(?:[-+][\d:]+)?"
_DATE_ALONE = r"\d{8}|\d{1,4}[-/. ]\w+[-/. ]\d{1,4}"
_AFTER_MIDNIGHT = r"[T ](?!0?0:00|12:00(?::00)? ?AM)\d\d?:\d\d"
_NO_BARE_DATE = re.compile(rf"{_AFTER_MIDNIGHT}|{_ENDS_IN_ZONE}|\d{{9}}|^\d{{5}}[.,]\d*[1-9]")
_DAY_OF_BARE_CLOCKS = r"^(?:1899-12-3[01]|1900-01-01)[T ]"  # as spreadsheets and R write them
_DATE_AND_CLOCK = r"\d[-/. ]\w+[-/. ]\d+,?[T ]+\d\d?:\d\d|^\d{10,14}$"
_PLAIN_AMOUNT = re.compile(r"(?i)^(?:total[ _]?)?(?:precip(?:itation)?|prcp|ppt|rain(?:fall)?)")
_MOST_NAMED = 12
_ORDERS = {r"dd\W?mm\W?yy": "day-first", r"mm\W?dd\W?yy": "month-first"}


def header_fields(source: Source) -> list[str]:
    """What the columns of a file's header mean, if it has one."""
    header = find_header(source.head_text)
    if header is None:
        return []
    names = header.all_names
    if header.layout:
        names += tuple(value.name for value, _ in present_values(names, header.layout))
    fields = (column.field for column in recognized_columns(names, source))
    return ["station" if field == "name" else field for field in fields]


class UserColumns:
    def __init__(self, cells: pd.DataFrame, source: Source) -> None:
        self._source = source
        self._cells = cells
        self._recognized = recognized_columns(list(self._cells.columns), source)
        self._chosen: dict[str, Column] = {}
        for column in sorted(self._recognized, key=_preference):
            self._chosen.setdefault(column.field, column)
        if "name" in self and "station" not in self:
            self._chosen["station"] = self._chosen.pop("name")
        self._choose_time_columns()
        self._choose_plain_amount()
        for other in self._recognized:
            first = self._chosen.get(other.field, other)
            twins = first is not other and first[2:] == other[2:]  # in field, unit and rank
            if twins and not parse_texts(self._at(first)).equals(parse_texts(self._at(other))):
                raise source.error(f"two columns are named {other.name!r}, and they differ")

    def __contains__(self, field: str) -> bool:
        return field in self._chosen

    @property
    def lines(self) -> pd.Index:
        return self._cells.index

    @property
    def ignored(self) -> str:
        """The names of the columns that are not used, for a message."""
        unread = ("start", "end", "name")
        used = {each.position for field, each in self._chosen.items() if field not in unread}
        used.update(self._hemispheres.values())
        names = [name for position, name in enumerate(self._cells) if position not in used]
        names = [name for name in names if name not in _NEVER_MISSED]
        more = f" and {len(names) - _MOST_NAMED:,} more" if names[_MOST_NAMED:] else ""
        return ", ".join(shortened(name, 30) for name in names[:_MOST_NAMED]) + more

    @property
    def hint(self) -> str:
        """Ends a message about a missing column, which may be there under another name."""
        return f"; not recognised: {self.ignored}" if self.ignored else ""

    def cells(self, field: str) -> pd.Series:
        return self._at(self._chosen[field])

    def texts(self, field: str) -> pd.Series:
        """Empty where the table has no such column."""
        if field not in self:
            return pd.Series("", self.lines, dtype="str")
        return self._ids if field == "station" else parse_texts(self.cells(field))

    @cached_property
    def _ids(self) -> pd.Series:
        ids = parse_texts(self.cells("station"), plain_digits)
        return ids.mask(ids == "", self.texts("name")) if "name" in self else ids

    def keywords(self, field: str) -> pd.Series:
        return parse_texts(
            self.texts(field), lambda text: unicodedata.normalize("NFKC", text).lower().rstrip(".")
        )

    def unitless(self, field: str) -> pd.Series | None:
        """The field's column that names no unit, which may hold codes rather than numbers."""
        found = [each for each in self._recognized if each.field == field and each.unit is None]
        return self._at(found[0]) if found else None

    def numbers(self, field: str) -> tuple[pd.Series, pd.Series]:
        """The values in the reports table's unit, and which cells were not understood."""
        column, cells = self._chosen[field], self.cells(field)
        if field in self._hemispheres:
            letters = parse_texts(self._cells.iloc[:, self._hemispheres[field]])
            cells = (self.texts(field) + " " + letters).mask(self.texts(field) == "", "")
        unit = column.unit or (unit_in_cells(cells, field) if field in FIELD_UNITS else None)
        with self._source.named_in_errors():
            if unit:
                return parse_measures(cells, field, unit, self._decimal_mark)
            values, garbled = parse_numbers(cells, mark=self._decimal_mark)
        if field in FIELD_UNITS and values.notna().any():
            self._source.faults.append(_needs_unit(column, values))
            values[:] = float("nan")
        return values, garbled

    def time_texts(self) -> pd.Series | None:
        """Each row's time as one text, from whichever columns the table spreads it over."""
        if "year" in self:
            year = self._part("year").str.replace(r"^([0-6]\d)$", r"20\1", regex=True)
            year = year.str.replace(r"^(\d\d)$", r"19\1", regex=True)
            date = year + "-" + self._part("month") + "-" + self._part("day")
        elif "date" in self:
            date = self.texts("date")
            if (serial := date.str.fullmatch(r"\d{5}")).any():  # a spreadsheet's day numbers
                date = date.mask(serial, parse_times(date[serial]).dt.strftime("%Y-%m-%d"))
        else:
            return self.texts("time") if "time" in self else None
        if "time" in self:
            time = _with_colons(self.texts("time"))
            return time.mask(time.str.fullmatch(_CLOCK), date + " " + time)
        if "hour" not in self:
            return date
        hour = self.texts("hour")
        clock = _with_colons(
            self._part("hour") + self._part("minute") if "minute" in self else hour
        )
        # Among rows that have an hour, one that lacks it is not of midnight.
        return (date + " " + clock).mask((hour == "") & (hour != "").any(), "")

    def are_days(self, texts: pd.Series) -> bool:
        """Whether the rows hold a day's values under its date, which is the same in every zone."""
        daily = "cycle" not in self and any(name in self for name in DAY_ENDS)
        return daily and not any(map(_NO_BARE_DATE.search, texts.unique()))

    def times(self, texts: pd.Series, *fields: str) -> pd.Series:
        """`texts` as times, in the zone that these columns' names give, or else each row's."""
        named = [self._chosen[field] for field in fields if field in self]
        named += [self._chosen["year"]] if "time" in fields and "year" in self else []
        name, zone = next(((each.name, each.unit) for each in named if each.unit), ("the time", ""))
        zone, settings = "utc" if self.are_days(texts) else zone, self._source.settings
        for pattern, order in _ORDERS.items():
            if any(re.search(pattern, each.name.lower()) for each in named):
                settings = settings.model_copy(update={"date_order": order})
        zones = pd.Series(zone, self.lines) if zone_named(zone) else self.texts("zone")
        known = zones.isin([each for each in zones.unique() if zone_named(each)])
        is_local = zone in (LOCAL, STANDARD) or (zones != "").any()
        if is_local and not known.all() and not settings.time_zone:
            texts = texts.where(known | texts.str.contains(_ENDS_IN_ZONE), "")
            if (texts == "").all():
                raise self._source.error(f"{name} is in no known zone; set reading.time_zone")
        zones = zones.where(known, "")
        times = pd.Series(pd.NaT, self.lines, TIME_DTYPE)
        stations = self.texts("station") if "station" in self else self.texts("lat")
        with self._source.named_in_errors():
            for each in zones.unique():
                # All rows are parsed, since any of them may show whether the day comes first.
                parsed = parse_times(texts, settings, zone_named(each), stations, zone == STANDARD)
                times = times.mask(zones == each, parsed)
        return times

    def _is_whole_with_zone(self, column: Column) -> bool:
        """Whether a column gives date, time and zone, so that local ones beside it are spare."""
        if column.field in TIME_PARTS:
            return False
        texts = parse_texts(self._cells.iloc[:ROWS_SAMPLED, column.position])
        texts = texts[texts != ""]
        zoned = zone_named(column.unit or "") or texts.str.contains(_ENDS_IN_ZONE).all()
        # Spreadsheets give the time of midnight to a date that stands alone.
        timed = column.field == "time" or texts.str.contains(_AFTER_MIDNIGHT).any()
        return bool(len(texts) and zoned and timed and texts.str.contains(_DATE_AND_CLOCK).all())

    def _choose_time_columns(self) -> None:
        """Keep those that make up the time. The others are listed as not used."""
        chosen = self._chosen
        timing = [each for each in self._recognized if each.field in ("time", "date", *TIME_PARTS)]
        if len(timing) > 1 and all(each.rank >= 0 for each in timing):
            for whole in filter(self._is_whole_with_zone, sorted(timing, key=_preference)):
                for field in ("date", *TIME_PARTS):
                    chosen.pop(field, None)
                chosen["time"] = whole
                break
        in_parts = all(part in self for part in TIME_PARTS[:3])
        if "date" not in self and not in_parts:
            for field in ["day", "time"] if "hour" in self else ["day"]:
                if field in self and self.texts(field).str.fullmatch(_DATE_ALONE).mean() > 0.5:
                    chosen["date"] = chosen.pop(field)
        spare = list(TIME_PARTS[:3]) if "date" in self or not in_parts else []
        needs_hour = "hour" in self and "time" not in self and ("date" in self or in_parts)
        if not needs_hour or self.texts("date").str.contains(_AFTER_MIDNIGHT).any():
            spare += TIME_PARTS[3:]
        elif self.texts("hour").str.contains(r":|\d{3}").any():
            spare.append("minute")
        for field in spare:
            chosen.pop(field, None)

    def _choose_plain_amount(self) -> None:
        """A name such as `rain_mm` gives no period. A row for each date makes it the day."""
        names = [_PLAIN_AMOUNT.sub("precip24", name) for name in self._cells]
        columns = recognized_columns(names, self._source) if "precip24" not in self else []
        amounts = [each for each in columns if each.field == "precip24" and each.unit]
        if not amounts or (texts := self.time_texts()) is None:
            return
        # Rain may be only a part of the precipitation.
        amounts.sort(key=lambda each: "rain" in self._cells.columns[each.position].lower())
        self._chosen["precip24"] = amounts[0]
        if self.are_days(texts):
            dates = self.times(texts, "time", "date").dropna()
            if "max_temp" in self or dates.isin(dates + 24 * HOUR).any():
                return
        del self._chosen["precip24"]

    def _at(self, column: Column) -> pd.Series:
        return self._cells.iloc[:, column.position]

    def _part(self, field: str) -> pd.Series:
        return self.texts(field).str.removesuffix(".0").str.zfill(2)

    @cached_property
    def _hemispheres(self) -> dict[str, int]:
        """The position of a column of N and S after the latitudes; likewise for longitudes."""
        spare = set(range(self._cells.shape[1])) - {each.position for each in self._recognized}
        found = {}
        for field, letters in (("lat", {"N", "S"}), ("lon", {"E", "W"})):
            if field in self and (after := self._chosen[field].position + 1) in spare:
                seen = set(parse_texts(self._cells.iloc[:, after]).str.upper().unique()) - {""}
                if seen and seen <= letters:
                    found[field] = after
        return found

    @cached_property
    def _decimal_mark(self) -> str | None:
        measures = [each.position for each in self._recognized if each.field in FIELD_UNITS]
        commas = "lat" in self and self.cells("lat").head(200).astype(str).str.contains(",").any()
        return decimal_mark(self._cells.iloc[:, measures]) or ("," if commas else None)


def _with_colons(clocks: pd.Series) -> pd.Series:
    """12, 1200 and 12h00 as 12:00. In a column that has the like of 100, 15 is 00:15."""
    clocks = clocks.str.replace(_DAY_OF_BARE_CLOCKS, "", regex=True).str.removesuffix(".0")
    bare = clocks.str.fullmatch(r"\d\d?")
    hhmm = clocks.str.fullmatch(r"\d{3,4}").any()
    clocks = clocks.mask(bare, clocks.str.zfill(4) if hhmm else clocks + "00")
    return clocks.str.replace(r"^(\d\d?)h?(\d\d)$", r"\1:\2", regex=True)


def _preference(column: Column) -> tuple[int, int]:
    """A column with a unit comes first, and of times those with a zone, then those without."""
    if column.field in FIELD_UNITS:
        return column.unit is None, column.rank
    known = column.rank < 0 or (column.unit and zone_named(column.unit))
    return 0 if known else 2 if column.unit else 1, column.rank


def _needs_unit(column: Column, values: pd.Series) -> str:
    """It suggests no one unit: whoever copies it would get wrong values and no further warning."""
    own = FIELD_UNITS[column.field]
    usual = sorted({own, unit_in("metric", own), "ft" if own == "m" else own}, key=own.__ne__)
    suffixes = [UNITS[unit].suffix for unit in usual]
    units = ", ".join(f'"{suffix}"' for suffix in suffixes)
    return (
        f"column {shortened(column.name)!r} has no unit, and holds {values.min():g} to "
        f"{values.max():g}: add the unit to its name, or set reading.units.{column.field} to the "
        f'one that the file\'s source states (such as {units}, or "0.1 {suffixes[-1]}" for tenths)'
    )

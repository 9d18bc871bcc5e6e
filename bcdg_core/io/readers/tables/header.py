"""A table's header: where it is, its separator, its units, and what the lines above it state."""

import csv
import re
import statistics
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

from bcdg_core.io.readers.quantities import QUANTITIES, scaled_unit
from bcdg_core.io.readers.tables.columns import field_of, has_unit
from bcdg_core.io.readers.tables.layouts import LAYOUTS, Layout, bare, columns_named, name_pattern

SEPARATORS = (",", ";", "\t", "|")
SPACES = " "  # a run of them; tried only when no separator gives a header
_STARTS_AS_NUMBER = re.compile(r"[-+.]?\d[\d.,:/\-TZ +]*$")
_LINES_SEARCHED = 160  # KNMI lists its stations and explains its columns first
ROWS_SAMPLED = 60
_LINES_COMPARED = 5
_LINES_OF_DATA = 20  # after so many lines with numbers, no better header is expected
_STATEMENT = re.compile(r'[#\s"]*([^:=,;\t|"]{2,40})"?\s*[:=,;\t|][\s,;"]*(.*?)[\s,;|"]*')
_ABOUT_STATION = ("station", "name", "lat", "lon", "elevation")
_LOGGER_WORDS = {"", "smp", "avg", "min", "max", "tot", "std", "wvc", "tmx", "tmn"}
_CELL_ENDS = re.compile(r"[^,;\t|][,;\t|]")
_IN_DATES = re.compile(r"[-/:]")
_UNWRITTEN = [(re.compile(each.first_row), each) for each in LAYOUTS if each.first_row]


@dataclass(frozen=True)
class Header:
    line: int  # its last, with the rows of units, counted from 1
    separator: str
    names: tuple[str, ...]  # with the units of a row below them in brackets
    layout: Layout | None = None
    stated: tuple[tuple[str, str], ...] = ()  # columns that a line above gives for all rows

    @property
    def all_names(self) -> tuple[str, ...]:
        return (*self.names, *(name for name, _ in self.stated))


@lru_cache(maxsize=1)  # every format of table asks about the same file in turn
def find_header(head: str) -> Header | None:
    """The first line that plainly is one. Else that with most names, and as wide as those below."""
    lines = head.split("\n", _LINES_SEARCHED)[:_LINES_SEARCHED]
    if unwritten := _unwritten_header(lines):
        return unwritten
    text = "".join(lines)
    for separators in ([each for each in SEPARATORS if each in text], [SPACES]):
        found_in = [(*each, mark) for mark in separators for each in _candidates(lines, mark)]
        if found_in:
            _, position, separator = max(found_in, key=lambda each: each[0])
            return header_at(lines, position, separator)
    return None


def _unwritten_header(lines: list[str]) -> Header | None:
    """That of a layout whose files have none, if its rows follow nothing but a title."""
    for position, line in enumerate(lines):
        for first_row, layout in _UNWRITTEN:
            if found := first_row.match(line):
                return Header(position, found[1], tuple(layout.unwritten_header.split(",")), layout)
        if len(_CELL_ENDS.findall(line)) > 2:
            break
    return None


def header_at(lines: list[str], position: int, separator: str, start: int = 0) -> Header:
    """The header on this line, whose table's own title starts at `start`."""
    cells = split(lines[position], separator)
    names = tuple(unicodedata.normalize("NFKC", cell).lstrip("# ") for cell in cells)
    names, end = _with_units(names, lines, position + 1, separator)
    above = lines[start:position]
    text = "\n".join([*above, lines[position]])
    rows = lines[end : end + ROWS_SAMPLED]
    fitting = (each for each in _named_like(names) if _fits(each, names, text, rows, separator))
    layout = next(fitting, None)
    return Header(end, separator, names, layout, _stated(above, text, names, layout, separator))


def split(line: str, separator: str, padded: bool = False) -> list[str]:
    if separator == SPACES:
        line = " ".join(line.lstrip("#").split())
    if '"' not in line:
        cells = line.split(separator)
    else:
        try:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=not padded), [])
        except csv.Error:
            return [line]
    return cells if padded else [cell.strip() for cell in cells]


def are_names(cells: list[str]) -> bool:
    """A column for each station may have a number for its name, after the column of times."""
    names = [cell for cell in cells if cell]
    return len(names) >= 2 and (
        not any(map(_STARTS_AS_NUMBER.match, names))
        or (field_of(names[0]) in ("time", "date") and not _IN_DATES.search("".join(names[1:])))
    )


def _candidates(lines: list[str], separator: str) -> Iterator[tuple[tuple[int, ...], int]]:
    """The lines that may be a header: how likely each is, and its position."""
    rows = [(position, line) for position, line in enumerate(lines) if line]
    last = len(lines)
    for number, (position, line) in enumerate(rows):
        if position > last + _LINES_OF_DATA and not line.startswith("#"):
            return
        cells = split(line, separator)
        if not are_names(cells):
            continue
        last = position
        below = [split(line, separator) for _, line in rows[number + 1 :][:_LINES_COMPARED]]
        first_row = next((row for row in below[:3] if not are_names(row)), [])  # after any units
        if len(first_row) == len(cells) and _heads_reports(tuple(cells)):
            yield (2, -position), position
            return
        widths = statistics.median_high(map(len, below or [cells]))
        yield (abs(widths - len(cells)) <= len(cells) // 4, sum(map(bool, cells))), position


@lru_cache(maxsize=256)
def _heads_reports(names: tuple[str, ...]) -> bool:
    """Unlike a title, or a small table of facts about the station."""
    fields = set(map(field_of, names)) - {None}
    if not fields.isdisjoint(QUANTITIES):
        return len(fields) > 1
    return bool(_named_like(names)) or (len(names) > 3 and {"station", "time"} <= fields)


def _with_units(
    names: tuple[str, ...], lines: list[str], end: int, separator: str
) -> tuple[tuple[str, ...], int]:
    """A row of units becomes part of the names. Loggers follow it with a row of statistics."""
    filled = (n for n in range(end, len(lines)) if lines[n].strip(f' "{separator}'))
    row = next(filled, None)
    cells = [] if row is None else [cell.strip(" ()[]#") for cell in split(lines[row], separator)]
    if row is None or any(map(_STARTS_AS_NUMBER.match, cells)) or not any(map(scaled_unit, cells)):
        return names, end
    pairs = zip(names, [*cells, *[""] * len(names)], strict=False)
    names = tuple(
        f"{name} ({unit})" if scaled_unit(unit) and f"({unit})" not in name else name
        for name, unit in pairs
    )
    after = next(filled, None)
    if after and set(split(lines[after].lower(), separator)) <= _LOGGER_WORDS:
        return names, after + 1
    return names, row + 1


@lru_cache(maxsize=256)
def _named_like(names: tuple[str, ...]) -> list[Layout]:
    joined = ",".join(map(bare, names))

    def has(need: str) -> bool:
        pattern = name_pattern(need).pattern.replace(r"\(.*\)", r"\([^,]*\)")
        return bool(re.search(rf"(?<![^,]){pattern}(?![^,])", joined, re.IGNORECASE))

    return [layout for layout in LAYOUTS if all(map(has, layout.needs))]


def _fits(
    layout: Layout, names: tuple[str, ...], text: str, rows: list[str], separator: str
) -> bool:
    if not re.search(layout.above, text, re.MULTILINE):
        return False
    for columns, look in layout.shows.items():
        whole = (split(row, separator, padded=True) for row in rows[:-1] or rows)
        places = columns_named(columns, names)
        cells = [row[n] for row in whole if len(row) == len(names) for n in places]
        known = [cell for cell in cells if cell.strip() not in ("", *names)]
        if not re.fullmatch(look, "".join(f"{cell}|" for cell in known)):
            return False
    return True


def _stated(
    above: list[str], text: str, names: tuple[str, ...], layout: Layout | None, separator: str
) -> tuple[tuple[str, str], ...]:
    """The station and its place, from lines like `Latitude: 40.5`, if no column has them."""
    stated = {}
    for found in filter(None, map(_STATEMENT.fullmatch, above)):
        name, cells = found[1].strip(), split(found.string, separator)
        value = cells[1] if cells[0] == name and cells[1:] else found[2]
        field = field_of(name)
        usable = field != "elevation" or layout or has_unit(name) or value[-1:].isalpha()
        if field in _ABOUT_STATION and value and usable:
            stated[name] = value
    mark = layout and re.search(layout.above, text, re.MULTILINE)
    if marked := mark and [each for each in mark.groupdict().items() if each[1]]:
        return tuple(marked)
    columns = set(map(field_of, names)) if stated else set()
    if "station" in columns:
        columns.add("name")
    if "lat" in columns:  # many places cannot be one station
        return ()
    return tuple(each for each in stated.items() if field_of(each[0]) not in columns)

"""NDBC's text files: the latest of every station, and one station's real-time or archive file."""

import re
from collections.abc import Hashable

import pandas as pd

from bcdg_core.base.reports import Network
from bcdg_core.base.units import convert
from bcdg_core.io.readers.format import Format
from bcdg_core.io.readers.quantities import QUANTITIES
from bcdg_core.io.readers.source import Source
from bcdg_core.io.readers.tables.numbers import parse_numbers
from bcdg_core.io.readers.text import is_cut_short
from bcdg_core.io.readers.tidy import buoy_surface

# column: (element, unit, the archive's code for missing).
_COLUMNS = {
    "WDIR": ("wind_dir", "degree", 999),
    "WSPD": ("wind_speed", "m s-1", 99),
    "GST": ("wind_gust", "m s-1", 99),
    "ATMP": ("temp", "degC", 999),
    "DEWP": ("dewpoint", "degC", 999),
    "PRES": ("sea_level_pressure", "hPa", 9999),
    "VIS": ("visibility", "nautical_mile", 99),
}
_OLD_NAMES = {
    "WD": "WDIR",
    "DIR": "WDIR",
    "SPD": "WSPD",
    "GSP": "GST",
    "YYYY": "YY",
    "BAR": "PRES",
    "BARO": "PRES",
}
_TIME_PARTS = {"YY": "year", "MM": "month", "DD": "day", "hh": "hour", "mm": "minute"}
_HEADER = re.compile(
    r"\s*#?(?:STN[ \t]+LAT[ \t]+LON[ \t]+)?(?:YY|YYYY)[ \t]+MM[ \t]+DD[ \t]+hh[ \t]",
    re.IGNORECASE,
)
# 41002, or a coastal station such as buzm3; in an archive's name, h and the year follow.
_ID_IN_NAME = re.compile(
    r"(?<!\d)(\d{5}|(?<![a-z])(?=[a-z]*\d)[a-z\d]{5})(?:[h1-9a-c](?:19|20)\d\d)?(?![a-z\d])",
    re.IGNORECASE,
)
_PLATFORM_NAME = re.compile(r"(k[a-z\d]{3})(?:h\d{4})?\.", re.IGNORECASE)
_ROWS_COMPARED = 50


def recognizes(source: Source) -> bool:
    return bool(_HEADER.match(source.head_text))


def read(source: Source) -> pd.DataFrame:
    cells = _cells(source)
    stations = cells["STN"].str.upper()
    table = pd.DataFrame({"line": cells.index, "station": stations, "time": _times(cells)})
    for name in cells.columns.intersection(["LAT", "LON"]):
        table[name.lower()] = parse_numbers(cells[name], mark=".")[0]
    for name in cells.columns.intersection(list(_COLUMNS)):
        element, unit, missing = _COLUMNS[name]
        values, garbled = parse_numbers(cells[name], mark=".")
        quantity = QUANTITIES[element]
        table[quantity.column] = convert(values.mask(values == missing), unit, quantity.unit)
        source.skipped.garbled(table[garbled], quantity.column, cells[name])
    return table.assign(network=Network.MARINE.value, surface=buoy_surface(table["station"]))


def likeness(source: Source) -> Hashable | None:
    return "named" if _id_in_name(source) else None


def _cells(source: Source) -> pd.DataFrame:
    by_header: dict[tuple[str, ...], dict[int, list[str]]] = {}
    for part in source.parts:
        _add_rows(part, by_header)
    parts = [
        pd.DataFrame(list(rows.values()), list(rows), list(names), dtype=object)
        for names, rows in by_header.items()
    ]
    cells = pd.concat([part.loc[:, ~part.columns.duplicated()] for part in parts])
    return cells.fillna({"mm": "00"}).fillna("MM").sort_index()


def _add_rows(source: Source, by_header: dict[tuple[str, ...], dict[int, list[str]]]) -> None:
    """Files of several years may have been joined, each with a header of its own."""
    names: tuple[str, ...] = ()
    kept: dict[int, list[str]] = {}
    station: list[str] = []
    for number, line in enumerate(_whole_lines(source), source.first_line + 1):
        words = line.split()
        if _HEADER.match(line):
            names = _names(line)
            station = [] if "STN" in names else [_station_in_name(source)]
            kept = by_header.setdefault(("STN",) * len(station) + names, {})
            continue
        if not words or words[0].startswith("#"):
            continue
        # The archives of 2000 gained their last column, TIDE, in the middle of the year.
        if len(words) == len(names) - 1 and names[-1] == "TIDE" and "mm" not in names:
            words.append("MM")
        if len(words) == len(names):
            kept[number] = station + words
        else:
            reason = "a row has more or fewer values than the header"
            source.skipped.one(reason, line=number, found=" ".join(words))


def _whole_lines(source: Source) -> list[str]:
    lines = source.text.split("\n")
    last = lines[-1].split()
    rows = [words for line in lines[-_ROWS_COMPARED:-1] if (words := line.split())]
    if last and rows and not lines[-1].startswith("#"):
        ends = [row[-1] for row in rows if len(row) == len(last) and row[0][0] != "#"]
        if len(last) < len(rows[-1]) or last[-1] == "M" or is_cut_short(last[-1], ends):
            source.cut_off(len(lines), lines.pop())
    return lines


def _names(header: str) -> tuple[str, ...]:
    """As NDBC spells them today. The second MM is the minute, whatever its case."""
    clock = re.sub(r"(?<=\s)HH(\s+MM\b)?", lambda found: found[0].lower(), header.upper())
    return tuple(_OLD_NAMES.get(name, name) for name in clock.replace("#", "").split())


def _times(cells: pd.DataFrame) -> pd.Series:
    parts = cells.reindex(columns=list(_TIME_PARTS), fill_value="00").astype("str")
    # Years had two digits from 1970 until 1998.
    century = parts["YY"].lt("70").map({True: "20", False: "19"}).astype("str")
    year = parts["YY"].mask(parts["YY"].str.len() == 2, century + parts["YY"])
    texts = year.str.cat(parts.drop(columns="YY"), sep=" ")
    return pd.to_datetime(texts, format="%Y %m %d %H %M", errors="coerce", utc=True)


def _id_in_name(source: Source) -> re.Match[str] | None:
    return _ID_IN_NAME.search(source.path.name) or _PLATFORM_NAME.match(source.path.name)


def _station_in_name(source: Source) -> str:
    found = _id_in_name(source)
    if found is None:
        raise source.error("only its name tells an NDBC file's station; name it like 41002.txt")
    return found[1].upper()


FORMAT = Format("ndbc", {"observations"}, recognizes, read, likeness=likeness)

"""Users' own tables, what `bcdg read` prints, and the tables of a named layout."""

import re
from collections.abc import Hashable
from dataclasses import replace
from functools import partial
from typing import get_args

import numpy as np
import pandas as pd

from bcdg_core.base.errors import InputError
from bcdg_core.base.reports import Network, Surface
from bcdg_core.io.readers.format import Format, Hours
from bcdg_core.io.readers.formats.metar_services import REFINEMENTS
from bcdg_core.io.readers.positions import bundled_stations
from bcdg_core.io.readers.quantities import COVER_PERCENT, QUANTITIES, add_doubt, cover_code
from bcdg_core.io.readers.routine import AMOUNT, mark
from bcdg_core.io.readers.source import PARQUET_MAGIC, Foreign, Kind, Source
from bcdg_core.io.readers.tables.cells import read_cells, read_tables, sections
from bcdg_core.io.readers.tables.columns import EXTRA, FIELD_COLUMNS, TIMING, field_of
from bcdg_core.io.readers.tables.header import SPACES, find_header
from bcdg_core.io.readers.tables.layouts import LAYOUTS, Layout
from bcdg_core.io.readers.tables.timestamps import date_orders
from bcdg_core.io.readers.tables.translation import by_station, report_texts, translated, wide_value
from bcdg_core.io.readers.tables.user_columns import UserColumns, header_fields
from bcdg_core.io.readers.tables.values import MISSING_WORDS, parse_texts
from bcdg_core.io.readers.tidy import DAY_ENDS, buoy_surface, fill

_DECIMAL_COMMA = {",": re.compile(r'"[-+]?\d+,\d'), "": re.compile(r"\d,\d")}
_WIDEST_ZONE_HOURS = 15
# Led by the colon, which is rare, because the search for a first literal is many times faster.
_ISO_HOUR = re.compile(r":(?<=(\d{4}-\d\d-\d\d[T ]\d\d):)\d\d(?::\d\d(?:\.\d+)?)?(Z?)")
_FROM_A_METAR = r"FM-?1[56]|METAR|SPECI|\d{6}Z"
# GHCN-Daily's station, month and element. Each day then has five places and three flags.
_DLY_MONTH = re.compile(r"([A-Z]{2}[-\w]{9})(\d{6})([A-Z]\w{3})(?=[- \d]{4}\d)")
SURFACES = {surface.value: surface.value for surface in Surface} | dict.fromkeys(
    ("ocean", "sea", "lake", "inland_water", "buoy"), Surface.WATER.value
)


def recognizes(source: Source) -> bool:
    header = find_header(source.head_text)
    if header is None:
        return False
    may_be_wide = header.separator != SPACES and field_of(header.names[0]) in ("time", "date")
    return may_be_wide or len(header_fields(source)) >= 2


def _has_cycles(source: Source) -> bool:
    return source.head.startswith(PARQUET_MAGIC) or "cycle" in header_fields(source)


def _has_layout(name: str, source: Source) -> bool:
    header = find_header(source.head_text)
    return bool(header and header.layout and header.layout.name == name)


def likeness(source: Source) -> Hashable | None:
    """Files are alike if they have one header, and none would settle what another leaves open."""
    header = find_header(source.head_text)
    if header is None or QUANTITIES.keys().isdisjoint(header_fields(source)):
        return None
    # Joined, a title with numbers could pass for a row of the file before it.
    title = source.head_text.split("\n")[: header.line - 1]
    if any(re.match(r"(?!#).*\d", line) for line in title) or len(list(sections(source))) > 1:
        return None
    commas = bool(_DECIMAL_COMMA.get(header.separator, _DECIMAL_COMMA[""]).search(source.head_text))
    return header.all_names, header.separator, commas, date_orders(source.head_text)


def read(source: Source) -> pd.DataFrame:
    if source.head.startswith(PARQUET_MAGIC):
        return table_reports(read_cells(source), None, source)
    tables, failures = [], []
    for header, cells in read_tables(source):
        try:
            tables.append(table_reports(cells, header.layout, source))
        except InputError as error:
            failures.append((cells, error))
    if not tables:
        raise failures[0][1]
    for cells, failure in failures:
        if len(cells):
            cause = str(failure).removeprefix(source.label).lstrip(",: ")
            account = source.notes if isinstance(failure, Foreign) else source.faults
            account.append(f"the table from line {cells.index[0]} is not read: {cause}")
    return pd.concat(tables).sort_index() if tables[1:] else tables[0]


def table_reports(cells: pd.DataFrame, layout: Layout | None, source: Source) -> pd.DataFrame:
    """The reports in a table of a named layout, one with a column for each station, or neither."""
    source.headers.append(tuple(cells.columns))
    if layout:
        return _layout_reports(cells, layout, source)
    value = wide_value(list(cells), source)
    if value == "":
        raise source.error(
            f"no column of values, such as temp_f{UserColumns(cells, source).hint}; if these "
            'are stations, say what they hold, as in reading.wide = "temp_c"',
            kind=Foreign,
        )
    return reports_in(by_station(cells, value, source) if value else cells, source)


def _layout_reports(cells: pd.DataFrame, layout: Layout, source: Source) -> pd.DataFrame:
    plain, flags = translated(cells, layout, source)
    table = reports_in(plain, source, layout.network)
    for name, hour in layout.day_ends.items():
        if FIELD_COLUMNS[name] in table:
            is_day = table[FIELD_COLUMNS[name]].notna()
            table.loc[is_day, DAY_ENDS[name]] = hour
            table["time"] = table["time"].mask(is_day, table["time"].dt.floor("D"))
    for field, rejected, doubted in flags:
        if (column := FIELD_COLUMNS[field]) in table:
            why = "is flagged by its source as wrong, unknown or of several days"
            source.skipped.blank(table, column, rejected[table.index], why)
            add_doubt(table, field, table[column].notna() & doubted[table.index])
    if layout.network != Network.TABLE:
        table["station"] = table["station"].str.upper()
    if layout.network == Network.MARINE:
        table["surface"] = buoy_surface(table["station"])
    if layout.name in REFINEMENTS and len(table):
        return REFINEMENTS[layout.name](table, cells.loc[table.index], source)
    if layout.metars and AMOUNT in table:
        texts = report_texts(cells, layout)[table.index]
        unsaid = texts.str.strip() == ""
        if layout.has_others:
            unsaid &= table["station"].isin(bundled_stations().index)
        return mark(table, texts, unsaid | texts.str.contains(_FROM_A_METAR))
    return table


def reports_in(
    cells: pd.DataFrame, source: Source, network: Network = Network.TABLE
) -> pd.DataFrame:
    columns = UserColumns(cells, source)
    _require_columns(columns, source, network)
    table = pd.DataFrame({"line": columns.lines, "station": columns.texts("station")})
    table["network"] = network.value
    if "network" in columns:
        table["network"] = columns.keywords("network").replace("", Network.TABLE.value)
    texts = columns.time_texts()
    table = _with_times(table, texts, columns, source)
    if table.empty:  # assigning a column would give it its rows back
        return table
    if "surface" in columns:
        table["surface"] = columns.keywords("surface").map(SURFACES).astype("str")
    for name in ("provider", "doubted", "aliases"):
        if name in columns:
            table[name] = columns.texts(name).replace("", None)

    extra = {EXTRA + name: name for name in source.settings.extra_columns}
    fields = FIELD_COLUMNS | {name: name for name in ("weight", *DAY_ENDS.values())} | extra
    if _add_sky_codes(table, columns, source):
        del fields["sky_cover"]
    for field, name in fields.items():
        if field in columns:
            table[name], garbled = columns.numbers(field)
            if garbled.any():
                source.skipped.garbled(table[garbled[table.index]], name, columns.cells(field))
    if texts is not None and columns.are_days(texts):
        for name in filter(columns.__contains__, DAY_ENDS):
            is_day = table[FIELD_COLUMNS[name]].notna()
            fill(table, DAY_ENDS[name], is_day.where(is_day).astype(float) * 24)
    if columns.ignored:
        source.notes.append(f"columns not used: {columns.ignored}")
    return _possible_rows(table, source)


def hours(source: Source) -> Hours:
    """The hours of a table, found without parsing it, if every row has ISO 8601 times."""
    header, text = find_header(source.head_text), source.text
    if header is None or not text.endswith("\n"):  # it may be cut off before the wanted hours
        return []
    if not header.layout and sum(field in TIMING for field in header_fields(source)) != 1:
        return []  # the times in ISO 8601 may not be the ones that count
    body = text.rstrip().split("\n", header.line)[-1]
    stamps = _ISO_HOUR.findall(body)
    in_last_row = len(_ISO_HOUR.findall(body, body.rfind("\n") + 1))
    if len(stamps) != in_last_row * (body.count("\n") + 1):
        return []
    distinct = set(stamps)
    reach = 0 if all(zone for _, zone in distinct) else _WIDEST_ZONE_HOURS
    try:
        found = np.array([hour for hour, _ in distinct], "datetime64[h]").astype(int)
    except ValueError:
        return []
    return (found[:, None] + np.arange(-reach, reach + 1)).ravel().tolist()


def _require_columns(columns: UserColumns, source: Source, network: Network) -> None:
    extra = source.settings.extra_columns
    values = (*QUANTITIES, *(EXTRA + each for each in extra))
    if network == Network.TABLE and not any(name in columns for name in values):
        examples = " or ".join(extra) or "temp_f or wind_speed_kt"
        raise source.error(f"no column of values, such as {examples}{columns.hint}", kind=Foreign)
    if ("lat" in columns) != ("lon" in columns):
        raise source.error(f"no column {'lon' if 'lat' in columns else 'lat'}{columns.hint}")
    if "station" not in columns and "lat" not in columns:
        raise source.error(f"no column station, and none for lat and lon{columns.hint}")
    if columns.lines.empty and source.skipped.table().empty:
        raise source.error("the table has a header but no rows")


def _with_times(
    table: pd.DataFrame, texts: pd.Series | None, columns: UserColumns, source: Source
) -> pd.DataFrame:
    if texts is None:
        places = columns.texts("station") + columns.texts("lat") + "/" + columns.texts("lon")
        # A series whose times were not recognised must not pass for one moment.
        if places[places != "/"].duplicated().mean() >= 0.5 and len(places) > 2:
            raise source.error(f"no column time, yet stations have several rows{columns.hint}")
        table["time"] = source.time_asked_for("the table has no column time", source.undated)
        if source.asked_time is None:  # so that no analysis depends on the clock
            table["undated"] = True
    else:
        table = table.assign(time=columns.times(texts, "time", "date", "hour"))
        table = source.skipped.without(table, table["time"].isna(), "no readable time", found=texts)
    if "cycle" in columns and not table.empty:
        texts = columns.texts("cycle")
        table["cycle"] = columns.times(texts, "cycle")
        garbled = table["cycle"].isna() & ~texts[table.index].str.lower().isin(MISSING_WORDS)
        table = source.skipped.without(table, garbled, "no readable cycle", found=texts)
    return table


def _add_sky_codes(table: pd.DataFrame, columns: UserColumns, source: Source) -> bool:
    """Read a sky cover column of METAR codes. True if the table has no other sky cover."""
    cells = columns.unitless("sky_cover")
    if cells is None:
        return False
    texts = parse_texts(cells)
    codes = texts.map({text: cover_code(text) for text in texts.unique()}).astype("str")
    if not codes.isin(COVER_PERCENT).any():
        return False
    table["sky_cover"] = codes
    garbled = codes.isna() & ~texts.str.lower().isin(MISSING_WORDS)
    source.skipped.garbled(table[garbled[table.index]], "sky_cover", texts)
    return cells.name == columns.cells("sky_cover").name


def _possible_rows(table: pd.DataFrame, source: Source) -> pd.DataFrame:
    if "weight" in table:
        weight = table["weight"]
        impossible = (weight <= 0) | (weight == np.inf)
        table = source.skipped.without(table, impossible, "the weight is not above 0", found=weight)
    if "lat" in table:
        lat, lon = table["lat"].abs(), table["lon"].abs()
        swapped = (lat > 90) & (lat <= 360) & (lon <= 90)
        if swapped.mean() > 0.2:
            line = table.index[swapped][0]
            raise source.error("the latitude is beyond 90; are lat and lon swapped?", line)
        for name, limit in (("lat", 90), ("lon", 360)):
            beyond = table[table[name].abs() > limit]
            source.skipped.rows(beyond, f"{name} is not in degrees", column=name, found=table[name])
    return table


def _read_dly(source: Source) -> pd.DataFrame:
    """GHCN-Daily's files of fixed width, as the rows of its files by year."""
    source.drop_cut_line(lambda line: line[::8])
    rows: dict[float, tuple[str, ...]] = {}
    for number, line in enumerate(source.text.split("\n"), 1):
        month = _DLY_MONTH.match(line)
        days = re.findall("(.{5}).?(.?).?", line[month.end() :])[:31] if month else []
        if month and len(days) == 31:
            for day, (value, flag) in enumerate(days, 1):
                if value != "-9999":
                    date = f"{month[2]}{day:02}"
                    rows[number + day / 100] = month[1], date, month[3], value, flag
        elif line.strip():
            source.skipped.one("a line is garbled", line=number, found=line)
    source.check_rows(len(rows))
    names = ["ID", "DATE", "ELEMENT", "DATA_VALUE", "Q_FLAG"]
    by_year = next(layout for layout in LAYOUTS if layout.long)
    return table_reports(pd.DataFrame(list(rows.values()), list(rows), names), by_year, source)


DLY = Format("ghcn-daily", lambda source: _DLY_MONTH.match(source.head_text.lstrip()), _read_dly)
OBSERVATIONS = Format("table", recognizes, read, hours, likeness)
FORECASTS = replace(OBSERVATIONS, recognizes=_has_cycles, hours=Format.hours, kinds=get_args(Kind))
NAMED = [
    Format(name, partial(_has_layout, name), read, hours if name in REFINEMENTS else Format.hours)
    for name in dict.fromkeys(layout.name for layout in LAYOUTS)
]

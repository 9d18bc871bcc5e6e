"""Tables of a named layout, and those with a column for each station, as plain tables."""

import re
from datetime import UTC, timedelta, timezone
from functools import reduce

import numpy as np
import pandas as pd

from bcdg_core.base.reports import Network
from bcdg_core.base.times import now, standard_offset, zone_named
from bcdg_core.io.readers.positions import zones_near
from bcdg_core.io.readers.quantities import QUANTITIES, squeezed
from bcdg_core.io.readers.source import Source
from bcdg_core.io.readers.tables.columns import TIMING, field_of, has_unit, recognized_columns
from bcdg_core.io.readers.tables.layouts import Layout, Value, bare, columns_named, present_values
from bcdg_core.io.readers.tables.timestamps import offsets_shown, parse_times
from bcdg_core.io.readers.tables.values import distinct_texts, parse_numbers, parse_texts

_UNIT = re.compile(r"\((?![\d,]+\))[^(]*\)$")  # in the last brackets, unless they hold a subscript
Flags = tuple[str, pd.Series, pd.Series]  # a field, and where its source rejects and doubts it


def translated(
    cells: pd.DataFrame, layout: Layout, source: Source
) -> tuple[pd.DataFrame, list[Flags]]:
    """The cells under the layout's names. Other columns stay, unless the file is a network's."""
    if layout.long:
        cells = _by_element(cells, layout)
    names = tuple(cells.columns)
    plain: dict[str, pd.Series] = {}
    flags, used = [], set[int]()
    # What the settings say of a column comes before what the layout says.
    asked = [each.position for each in recognized_columns(names, source) if each.rank < 0]
    for value, positions in present_values(names, layout):
        if not value.pattern:
            positions = [n for n in positions if n not in used and n not in asked][:1]
        if not positions:
            continue
        used.update(positions)
        stem, unit = names[positions[0]].partition("(")[0], _UNIT.findall(names[positions[0]])
        name = value.name if "(" in value.name or value.pattern else " ".join([value.name, *unit])
        columns = [cells.iloc[:, position] for position in positions]
        texts, marks = _unpacked(columns, value, layout)
        if name in plain:
            earlier = parse_texts(plain[name])
            texts = earlier.mask(earlier == "", parse_texts(texts))
        plain[name] = texts
        flags_in = value.flags or (layout.flags and re.escape(bare(stem + layout.flags)))
        beside = columns_named(flags_in, names) if flags_in else []
        used.update(beside)
        marks = parse_texts(cells.iloc[:, beside[0]]) if beside else marks
        if marks is not None and (field := field_of(name)) in QUANTITIES:
            flags.append((field, _among(marks, layout.rejected), _among(marks, layout.doubted)))
    taken = set(map(field_of, plain)) - {None}
    others = [n for n, name in enumerate(names) if n not in used and field_of(name) not in taken]
    others = sorted({*asked, *others} if layout.network == Network.TABLE else asked)
    table = pd.concat([pd.DataFrame(plain, cells.index), cells.iloc[:, others]], axis=1)
    _add_station(table, layout, source)
    if layout.standard_time and "time (LST)" in table:
        table["timezone"] = _zones(table, layout, source)
    return table, flags


def _add_station(table: pd.DataFrame, layout: Layout, source: Source) -> None:
    """What the file's name, or a list above its header, says of the station."""
    ids = [cells for name, cells in table.items() if field_of(name) in ("station", "name")]
    if layout.id_in_name:
        in_name = re.search(layout.id_in_name, source.path.name)
        if not (ids or in_name):
            raise source.error("only its name tells this file's station; name it like 41002.txt")
        if in_name and not ids:
            table["station"] = in_name[0]
        if in_name and layout.network == Network.TABLE:
            others = parse_texts(table["aliases"]) + "\n" if "aliases" in table else ""
            table["aliases"] = others + in_name[0]
    if layout.places and (places := re.findall(layout.places, source.head_text)):
        listed = pd.DataFrame(places, columns=["id", "lon", "lat", "elevation_m"]).groupby("id")
        table[["lon", "lat", "elevation_m"]] = listed.first().reindex(parse_texts(ids[0])).values


def report_texts(cells: pd.DataFrame, layout: Layout) -> pd.Series:
    """What each row says of the METAR from which it comes."""
    texts = (parse_texts(cells.iloc[:, n]) for n in columns_named(layout.metars, list(cells)))
    return reduce(lambda a, b: a + " " + b, texts, pd.Series("", cells.index))


def _unpacked(
    columns: list[pd.Series], value: Value, layout: Layout
) -> tuple[pd.Series, pd.Series | None]:
    """The values without their codes for missing, and the flags that stand among them."""
    cells, flags = reduce(lambda a, b: parse_texts(a) + " " + parse_texts(b), columns), None
    if value.pattern:
        codes, texts = distinct_texts(cells)
        groups = pd.Series(texts).str.extract(value.pattern).reindex(columns=["value", "flag"])
        cells, flags = (pd.Series(pd.Categorical(groups[g])[codes], cells.index) for g in groups)
    if value.trace:
        cells = parse_texts(cells).mask(_among(cells, value.trace), "0")
    missing = "|".join(filter(None, [value.missing, layout.missing]))
    return cells.mask(_among(cells, missing)) if missing else cells, flags


def _among(cells: pd.Series, pattern: str) -> pd.Series:
    codes, texts = distinct_texts(cells)
    matches = re.compile(pattern).fullmatch
    return pd.Series(np.array([bool(text and matches(text)) for text in texts])[codes], cells.index)


def _by_element(cells: pd.DataFrame, layout: Layout) -> pd.DataFrame:
    """A row for each station and day, which has the number of the line of its first value."""
    rows = cells.rename(columns=lambda name: bare(name).lower())
    rows = rows.reindex(columns=["id", "date", "element", "datavalue", "qflag", "obstime"])
    rows["flags"] = "," + parse_texts(rows["qflag"]) + ",," + parse_texts(rows["obstime"])
    elements = parse_texts(rows["element"], lambda name: squeezed(name).upper())
    wanted = [value.column for value in layout.values if field_of(value.name) in QUANTITIES]
    rows = rows[elements.isin(wanted)].assign(element=elements)
    lines = rows.index.to_series().groupby([rows["id"], rows["date"]]).transform("first")
    table = rows.loc[lines.unique(), ["id", "date"]]
    for name, own in rows.groupby("element"):
        own = own.set_axis(lines[own.index])[lambda each: ~each.index.duplicated()]
        table[name], table[f"{name}{layout.flags}"] = own["datavalue"], own["flags"]
    return table


def _zones(table: pd.DataFrame, layout: Layout, source: Source) -> pd.Series:
    """Each row's zone, by the station's METARs, else the setting, else the airports around it."""
    fields = {field_of(name): cells for name, cells in reversed(list(table.items()))}
    stations = parse_texts(fields.get("station", table.iloc[:, 0]))
    zones = pd.Series("", table.index, dtype="str")
    if layout.metars:
        with source.named_in_errors():
            written = parse_times(table["time (LST)"], source.settings, UTC)
        ahead = offsets_shown(written, report_texts(table, layout)).dropna().astype(int)
        usual = ahead.groupby(stations).agg(lambda minutes: minutes.mode()[0])
        zones = (
            stations.map(usual.map(lambda minutes: str(timezone(timedelta(minutes=minutes)))))
            .astype("str")
            .fillna("")
        )
    # A day's summary goes by its date, as in every daily table, and is not moved to another zone.
    for name in fields.keys() & layout.day_ends.keys():
        zones = zones.mask(parse_texts(fields[name]) != "", "UTC")
    if source.settings.time_zone or not {"lat", "lon"} <= set(fields):
        return zones
    places = pd.DataFrame({name: parse_numbers(fields[name])[0] for name in ("lat", "lon")})
    for station, (lat, lon) in places[zones == ""].dropna().groupby(stations).first().iterrows():
        near = zones_near(lat, lon)
        offsets = {standard_offset(zone_named(name) or UTC, now().year) for name in near}
        if len(offsets) == 1:
            zones = zones.mask((stations == station) & (zones == ""), near[0])
            source.notes.append(f"local standard time is taken for that of {near[0]}")
    return zones


def wide_value(names: list[str], source: Source) -> str | None:
    """What a table holds if it has times and then a column for each station. Empty if unsaid."""
    fields = [column.field for column in recognized_columns(names, source)]
    others = [field for field in fields if field not in TIMING]
    # A station may happen to be called T or WS.
    if len(others) == len(fields) or len(others) > (sum(map(bool, names)) - len(fields)) / 10:
        return None
    if source.settings.wide:
        return source.settings.wide
    words = re.findall(r"[^\W_]+", source.path.name)
    for length in (4, 3, 2):
        for name in ("_".join(words[start : start + length]) for start in range(len(words))):
            if field_of(name) in QUANTITIES and has_unit(name) and "_" in name:
                return name
    return ""


def by_station(cells: pd.DataFrame, value: str, source: Source) -> pd.DataFrame:
    """A wide table with a row for each value. Its number is that of its line, and a fraction."""
    timing = [
        each.position for each in recognized_columns(list(cells), source) if each.field in TIMING
    ]
    stations = [n for n, name in enumerate(cells) if name and n not in timing]
    values = cells.iloc[:, stations]
    numeric = all(dtype.kind == "f" for dtype in values.dtypes)
    array = values.to_numpy(float if numeric else object)
    rows, columns = np.nonzero(pd.notna(array) & (array != ""))
    source.check_rows(len(rows))
    table = cells.iloc[rows, timing].set_axis(cells.index[rows] + columns / (3 * len(stations)))
    names = pd.Categorical([re.sub(r"\s*\(.*\)$", "", name) for name in values])
    return table.assign(station=names[columns], **{value: array[rows, columns]})

"""MOS, LAMP and National Blend bulletins, as text and as IEM's archive decodes them into CSV."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bcdg_core.base.reports import Network
from bcdg_core.io.readers.format import Format, Hours, hours_of, no_reports
from bcdg_core.io.readers.formats.mos_rows import EXTREMES, MISSING_CELLS, NETWORKS, ROWS, Row
from bcdg_core.io.readers.skipped import NO_VALUES
from bcdg_core.io.readers.source import Source
from bcdg_core.io.readers.tables.cells import read_cells
from bcdg_core.io.readers.tables.header import find_header
from bcdg_core.io.readers.tables.timestamps import parse_times
from bcdg_core.io.readers.tables.values import parse_texts
from bcdg_core.io.readers.tidy import buoy_surface

# Led by a literal, which makes the search through a month of bulletins many times faster.
_HEADER_END = re.compile(r"GUIDANCE +(\d\d?)/ ?(\d\d?)/(\d{4}|\d\d) +(\d\d)\d\d UTC")
# Control bytes around a WMO bulletin, which some archives spell as ^A, ^C and ^^.
_FRAMING = re.compile(r"[\x01\x03\x1e]|\^[AC^]")
_LABEL = re.compile(r"\s*(WS10|[A-Z][A-Z0-9/]{1,2})")
_MARINE_STEP = timedelta(hours=6)  # at most
_CELL_WIDTH = 3
_TIME_LABELS = ("FHR", "HR", "UTC")
_TIME_ROW = re.compile(r" *(?:FHR|HR|UTC)([ |]*\d[\d |]{0,200})(?:CLIMO *)?")
# Three-digit projections touch, and the cells are counted from the right.
_TIME_CELL = re.compile(r"\d{1,3}(?=(?:\d{3})*(?!\d))")
_IEM_MODELS = {
    "GFS": Network.MAV,
    "AVN": Network.MAV,
    "NAM": Network.MET,
    "ETA": Network.MET,
    "MEX": Network.MEX,
    "LAV": Network.LAMP,
    "NBS": Network.BLEND_SHORT,
    "NBE": Network.BLEND_EXTENDED,
}
# Where the archive's name is not the bulletin's label in lower case.
_IEM_NAMES = {"N/X": "n_x", "X/N": "n_x", "WND": "wsp"}
_DIRECTIONS = {str(degrees): float(degrees) for degrees in range(0, 361, 10)}  # not in tens


class _Layout(NamedTuple):
    """What blocks must share to be decoded together."""

    network: Network
    cycle: datetime
    ends: tuple[int, ...]  # where each column's cells end in a line
    times: tuple[datetime, ...]


class _Block(NamedTuple):
    station: str
    layout: _Layout
    rows: dict[str, str]  # by label; the label itself is blanked out of the line


def _in_capitals(text: str) -> str:
    return text if "GUIDANCE" in text else text.upper()


def _cycle_of(header: re.Match[str]) -> datetime | None:
    """The hour alone: LAMP's header says half past, but its projections count from the hour."""
    month, day, year, hour = map(int, header.groups())
    try:
        return datetime(year if year > 99 else 2000 + year, month, day, hour, tzinfo=UTC)
    except ValueError:
        return None


def _blocks(source: Source) -> Iterator[_Block]:
    """The blocks whose cycle is in the source's window."""
    source.drop_cut_line(list)
    text = _in_capitals(source.text)
    headers = list(_HEADER_END.finditer(text))
    starts = [text.rfind("\n", 0, header.start()) + 1 for header in headers]
    last: _Block | None = None
    for header, start, end in zip(headers, starts, [*starts[1:], len(text)], strict=False):
        cycle = _cycle_of(header)
        if cycle and source.window and not source.window[0] <= cycle <= source.window[1]:
            continue
        station, *words = _FRAMING.sub("", text[start : header.start()]).split() or [""]
        network = next((NETWORKS[word] for word in NETWORKS if word in words), None)
        if cycle is None or network is None:
            reason = "an unknown kind of guidance" if cycle else "a block's date is garbled"
            source.skipped.one(reason, station=station, found=text[start : header.end()].strip())
            continue
        lines = text[header.end() : end].split("\n")[1:]
        if text.find("  ", start, end) < 0:
            reason = "a block has lost the spaces that align its columns"
            source.skipped.one(reason, station=station, time=cycle)
            continue
        if words[:2] == ["NBM", "NBS"]:
            # Before its header named a version, the Blend gave visibility in some other unit.
            lines = [line for line in lines if not line.lstrip().startswith("VIS")]
        for block in _sections(station, network, cycle, lines, source):
            last = _continued(block, last)
            yield last


def _continued(block: _Block, last: _Block | None) -> _Block:
    """Marine MOS has its last hours in a second block, whose clock runs on from the first's."""
    layout = block.layout
    if layout.network != Network.MARINE_MOS or last is None or "FHR" in block.rows:
        return block
    same_forecast = (block.station, *layout[:2]) == (last.station, *last.layout[:2])
    times = tuple(_next_occurrences([time.hour for time in layout.times], last.layout.times[-1]))
    # A bulletin that is merely sent again does not take up where it left off.
    follows = times[0] - last.layout.times[-1] <= _MARINE_STEP
    if not (same_forecast and follows) or layout.times == last.layout.times:
        return block
    return block._replace(layout=layout._replace(times=times))


def _sections(
    station: str, network: Network, cycle: datetime, lines: list[str], source: Source
) -> Iterator[_Block]:
    """One for each set of time rows. Only marine MOS continues a station in a second."""
    sections: list[dict[str, str]] = [{}]
    for line in lines:
        label = match[1] if (match := _LABEL.match(line)) else ""
        if label in _TIME_LABELS and label in sections[-1]:
            sections.append({})
        if label:
            sections[-1].setdefault(label, line)
    if "WD" in sections[0] or "WS10" in sections[0]:
        network = Network.MARINE_MOS
    for number, rows in enumerate(sections):
        layout = _layout(network, cycle, *map(rows.get, _TIME_LABELS))
        if number and (network != Network.MARINE_MOS or rows.get("HR") == sections[0].get("HR")):
            source.skipped.one("a block's header is garbled", found=f"after {station}")
            return
        if layout is None:
            source.skipped.one("a block's row of hours is garbled", station=station, time=cycle)
            return
        yield _Block(station, layout, rows)


@lru_cache(maxsize=256)
def _layout(
    network: Network, cycle: datetime, fhr: str | None, hr: str | None, utc: str | None
) -> _Layout | None:
    # Extended LAMP has both HR and UTC, and only there does HR count projections.
    projections = fhr or (hr if utc else None)
    row = _TIME_ROW.fullmatch(projections or hr or utc or "")
    if row is None:
        return None
    cells = list(_TIME_CELL.finditer(row.string, *row.span(1)))
    ends, numbers = tuple(cell.end() for cell in cells), [int(cell[0]) for cell in cells]
    if projections:
        times = [cycle + timedelta(hours=number) for number in numbers]
    elif max(numbers) < 24:
        times = list(_next_occurrences(numbers, cycle))
    else:
        return None
    return _Layout(network, cycle, ends, tuple(times)) if _steady(times) else None


def _next_occurrences(hours: Iterable[int], time: datetime) -> Iterator[datetime]:
    for hour in hours:
        time += timedelta(hours=(hour - time.hour - 1) % 24 + 1)
        yield time


def _steady(times: list[datetime]) -> bool:
    """Steps stay the same or lengthen. One wrong digit would otherwise shift days."""
    steps = [later - earlier for earlier, later in pairwise(times)]
    if not steps:
        return True
    return steps == sorted(steps) and timedelta(0) < steps[-1] <= 2 * steps[0]


def recognizes(source: Source) -> bool:
    return bool(_HEADER_END.search(_in_capitals(source.head_text)))


def hours(source: Source) -> Hours:
    headers = {header[0]: header for header in _HEADER_END.finditer(_in_capitals(source.text))}
    return hours_of(map(_cycle_of, headers.values()))


def read(source: Source) -> pd.DataFrame:
    alike: dict[_Layout, list[_Block]] = defaultdict(list)
    for block in _blocks(source):
        alike[block.layout].append(block)
    tables = [_forecasts(layout, group, source) for layout, group in alike.items()]
    if not tables:
        return no_reports()
    table = _completed(pd.concat(tables, ignore_index=True))
    marine = table["network"] == Network.MARINE_MOS
    if marine.any() and "wind_dir_deg" in table:
        # MDL describes marine directions as whole degrees, but all its other bulletins use tens.
        in_tens = table.loc[marine, "wind_dir_deg"].replace(99, np.nan)
        if not (in_tens > 36).any():
            table.loc[marine, "wind_dir_deg"] = in_tens * 10
    return table


def _completed(table: pd.DataFrame) -> pd.DataFrame:
    """The day's maximum stands in the column of 00 UTC, and the night's minimum in that of 12."""
    if EXTREMES in table:
        extremes, hour = table.pop(EXTREMES), table["time"].dt.hour
        highs, lows = extremes.where(hour == 0), extremes.where(hour == 12)
        # Around Guam the Blend has them the other way round. Its periods overlap, so that nowhere
        # else can all minima lie above all maxima.
        if (swapped := table["network"].isin([Network.BLEND_SHORT, Network.BLEND_EXTENDED])).any():
            block = [table["station"], table["cycle"], table["network"]]
            inverted = lows.groupby(block).transform("min") > highs.groupby(block).transform("max")
            swapped &= inverted | table["station"].str.fullmatch("PG[A-Z]{2}")
        table["max_temp_f"], table["min_temp_f"] = (
            highs.mask(swapped, lows),
            lows.mask(swapped, highs),
        )
    return table.assign(surface=buoy_surface(table["station"]))


def _forecasts(layout: _Layout, group: list[_Block], source: Source) -> pd.DataFrame:
    """A row for each station and column that has a value."""
    stations = pd.array([block.station for block in group], dtype="str")
    table = pd.DataFrame(
        {
            "station": stations.repeat(len(layout.times)),
            "time": pd.DatetimeIndex(layout.times)[np.tile(range(len(layout.times)), len(group))],
            "cycle": layout.cycle,
            "network": layout.network.value,
        }
    )
    columns: dict[str, NDArray[np.float64]] = {}
    for label, row in ROWS[layout.network].items():
        lines = [block.rows.get(label, "").replace(label, " " * len(label), 1) for block in group]
        if any(lines):
            characters = _characters(lines, layout.ends[-1] + 1)
            shifted = _shifted(characters, layout.ends)
            for number in np.flatnonzero(shifted):
                reason = f"the row {label} does not line up with its hours"
                station = group[number].station
                source.skipped.one(reason, station=station, time=layout.cycle, column=row.column)
            characters = np.where(shifted[:, None], b" ", characters)
            values = _values(_cells(characters, layout.ends), row, table, source)
            earlier = columns.get(row.column, values)
            columns[row.column] = np.where(np.isnan(earlier), values, earlier)
    filled = pd.DataFrame(columns, table.index).notna().any(axis=1)
    for station in sorted(set(stations) - set(table["station"][filled].unique())):
        source.skipped.one(NO_VALUES, station=station, time=layout.cycle)
    return table.assign(**columns)[filled]


def _characters(lines: list[str], width: int) -> NDArray[np.bytes_]:
    text = "".join(line[:width].ljust(width) for line in lines).encode("ascii", errors="replace")
    return np.frombuffer(text, "S1").reshape(len(lines), width)


def _shifted(characters: NDArray[np.bytes_], ends: tuple[int, ...]) -> NDArray[np.bool_]:
    """The lines whose values end between columns. One such value is only a garbled cell."""
    codes = characters.view(np.uint8)
    in_value = (codes >= ord("0")) & (codes <= ord("Z"))
    value_ends = in_value[:, :-1] & ~in_value[:, 1:] & (codes[:, 1:] != ord("/"))
    value_ends[:, np.array(ends) - 1] = False
    return np.asarray(value_ends.sum(axis=1) > 1)


def _cells(characters: NDArray[np.bytes_], ends: tuple[int, ...]) -> NDArray[np.bytes_]:
    """Cells touch, so they are cut by position: all lines at once."""
    places = np.array(ends)[:, None] + np.arange(-_CELL_WIDTH, 0)
    cells = characters[:, places]
    # Thunder is written "26/14": the probability stands before the cell, which holds "/14".
    paired = cells[..., 0] == b"/"
    if paired.any():
        cells = np.where(paired[..., None], characters[:, places - _CELL_WIDTH], cells)
        cells[:, :-1][paired[:, 1:] & (np.diff(ends) == _CELL_WIDTH) & ~paired[:, :-1]] = b" "
    return np.ascontiguousarray(cells).view(f"S{_CELL_WIDTH}").ravel()


def _values(
    cells: NDArray[np.bytes_], row: Row, table: pd.DataFrame, source: Source
) -> NDArray[np.float64]:
    codes, distinct = pd.factorize(cells.astype("S4").view(np.uint32))
    texts = [cell.decode().lstrip() for cell in distinct.view("S4")]
    garbled = np.array([text not in row.values and text not in MISSING_CELLS for text in texts])
    if garbled.any():
        source.skipped.garbled(table[garbled[codes]], row.column, pd.Series(np.array(texts)[codes]))
    return np.array([row.values.get(text, np.nan) for text in texts])[codes]


def _is_iem(source: Source) -> bool:
    header = find_header(source.head_text)
    return {"station", "model", "runtime", "ftime"} <= set(
        map(str.lower, header.names if header else ())
    )


def _read_iem(source: Source) -> pd.DataFrame:
    file = {name.lower(): parse_texts(cells) for name, cells in read_cells(source).items()}
    with source.named_in_errors():
        time, cycle = (
            parse_times(file[name], source.settings, UTC) for name in ("ftime", "runtime")
        )
    table = pd.DataFrame({"line": time.index, "station": file["station"], "time": time})
    table["cycle"] = cycle.dt.floor("h")
    table["network"] = file["model"].str.upper().map(_IEM_MODELS).astype("str")
    known = table["network"].notna() & table["cycle"].notna()
    source.skipped.rows(table[~known], "an unknown model, or no readable run time")
    parts = [_decoded(rows, file, source) for _, rows in table[known].groupby("network")]
    return _completed(pd.concat(parts)) if parts else no_reports()


def _decoded(table: pd.DataFrame, file: dict[str, pd.Series], source: Source) -> pd.DataFrame:
    network = Network(table["network"].iloc[0])
    for label, row in ROWS[network].items():
        # MEX has no WSP: the archive keeps its 12-hour maximum under that name.
        if label in ("WDR", "WSP") and network == Network.MEX:
            continue
        name = _IEM_NAMES.get(label, label.lower())
        name = name if name in file else f"{name}_1"
        if name in file and row.column not in table:
            cells = file[name][table.index].str.replace(r"\.0$|\s*/.*", "", regex=True)
            values = _DIRECTIONS if label == "WDR" else row.values
            table[row.column] = cells.map(values).astype(float)
            garbled = table[row.column].isna() & ~cells.isin([*MISSING_CELLS, "990", "None"])
            source.skipped.garbled(table[garbled], row.column, cells)
    return table


TEXT = Format("mos", recognizes, read, hours, kinds=("forecasts",))
IEM = Format("iem-mos-csv", _is_iem, _read_iem, kinds=("forecasts",))

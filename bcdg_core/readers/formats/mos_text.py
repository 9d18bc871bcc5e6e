"""MOS, LAMP and National Blend text bulletins."""

from collections import defaultdict

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bcdg_core.readers.format import Format
from bcdg_core.readers.formats.mos_blocks import HEADER_END, Block, Layout, blocks, cycle_of
from bcdg_core.readers.formats.mos_rows import EXTREMES, MISSING_CELLS, ROWS, Row
from bcdg_core.readers.hours import Hours, hours_of
from bcdg_core.readers.locate import buoy_surface
from bcdg_core.readers.skipped import NO_VALUES
from bcdg_core.readers.source import Source
from bcdg_core.reports import Network

_CELL_WIDTH = 3


def recognizes(source: Source) -> bool:
    return bool(HEADER_END.search(source.head_text))


def hours(source: Source) -> Hours:
    headers = {header[0]: header for header in HEADER_END.finditer(source.text)}
    return hours_of([cycle_of(header) for header in headers.values()])


def read(source: Source) -> pd.DataFrame:
    alike: dict[Layout, list[Block]] = defaultdict(list)
    for block in blocks(source):
        alike[block.layout].append(block)
    tables = [_forecasts(layout, group, source) for layout, group in alike.items()]
    if not tables:
        return pd.DataFrame(columns=["station", "time", "network"])
    table = split_extremes(pd.concat(tables, ignore_index=True))
    marine = table["network"] == Network.MARINE_MOS
    if marine.any() and "wind_dir_deg" in table:
        table.loc[marine, "wind_dir_deg"] = _whole_degrees(table.loc[marine, "wind_dir_deg"])
    return table.assign(surface=buoy_surface(table["station"]))


def split_extremes(table: pd.DataFrame) -> pd.DataFrame:
    """The day's maximum stands in the column of 00 UTC, and the night's minimum in that of 12."""
    if EXTREMES in table:
        extremes = table.pop(EXTREMES)
        table["max_temp_f"] = extremes.where(table["time"].dt.hour == 0)
        table["min_temp_f"] = extremes.where(table["time"].dt.hour == 12)
    return table


def _forecasts(layout: Layout, group: list[Block], source: Source) -> pd.DataFrame:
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
    texts = [cell.decode().strip() for cell in distinct.view("S4")]
    garbled = np.array([text not in row.values and text not in MISSING_CELLS for text in texts])
    if garbled.any():
        source.skipped.garbled(table[garbled[codes]], row.column, pd.Series(np.array(texts)[codes]))
    return np.array([row.values.get(text, np.nan) for text in texts])[codes]


def _whole_degrees(directions: pd.Series) -> pd.Series:
    """MDL describes marine directions as whole degrees, but all its other bulletins use tens."""
    in_tens = directions.mask(directions == 99)
    return directions if (in_tens > 36).any() else in_tens * 10


FORMAT = Format("mos", {"forecasts"}, recognizes, read, hours)

"""MOS, LAMP and National Blend forecasts as IEM's archive decodes them into CSV."""

from datetime import UTC

import pandas as pd

from bcdg_core.base.reports import Network
from bcdg_core.io.readers.format import Format
from bcdg_core.io.readers.formats.mos_rows import MISSING_CELLS, ROWS
from bcdg_core.io.readers.formats.mos_text import split_extremes
from bcdg_core.io.readers.source import Source
from bcdg_core.io.readers.tables.cells import read_cells
from bcdg_core.io.readers.tables.header import find_header
from bcdg_core.io.readers.tables.timestamps import parse_times
from bcdg_core.io.readers.tables.values import parse_texts
from bcdg_core.io.readers.tidy import buoy_surface

_MODELS = {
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
_NAMES = {"N/X": "n_x", "X/N": "n_x", "WND": "wsp"}
_DIRECTIONS = {str(degrees): float(degrees) for degrees in range(0, 361, 10)}  # not in tens


def recognizes(source: Source) -> bool:
    header = find_header(source.head_text)
    return {"station", "model", "runtime", "ftime"} <= set(
        map(str.lower, header.names if header else ())
    )


def read(source: Source) -> pd.DataFrame:
    file = {name.lower(): parse_texts(cells) for name, cells in read_cells(source).items()}
    with source.named_in_errors():
        time, cycle = (
            parse_times(file[name], source.settings, UTC) for name in ("ftime", "runtime")
        )
    table = pd.DataFrame({"line": time.index, "station": file["station"], "time": time})
    table["cycle"] = cycle.dt.floor("h")
    table["network"] = file["model"].str.upper().map(_MODELS).astype("str")
    known = table["network"].notna() & table["cycle"].notna()
    source.skipped.rows(table[~known], "an unknown model, or no readable run time")
    parts = [_decoded(rows, file, source) for _, rows in table[known].groupby("network")]
    table = split_extremes(pd.concat(parts)) if parts else table[known]
    return table.assign(surface=buoy_surface(table["station"]))


def _decoded(table: pd.DataFrame, file: dict[str, pd.Series], source: Source) -> pd.DataFrame:
    network = Network(table["network"].iloc[0])
    for label, row in ROWS[network].items():
        # MEX has no WSP: the archive keeps its 12-hour maximum under that name.
        if label in ("WDR", "WSP") and network == Network.MEX:
            continue
        name = _NAMES.get(label, label.lower())
        name = name if name in file else f"{name}_1"
        if name in file and row.column not in table:
            cells = file[name][table.index].str.replace(r"\.0$|\s*/.*", "", regex=True)
            values = _DIRECTIONS if label == "WDR" else row.values
            table[row.column] = cells.map(values).astype(float)
            garbled = table[row.column].isna() & ~cells.isin([*MISSING_CELLS, "990", "None"])
            source.skipped.garbled(table[garbled], row.column, cells)
    return table


FORMAT = Format("iem-mos-csv", recognizes, read, kinds=("forecasts",))

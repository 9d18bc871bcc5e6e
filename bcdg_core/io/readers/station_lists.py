"""Lists of stations: tables, and the lists of NDBC, NCEI, DWD, aviationweather, GEMPAK and MDL."""

import re
import warnings
from collections.abc import Callable
from functools import partial
from xml.etree import ElementTree

import pandas as pd

from bcdg_core.base.units import convert
from bcdg_core.io.readers.containers import is_archive, members
from bcdg_core.io.readers.quantities import QUANTITIES
from bcdg_core.io.readers.skipped import TIME_DTYPE
from bcdg_core.io.readers.source import Source
from bcdg_core.io.readers.tables.cells import read_cells
from bcdg_core.io.readers.tables.columns import EXTRA, FIELD_COLUMNS
from bcdg_core.io.readers.tables.header import find_header
from bcdg_core.io.readers.tables.timestamps import parse_times
from bcdg_core.io.readers.tables.translation import translated
from bcdg_core.io.readers.tables.user_columns import UserColumns, header_fields
from bcdg_core.io.readers.text import shortened
from bcdg_core.io.readers.tidy import POSITION, tidy_positions

_NUMBERS = [*POSITION, "wind_height_m"]
# id, WMO number, name, state, country, then hundredths of a degree and metres
_GEMPAK = re.compile(
    r"^([^!\s]\S*) +\d+ .{20,40} \S\S +(-?\d{1,4}) +(-?\d{1,5}) +(-?\d{1,4})(?: .*)?$", re.MULTILINE
)
# id, old id, name, state, a spare field, then feet and degrees
_MOS_2000 = re.compile(
    r"^(\w+) *(?::[^:\n]*){4}: *(-?\d*):([NS]) *(\d+\.\d+):([EW]) *(\d+\.\d+):", re.MULTILINE
)
_PLACE = r" +(?P<lat>-?\d+\.\d{4}) +(?P<lon>-?\d+\.\d{4})"
_GHCN = r"(?m)^(?P<station>[A-Z]{2}[-\w]{9})" + _PLACE + r" +(?P<elevation_m>-?\d+\.\d) "
_DWD = r"(?m)^ *0*(?P<station>\d+) \d{8} \d{8} +(?P<elevation_m>-?\d+)" + _PLACE
# id, then the heights of the site, the thermometer and the anemometer
_NDBC_HEIGHTS = (
    r"(?m)^ *(?P<station>\w{4,7})(?: +(?:-?[\d.]+|N/?A|MM)){2} +(?P<wind_height_m>[\d.]+)\s"
)
_MARK_CHARACTERS = 2000


def is_station_list(source: Source) -> bool:
    if _reader_of(source):
        return True
    fields = set(header_fields(source))
    if any(field in ("time", "date", *QUANTITIES) or field.startswith(EXTRA) for field in fields):
        return False
    return "station" in fields and ({"lat", "lon"} <= fields or "wind_height" in fields)


def read_station_list(source: Source) -> pd.DataFrame:
    """`lat`, `lon` and `elevation_m`, indexed by the id in capitals. Each has its latest place."""
    stations = pd.concat(station_lists_in(source)).dropna(subset="lat")
    latest = stations["start"].rank(ascending=False, na_option="bottom").to_numpy()
    stations = stations.iloc[latest.argsort(kind="stable")]
    return stations.loc[~stations.index.duplicated(), POSITION]


def station_lists_in(source: Source) -> list[pd.DataFrame]:
    """The lists in a file that was given as one, which may be a workbook or an archive."""
    try:
        files = filter(is_station_list, members(source)) if is_archive(source) else [source]
        lists = []
        for file in files:
            lists.append(listed_places(file))
            if file.faults:
                warnings.warn(str(file.error(file.fault)), stacklevel=2)
    except OSError as error:
        raise source.error(error.strerror or str(error)) from None
    if not lists:
        raise source.error("it holds no list with the columns station, lat and lon")
    return lists


def listed_places(source: Source) -> pd.DataFrame:
    """Every row, indexed by the id in capitals, with the `start` and `end` of its period if any."""
    table = (_reader_of(source) or _plain_table)(source)
    stations = tidy_positions(table.reindex(columns=_NUMBERS).apply(pd.to_numeric, errors="coerce"))
    stations = stations.join(
        table.reindex(columns=["start", "end"]).astype(object).astype(TIME_DTYPE)
    )
    stations = stations.set_axis(table["station"].astype("str").str.upper().fillna(""))
    known = stations[["lat", "wind_height_m"]].notna().any(axis=1) & (stations.index != "")
    if not known.any():
        raise source.error("no station in this list has a position")
    return stations[known]


def _reader_of(source: Source) -> Callable[[Source], pd.DataFrame] | None:
    for mark, reader in _READERS.items():
        if mark.search(source.head_text, 0, _MARK_CHARACTERS):
            return reader
    commented = source.head_text.startswith("!")
    return _gempak if commented or _GEMPAK.match(source.head_text) else None


def _plain_table(source: Source) -> pd.DataFrame:
    cells, header = read_cells(source), find_header(source.head_text)
    if header and header.layout:
        cells = translated(cells, header.layout, source)[0]
    columns = UserColumns(cells, source)
    for field in ("station",) if "wind_height" in columns else ("station", "lat", "lon"):
        if field not in columns:
            raise source.error(f"a list of stations needs a column {field}")
    table = pd.DataFrame({"station": columns.texts("station")})
    for field in filter(columns.__contains__, ("lat", "lon", "elevation", "wind_height")):
        table[FIELD_COLUMNS[field]], garbled = columns.numbers(field)
        for line, text in columns.cells(field)[garbled].head(1).items():
            source.faults.append(f"line {line}: {field} {shortened(text)!r} cannot be read")
    for row in source.skipped.table().head(1).itertuples():
        source.faults.append(f"{row.reason} ({row.detail})")
    if table["station"].duplicated().any():
        with source.named_in_errors():
            table["start"] = parse_times(columns.texts("start"), source.settings)
            # A period includes its last day.
            table["end"] = parse_times(columns.texts("end"), source.settings).dt.floor("D")
        table["end"] += pd.Timedelta(days=1, microseconds=-1)
    return table


def _matches(pattern: str, source: Source) -> pd.DataFrame:
    groups = re.compile(pattern)
    return pd.DataFrame(groups.findall(source.text), columns=list(groups.groupindex))


def _gempak(source: Source) -> pd.DataFrame:
    table = pd.DataFrame(_GEMPAK.findall(source.text), columns=["station", *POSITION])
    table[["lat", "lon"]] = table[["lat", "lon"]].astype(float) / 100
    return table


def _mos_2000(source: Source) -> pd.DataFrame:
    rows = [
        (
            station,
            float(lat) * (1 if north == "N" else -1),
            float(lon) * (1 if east == "E" else -1),
            round(convert(float(feet.rstrip("-") or "nan"), "ft", "m"), 1),
        )
        for station, feet, north, lat, east, lon in _MOS_2000.findall(source.text)
    ]
    return pd.DataFrame(rows, columns=["station", *POSITION])


def _ndbc(source: Source) -> pd.DataFrame:
    try:
        stations = ElementTree.fromstring(source.text.lstrip()).iter("station")
    except ElementTree.ParseError as error:
        raise source.error(f"the XML is damaged or cut off ({error})") from None
    rows = [[each.get(key) for key in ("id", "lat", "lon", "elev")] for each in stations]
    return pd.DataFrame(rows, columns=["station", *POSITION])


def _aviationweather(source: Source) -> pd.DataFrame:
    entries = [entry for entry in source.json() if isinstance(entry, dict)]
    rows = [
        [str(each.get("id") or each.get("icaoId") or "")]
        + [str(each.get(key)) for key in ("lat", "lon", "elev")]
        for each in entries
    ]
    return pd.DataFrame(rows, columns=["station", *POSITION])


# What marks a list near its start, and its reader.
_READERS: dict[re.Pattern[str], Callable[[Source], pd.DataFrame]] = {
    re.compile(r"<stations\b"): _ndbc,
    re.compile(r'\A\s*\[\s*\{(?=[^}]*"site")(?=[^}]*"lat")'): _aviationweather,
    _MOS_2000: _mos_2000,
    re.compile(_GHCN.replace("^", r"\A")): partial(_matches, _GHCN),
    re.compile(r"\AStations_id von_datum"): partial(_matches, _DWD),
    re.compile(r"(?is)\A[^,;]*anemom[^,;]*barom[^,;]*\Z"): partial(_matches, _NDBC_HEIGHTS),
}

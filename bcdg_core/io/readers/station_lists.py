"""Lists of places: of stations, as tables or as services publish them, and of a user's sites."""

import re
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import pandas as pd

from bcdg_core.base.errors import InputError
from bcdg_core.base.settings.reading import ReadingSettings
from bcdg_core.base.text import shortened
from bcdg_core.base.times import zone_named
from bcdg_core.base.units import convert
from bcdg_core.io.readers.containers import is_archive, members
from bcdg_core.io.readers.formats.user_table import SURFACES
from bcdg_core.io.readers.positions import bundled_stations
from bcdg_core.io.readers.quantities import QUANTITIES
from bcdg_core.io.readers.skipped import TIME_DTYPE
from bcdg_core.io.readers.source import Source
from bcdg_core.io.readers.tables.cells import read_cells
from bcdg_core.io.readers.tables.columns import EXTRA, FIELD_COLUMNS, field_of
from bcdg_core.io.readers.tables.header import find_header
from bcdg_core.io.readers.tables.timestamps import parse_times
from bcdg_core.io.readers.tables.translation import translated
from bcdg_core.io.readers.tables.user_columns import UserColumns, header_fields
from bcdg_core.io.readers.tables.values import number
from bcdg_core.io.readers.tidy import POSITION, place_names, tidy_positions

_NUMBERS = [*POSITION, "wind_height_m"]
# id, WMO number, name, state, country, then hundredths of a degree and metres
_GEMPAK = r"^([^!\s]\S*) +\d+ .{20,40} \S\S +(-?\d{1,4}) +(-?\d{1,5}) +(-?\d{1,4})(?: .*)?$"
# id, old id, name, state, a spare field, then feet and degrees
_MOS_2000 = r"(?m)^(\w+) *(?::[^:\n]*){4}: *(-?\d*):([NS]) *(\d+\.\d+):([EW]) *(\d+\.\d+):"
_PLACE = r" +(?P<lat>-?\d+\.\d{4}) +(?P<lon>-?\d+\.\d{4})"
_GHCN = r"(?m)^(?P<station>[A-Z]{2}[-\w]{9})" + _PLACE + r" +(?P<elevation_m>-?\d+\.\d) "
_DWD = r"(?m)^ *0*(?P<station>\d+) \d{8} \d{8} +(?P<elevation_m>-?\d+)" + _PLACE
_BOM = (
    r"(?s)Meteorology station number: (?P<station>\d+)\n.*?Latitude[^:]*: (?P<lat>\S+)"
    r".*?Longitude[^:]*: (?P<lon>\S+).*?Height of station[^:]*: (?P<elevation_m>\S*)"
)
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
    lists = []
    for file in filter(is_station_list, members(source)) if is_archive(source) else [source]:
        lists.append(listed_places(file))
        if file.faults:
            warnings.warn(str(file.error(file.fault)), stacklevel=2)
    if not lists:
        raise source.error("it holds no list with the columns station, lat and lon")
    return lists


def listed_places(source: Source) -> pd.DataFrame:
    """Every row, indexed by the id in capitals, with the `start` and `end` of its period if any."""
    table = (_reader_of(source) or _plain_table)(source)
    stations = tidy_positions(table.reindex(columns=_NUMBERS).apply(pd.to_numeric, errors="coerce"))
    periods = table.reindex(columns=["start", "end"]).astype(object).astype(TIME_DTYPE)
    stations = stations.join(periods).set_axis(
        table["station"].astype("str").str.upper().fillna("")
    )
    known = stations[["lat", "wind_height_m"]].notna().any(axis=1) & (stations.index != "")
    if not known.any():
        raise source.error("no station in this list has a position")
    return stations[known]


def read_names(path: Path) -> set[str]:
    """In capitals: a table's stations, or else every name in the file."""
    source = Source(path.expanduser())
    if is_archive(source) or "station" in header_fields(source):
        return set(UserColumns(read_cells(source), source).texts("station").str.upper()) - {""}
    if "\0" in source.text:
        raise source.error("a station list must be plain text, with one name a line")
    cells = [cell.strip(" \"'") for cell in re.split(r"#.*|[,;\t|\n]", source.text.upper())]
    cells = [cell for cell in cells if cell and field_of(cell) != "station"]
    return {*cells, *" ".join(cells).split()}


def read_sites(path: Path, settings: ReadingSettings) -> pd.DataFrame:
    """Every site once, in the file's order. An airport needs no more than its ICAO id."""
    source = Source(path, settings)
    columns = UserColumns(read_cells(source), source)
    sites = _places(columns, source)
    if sites.empty:
        raise source.error("the table has a header but no rows")
    if (unplaced := sites["lat"].isna() & sites["lon"].isna()).any():
        listed = bundled_stations().reindex(sites["station"][unplaced].str.upper())
        sites = sites.fillna(listed[POSITION].set_axis(sites.index[unplaced]))
    for line, name in sites["station"][sites[["lat", "lon"]].isna().any(axis=1)].items():
        raise source.error(f"{name or 'the site'} needs a lat and a lon{columns.hint}", line)
    for line, zone in sites["time_zone"].drop_duplicates().items():
        if zone and not zone_named(zone):
            raise source.error(f"{zone!r} is no time zone; write it like America/Denver", line)
    if columns.ignored:
        warnings.warn(f"{source.label}: columns not used: {columns.ignored}", stacklevel=1)
    sites["station"] = sites["station"].mask(sites["station"] == "", place_names(sites))
    return sites.drop_duplicates().reset_index(drop=True)


def places_in(places: Any) -> pd.DataFrame:
    """A table, or pairs of latitude and longitude with perhaps an elevation, under its index."""
    parts = places.values() if isinstance(places, dict) else places
    is_one = isinstance(places, tuple | list | dict) and all(map(pd.api.types.is_scalar, parts))
    try:
        table = pd.DataFrame([places] if is_one else places)
    except (TypeError, ValueError):
        raise InputError("places must be a table with lat and lon, or (lat, lon) pairs") from None
    if isinstance(table.columns, pd.RangeIndex) and len(table.columns) in (2, 3):
        table = table.set_axis(POSITION[: len(table.columns)], axis=1)
    source = Source(Path("the places"))
    cells = table.rename(columns=str).set_axis(pd.RangeIndex(1, len(table) + 1))
    columns = UserColumns(cells, source)
    for field in ("lat", "lon"):
        if field not in columns:
            raise source.error(f"no column {field}")
    return _places(columns, source).set_axis(table.index)


def _places(columns: UserColumns, source: Source) -> pd.DataFrame:
    """A row that cannot be read is an error: a series from the wrong place would look right."""
    table = _positions(columns, source).reindex(columns=["station", *POSITION])
    if problem := source.first_problem():
        raise source.error(problem)
    beyond = (table["lat"].abs() > 90) | (table["lon"] < -180) | (table["lon"] > 360)
    for line, lat, lon in table.loc[beyond, ["lat", "lon"]].itertuples():
        cause = f"{lat:g}, {lon:g} is not a latitude and a longitude, in that order"
        raise source.error(cause, line)
    said = columns.keywords("surface").fillna("")
    for line, word in said[~said.isin([*SURFACES, ""])].items():
        raise source.error(f"the surface is land or water, not {word!r}", line)
    return tidy_positions(table).assign(
        surface=said.map(SURFACES),
        network=columns.keywords("network"),
        time_zone=columns.texts("zone"),
    )


def _reader_of(source: Source) -> Callable[[Source], pd.DataFrame] | None:
    start = source.head_text[:_MARK_CHARACTERS]
    return next((reader for mark, reader in _READERS.items() if re.search(mark, start)), None)


def _plain_table(source: Source) -> pd.DataFrame:
    cells, header = read_cells(source), find_header(source.head_text)
    if header and header.layout:
        cells = translated(cells, header.layout, source)[0]
    columns = UserColumns(cells, source)
    for field in ("station",) if "wind_height" in columns else ("station", "lat", "lon"):
        if field not in columns:
            raise source.error(f"a list of stations needs a column {field}")
    table = _positions(columns, source)
    source.faults[:] = filter(None, [source.first_problem()])
    if table["station"].duplicated().any():
        with source.named_in_errors():
            table["start"] = parse_times(columns.texts("start"), source.settings)
            # A period includes its last day.
            table["end"] = parse_times(columns.texts("end"), source.settings).dt.floor("D")
        table["end"] += pd.Timedelta(days=1, microseconds=-1)
    return table


def _positions(columns: UserColumns, source: Source) -> pd.DataFrame:
    table = pd.DataFrame({"station": columns.texts("station")})
    for field in filter(columns.__contains__, ("lat", "lon", "elevation", "wind_height")):
        table[FIELD_COLUMNS[field]], garbled = columns.numbers(field)
        for line, text in columns.cells(field)[garbled].head(1).items():
            source.faults.append(f"line {line}: {field} {shortened(text)!r} cannot be read")
    return table


def _matches(pattern: str, source: Source) -> pd.DataFrame:
    groups = re.compile(pattern)
    return pd.DataFrame(groups.findall(source.text), columns=list(groups.groupindex))


def _gempak(source: Source) -> pd.DataFrame:
    table = pd.DataFrame(re.findall(_GEMPAK, source.text, re.M), columns=["station", *POSITION])
    table[["lat", "lon"]] = table[["lat", "lon"]].astype(float) / 100
    return table


def _mos_2000(source: Source) -> pd.DataFrame:
    rows = [
        (name, "-" * (north == "S") + lat, "-" * (east == "W") + lon, number(feet))
        for name, feet, north, lat, east, lon in re.findall(_MOS_2000, source.text)
    ]
    table = pd.DataFrame(rows, columns=["station", *POSITION])
    return table.assign(elevation_m=convert(table["elevation_m"], "ft", "m").round(1))


def _ndbc(source: Source) -> pd.DataFrame:
    try:
        stations = ElementTree.fromstring(source.text.lstrip()).iter("station")
    except ElementTree.ParseError as error:
        raise source.error(f"the XML is damaged or cut off ({error})") from None
    rows = [[each.get(key) for key in ("id", "lat", "lon", "elev")] for each in stations]
    return pd.DataFrame(rows, columns=["station", *POSITION])


def _aviationweather(source: Source) -> pd.DataFrame:
    entries = [entry for entry in source.json() if isinstance(entry, dict)]
    table = pd.DataFrame(entries, columns=["id", "icaoId", "lat", "lon", "elev"]).astype("str")
    table["id"] = table["id"].fillna(table.pop("icaoId"))
    return table.set_axis(["station", *POSITION], axis=1)


# What marks a list near its start, and its reader.
_READERS: dict[str, Callable[[Source], pd.DataFrame]] = {
    r"<stations\b": _ndbc,
    r'\A\s*\[\s*\{(?=[^}]*"site")(?=[^}]*"lat")': _aviationweather,
    _MOS_2000: _mos_2000,
    _GHCN.replace("^", r"\A"): partial(_matches, _GHCN),
    r"\AStations_id von_datum": partial(_matches, _DWD),
    _BOM: partial(_matches, _BOM),
    r"(?is)\A[^,;]*anemom[^,;]*barom[^,;]*\Z": partial(_matches, _NDBC_HEIGHTS),
    rf"(?m)\A(!|{_GEMPAK})": _gempak,
}

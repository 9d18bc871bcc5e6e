"""The places at which a user wants values: a file of sites, or a caller's own table.

Both come as `station`, `lat`, `lon`, `elevation_m`, `surface`, `network` and `time_zone`.
"""

import warnings
from pathlib import Path
from typing import Any

import pandas as pd

from bcdg_core.base.errors import InputError
from bcdg_core.base.settings.reading import ReadingSettings
from bcdg_core.io.readers.formats.user_table import SURFACES
from bcdg_core.io.readers.positions import bundled_stations
from bcdg_core.io.readers.source import Source
from bcdg_core.io.readers.tables.cells import read_cells
from bcdg_core.io.readers.tables.timestamps import zone_named
from bcdg_core.io.readers.tables.user_columns import UserColumns
from bcdg_core.io.readers.tidy import POSITION, place_names, tidy_positions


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
        unused = source.error(f"columns not used: {columns.ignored}")
        warnings.warn(str(unused), stacklevel=1)
    sites["station"] = sites["station"].mask(sites["station"] == "", place_names(sites))
    return sites.drop_duplicates().reset_index(drop=True)


def places_in(places: Any) -> pd.DataFrame:
    """A table, or pairs of latitude and longitude with perhaps an elevation, under its index."""
    try:
        table = pd.DataFrame([places] if _is_one_place(places) else places)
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


def _is_one_place(places: Any) -> bool:
    parts = places.values() if isinstance(places, dict) else places
    return isinstance(places, tuple | list | dict) and all(map(pd.api.types.is_scalar, parts))


def _places(columns: UserColumns, source: Source) -> pd.DataFrame:
    """A row that cannot be read is an error: a series from the wrong place would look right."""
    table = pd.DataFrame({"station": columns.texts("station")})
    for field, name in zip(("lat", "lon", "elevation"), POSITION, strict=True):
        table[name] = float("nan")
        if field in columns:
            table[name], garbled = columns.numbers(field)
            for line, text in columns.cells(field)[garbled].items():
                raise source.error(f"{field} {text!r} cannot be read", line)
    if source.faults:
        raise source.error(source.faults[0])
    for row in source.skipped.table().itertuples():
        raise source.error(f"{row.reason} ({row.detail})")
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

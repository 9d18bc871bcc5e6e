"""METARs that a service has decoded into CSV: aviationweather's cache, IEM and THREDDS."""

import re

import numpy as np
import pandas as pd

from bcdg_core.base.reports import Network
from bcdg_core.base.units import convert
from bcdg_core.io.readers.format import Format, iso_hours
from bcdg_core.io.readers.formats.metar_groups import TEN_KILOMETRES_MI, decode_whole, sky_of
from bcdg_core.io.readers.formats.metar_remarks import with_remarks
from bcdg_core.io.readers.formats.metar_text import decoded_reports
from bcdg_core.io.readers.positions import bundled_stations
from bcdg_core.io.readers.quantities import COVER_PERCENT, sky_columns
from bcdg_core.io.readers.source import Source
from bcdg_core.io.readers.tables.delimited import ServiceTable
from bcdg_core.io.readers.tables.header import header_names
from bcdg_core.io.readers.tables.timestamps import offsets_shown, zone_named
from bcdg_core.io.readers.tidy import SAME_STATION_DEGREES

# the file's column: (the reports table's field, the file's unit)
_CACHE = {
    "latitude": ("lat", "degree"),
    "longitude": ("lon", "degree"),
    "elevation_m": ("elevation", "m"),
    "temp_c": ("temp", "degC"),
    "dewpoint_c": ("dewpoint", "degC"),
    "wind_dir_degrees": ("wind_dir", "degree"),
    "wind_speed_kt": ("wind_speed", "knot"),
    "wind_gust_kt": ("wind_gust", "knot"),
    "visibility_statute_mi": ("visibility", "mile"),
    "altim_in_hg": ("altimeter", "inch_Hg"),
    "sea_level_pressure_mb": ("sea_level_pressure", "hPa"),
}
_IEM = {
    "lat": ("lat", "degree"),
    "lon": ("lon", "degree"),
    "elevation": ("elevation", "m"),
    "tmpf": ("temp", "degF"),
    "tmpc": ("temp", "degC"),
    "dwpf": ("dewpoint", "degF"),
    "dwpc": ("dewpoint", "degC"),
    "drct": ("wind_dir", "degree"),
    "sknt": ("wind_speed", "knot"),
    "sped": ("wind_speed", "mile h-1"),
    "gust": ("wind_gust", "knot"),
    "gust_mph": ("wind_gust", "mile h-1"),
    "vsby": ("visibility", "mile"),
    "alti": ("altimeter", "inch_Hg"),
    "mslp": ("sea_level_pressure", "hPa"),
    "p01i": ("precip01", "inch"),
    "p01m": ("precip01", "mm"),
}
_THREDDS = {
    'latitude[unit="degrees_north"]': ("lat", "degree"),
    'longitude[unit="degrees_east"]': ("lon", "degree"),
    'air_temperature[unit="celsius"]': ("temp", "degC"),
    'dew_point_temperature[unit="celsius"]': ("dewpoint", "degC"),
    'wind_from_direction[unit="degrees"]': ("wind_dir", "degree"),
    'wind_speed[unit="m/s"]': ("wind_speed", "m s-1"),
    'visibility_in_air[unit="us_statute_mile"]': ("visibility", "mile"),
    'air_pressure_at_sea_level[unit="hectopascal"]': ("sea_level_pressure", "hPa"),
    'inches_altim[unit="inches"]': ("altimeter", "inch_Hg"),
    'precipitation_amount_hourly[unit=".01 inches"]': ("precip01", "inch"),  # despite its name
}
_CORRECTED = r"\b(?:COR|CC[A-F])\b"
_IEM_ZONE = re.compile(r"^#DEBUG: Time Zone +-> (\S+)", re.MULTILINE)
_THREDDS_MISSING = -99999
_THREDDS_LEVELS = ("low", "middle", "high")


def _is_cache(source: Source) -> bool:
    return {"raw_text", "station_id", "observation_time"} <= header_names(source)


def _is_iem(source: Source) -> bool:
    names = header_names(source)
    own_names = {"tmpf", "tmpc", "dwpf", "dwpc", "sknt", "sped", "vsby", "skyc1", "alti", "p01i"}
    return {"station", "valid"} <= names and (bool(names & own_names) or _has_only_text(names))


def _has_only_text(names: set[str]) -> bool:
    return names - {"station", "valid", "lon", "lat", "elevation"} == {"metar"}


def _is_thredds(source: Source) -> bool:
    names = header_names(source)
    if not {"time", "station"} <= names or len(names & set(_THREDDS)) <= 2:
        return False
    # The same server gives buoys and model points too, some in other units.
    differing = {name.partition("[")[0] for name in names - set(_THREDDS)}
    return differing.isdisjoint(name.partition("[")[0] for name in _THREDDS)


def _read_cache(source: Source) -> pd.DataFrame:
    file = ServiceTable(source)
    table = file.reports("station_id", "observation_time", _CACHE)
    texts, flagged = file.texts("raw_text"), file.texts("corrected").str.upper() == "TRUE"
    table["correction"] = flagged | texts.str.contains(_CORRECTED)
    if "visibility_mi" in table:
        over_six = file.texts("visibility_statute_mi") == "6+"
        table["visibility_mi"] = table["visibility_mi"].mask(over_six, TEN_KILOMETRES_MI)
    covers, bases = file.all_texts("sky_cover"), file.all_numbers("cloud_base_ft_agl")
    if covers.shape == bases.shape and covers.shape[1]:
        # `vert_vis_ft` was in feet until 2025, and is in hundreds of feet since.
        vertical = file.numbers("vert_vis_ft")
        feet = vertical.mask(vertical < 100, vertical * 100).fillna(bases.iloc[:, 0])
        bases.iloc[:, 0] = bases.iloc[:, 0].mask(covers.iloc[:, 0] == "OVX", feet)
        table = table.assign(**sky_columns(covers, bases))
    table = with_remarks(_with_sky_of(texts, table), texts, file.texts("metar_type") == "SPECI")
    return _as_metars(table)


def _with_sky_of(texts: pd.Series, table: pd.DataFrame) -> pd.DataFrame:
    """The cache may leave a clear sky's cells empty, and its vertical visibility is unsure."""
    sky = table.reindex(columns=["sky_cover", "ceiling_ft"]).astype({"sky_cover": "str"})
    unsure = sky["sky_cover"].isna() | (sky["sky_cover"] == "VV")
    if unsure.any():
        decoded = list(map(decode_whole, table["station"][unsure], texts[unsure]))
        sky.update(sky_of(decoded).set_axis(table.index[unsure]))
    return table.assign(**sky)


def _read_iem(source: Source) -> pd.DataFrame:
    zone = _IEM_ZONE.search(source.head_text)
    file = ServiceTable(source, zone=zone_named(zone[1]) if zone else None)
    table = file.reports("station", "valid", _IEM)
    table["station"] = _full_ids(table)
    texts = file.texts("metar")
    if "metar" in file:
        table["time"] = _in_utc(table["time"], texts)
        if _has_only_text(header_names(source)):
            return decoded_reports(table, texts, source)
    table["correction"] = texts.str.contains(_CORRECTED)
    covers = pd.DataFrame({layer: file.texts(f"skyc{layer}") for layer in "1234"})
    bases = pd.DataFrame({layer: file.numbers(f"skyl{layer}") for layer in "1234"})
    return _as_metars(with_remarks(table.assign(**sky_columns(covers, bases)), texts))


def _in_utc(times: pd.Series, metars: pd.Series) -> pd.Series:
    """IEM writes local times on request, without a mark. The METARs' own times give them away."""
    ahead = offsets_shown(times, metars)
    local = ahead.where(ahead != 0)
    if local.count() <= ahead.count() / 2:
        return times
    # A row without a METAR is in the zone of its neighbour.
    return times - pd.to_timedelta(local.ffill().bfill(), unit="min")


def _read_thredds(source: Source) -> pd.DataFrame:
    file = ServiceTable(source, missing=_THREDDS_MISSING)
    table = file.reports("station", "time", _THREDDS)
    covers, bases = pd.DataFrame(), pd.DataFrame()
    for level in _THREDDS_LEVELS:
        covers[level] = _cover_codes(file.numbers(f'{level}_cloud_area_fraction[unit=""]'))
        metres = file.numbers(f'{level}_cloud_base_altitude[unit="meters"]')
        # The server makes 30 m of every reported hundred feet.
        bases[level] = convert(metres, "m", "ft").mask(metres % 30 == 0, metres / 30 * 100)
    covers["all"] = _cover_codes(file.numbers('cloud_area_fraction[unit=""]'))
    sky = sky_columns(covers, bases.assign(all=np.nan))
    remarks = " " + file.texts("weather") + " RMK " + file.texts("xfields")
    return _as_metars(with_remarks(table.assign(station=_full_ids(table), **sky), remarks))


def _cover_codes(fractions: pd.Series) -> pd.Series:
    eighths = [-0.5, 0.5, 2.5, 4.5, 7.5, 8.5]
    return pd.cut(fractions * 8, eighths, labels=list(COVER_PERCENT)[:5]).astype(object)


def _as_metars(table: pd.DataFrame) -> pd.DataFrame:
    if "wind_dir_deg" in table and "wind_speed_kt" in table:
        # North is 360. These services write a variable wind as 0.
        variable = (table["wind_dir_deg"] == 0) & (table["wind_speed_kt"] > 0)
        table["wind_dir_deg"] = table["wind_dir_deg"].mask(variable)
    return table.assign(network=Network.METAR.value)


def _full_ids(table: pd.DataFrame) -> pd.Series:
    """Put back the first letter, so that DEN here and KDEN in another feed are one station."""
    ids, places = table["station"], table.reindex(columns=["lat", "lon"])
    short = ids.str.len() == 3
    # A station that has closed, or is no airport, is in no list; in the lower 48 it had a K.
    lower_48 = places["lat"].between(24, 49.4) & places["lon"].between(-125, -66)
    full = ids.mask(short & (lower_48 | places.isna().any(axis=1)), "K" + ids)
    for letter in "TPCK":
        listed = bundled_stations().reindex(letter + ids)[["lat", "lon"]].set_axis(table.index)
        there = ((listed - places).abs() <= SAME_STATION_DEGREES).all(axis=1)
        full = full.mask(short & there, letter + ids)
    return full


CACHE = Format("aviationweather-csv", {"observations"}, _is_cache, _read_cache, iso_hours)
IEM = Format("iem-csv", {"observations"}, _is_iem, _read_iem, iso_hours)
THREDDS = Format("thredds-csv", {"observations"}, _is_thredds, _read_thredds, iso_hours)

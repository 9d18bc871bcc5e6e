"""METARs as services give them: what the layouts of their tables cannot say, and one API's JSON."""

import pandas as pd

from bcdg_core.base.units import convert
from bcdg_core.io.readers.format import Format
from bcdg_core.io.readers.formats.metar_groups import (
    FALLING,
    TEN_KILOMETRES_MI,
    decode_whole,
    sky_of,
    with_remarks,
)
from bcdg_core.io.readers.formats.metar_text import CORRECTION, decoded_reports
from bcdg_core.io.readers.positions import bundled_stations
from bcdg_core.io.readers.quantities import COVER_PERCENT, QUANTITIES, sky_columns
from bcdg_core.io.readers.source import Source
from bcdg_core.io.readers.tables.layouts import columns_named
from bcdg_core.io.readers.tables.timestamps import from_epoch, offsets_shown
from bcdg_core.io.readers.tables.values import number, parse_numbers, parse_texts
from bcdg_core.io.readers.tidy import SAME_STATION_DEGREES

_US_ID = r"K|P[AFGHOP]|T[IJ]"


def _texts(cells: pd.DataFrame, names: str) -> pd.DataFrame:
    """Every column whose name matches, numbered from 0. If none does, one that is empty."""
    columns = [parse_texts(cells.iloc[:, n]) for n in columns_named(names, list(cells))] or [""]
    return pd.DataFrame(dict(enumerate(columns)), cells.index)


def _numbers(cells: pd.DataFrame, names: str) -> pd.DataFrame:
    numbers = _texts(cells, names).apply(lambda texts: parse_numbers(texts, mark=".")[0])
    return numbers.mask(numbers < 0)


def _cache(table: pd.DataFrame, cells: pd.DataFrame, source: Source) -> pd.DataFrame:
    flagged = _texts(cells, "corrected")[0].str.upper().map({"TRUE": " COR"}).fillna("")
    texts = _texts(cells, "metar_type")[0] + " " + _texts(cells, "raw_text")[0] + flagged
    over_six = _texts(cells, "visibility_statute_mi")[0] == "6+"
    table.loc[over_six, "visibility_mi"] = TEN_KILOMETRES_MI
    covers, bases = _texts(cells, "sky_cover"), _numbers(cells, "cloud_base_ft_agl")
    # `vert_vis_ft` was in feet until 2025, and is in hundreds of feet since.
    vertical = _numbers(cells, "vert_vis_ft")[0]
    feet = vertical.mask(vertical < 100, vertical * 100).fillna(bases[0])
    bases[0] = bases[0].mask(covers[0] == "OVX", feet)
    sky = sky_columns(covers, bases.reindex_like(covers))
    # The cache may leave a clear sky's cells empty, and its vertical visibility is unsure.
    if (unsure := sky["sky_cover"].isna() | (sky["sky_cover"] == "VV")).any():
        decoded = list(map(decode_whole, table["station"][unsure], texts[unsure]))
        sky.update(sky_of(decoded).set_axis(table.index[unsure]))
    return _completed(table.assign(**sky), texts)


def _iem(table: pd.DataFrame, cells: pd.DataFrame, source: Source) -> pd.DataFrame:
    texts = _texts(cells, "metar")[0]
    table = table.assign(station=_full_ids(table), time=_in_utc(table["time"], texts))
    if (texts != "").any() and not any(each.column in table for each in QUANTITIES.values()):
        return decoded_reports(table, list(texts), source)
    if "precip01_in" in table:
        # IEM writes 0 for every report that gives no amount, so the text must show a dry gauge.
        # Without the text, the best sign of a gauge is a station in the United States.
        falling = (" " + _texts(cells, "wxcodes|presentwx")[0] + " ").str.contains(FALLING)
        dry = texts.isin(["", "M"]) & table["station"].str.match(_US_ID) & ~falling
        made_up = (_numbers(cells, "p01[im]")[0] == 0) & ~dry
        table["precip01_in"] = table["precip01_in"].mask(made_up)
    covers = _texts(cells, r"skyc\d")
    sky = sky_columns(covers, _numbers(cells, r"skyl\d").reindex_like(covers))
    return _completed(table.assign(**sky), texts)


def _in_utc(times: pd.Series, metars: pd.Series) -> pd.Series:
    """IEM writes local times on request, without a mark. The METARs' own times give them away."""
    ahead = offsets_shown(times, metars)
    local = ahead.where(ahead != 0)
    if local.count() <= ahead.count() / 2:
        return times
    # A row without a METAR is in the zone of its neighbour.
    return times - pd.to_timedelta(local.ffill().bfill(), unit="min")


def _thredds(table: pd.DataFrame, cells: pd.DataFrame, source: Source) -> pd.DataFrame:
    covers, bases = pd.DataFrame(), pd.DataFrame()
    for level in ("low_", "middle_", "high_", ""):
        eighths = _numbers(cells, rf"{level}cloud_area_fraction\[.*")[0] * 8
        codes = pd.cut(eighths, [-0.5, 0.5, 2.5, 4.5, 7.5, 8.5], labels=list(COVER_PERCENT)[:5])
        metres = _numbers(cells, rf"{level}cloud_base_altitude\[.*")[0]
        # The server makes 30 m of every reported hundred feet.
        bases[level] = convert(metres, "m", "ft").mask(metres % 30 == 0, metres / 30 * 100)
        covers[level] = codes.astype(object)
    remarks = " " + _texts(cells, "weather")[0] + " RMK " + _texts(cells, "xfields")[0]
    return _completed(table.assign(station=_full_ids(table), **sky_columns(covers, bases)), remarks)


def _completed(table: pd.DataFrame, texts: pd.Series) -> pd.DataFrame:
    if "wind_dir_deg" in table and "wind_speed_kt" in table:
        # North is 360. These services write a variable wind as 0.
        variable = (table["wind_dir_deg"] == 0) & (table["wind_speed_kt"] > 0)
        table["wind_dir_deg"] = table["wind_dir_deg"].mask(variable)
    return with_remarks(table.assign(correction=texts.map(CORRECTION.search).notna()), texts)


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


def _is_json(source: Source) -> bool:
    return source.head_text.lstrip().startswith("[") and '"rawOb"' in source.head_text


def _read_json(source: Source) -> pd.DataFrame:
    entries = [entry for entry in source.json() if isinstance(entry, dict)]
    keys = {"time": "obsTime", "lat": "lat", "lon": "lon", "elevation_m": "elev"}
    rows = pd.DataFrame({name: [number(each.get(keys[name])) for each in entries] for name in keys})
    rows["station"] = [str(each.get("icaoId") or "") for each in entries]
    texts = [f"{each.get('metarType')} {each.get('rawOb')}" for each in entries]
    return decoded_reports(rows.assign(time=from_epoch(rows["time"])), texts, source)


# By layout: completes the reports from the file's own cells.
REFINEMENTS = {"aviationweather-csv": _cache, "iem-csv": _iem, "thredds-csv": _thredds}
JSON = Format("aviationweather-json", _is_json, _read_json)

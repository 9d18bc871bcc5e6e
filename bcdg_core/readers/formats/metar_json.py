"""METARs from aviationweather's data API, as JSON."""

import re

import pandas as pd

from bcdg_core.readers.format import Format
from bcdg_core.readers.formats.metar_groups import decode
from bcdg_core.readers.formats.metar_text import metar_table
from bcdg_core.readers.source import Source
from bcdg_core.readers.tables.numbers import number
from bcdg_core.readers.tables.timestamps import from_epoch

_BODY = re.compile(r"\d{6}Z(.*)", re.DOTALL)


def recognizes(source: Source) -> bool:
    return source.head_text.lstrip().startswith("[") and '"rawOb"' in source.head_text


def read(source: Source) -> pd.DataFrame:
    entries = [entry for entry in source.json() if isinstance(entry, dict)]
    times = from_epoch(pd.Series([number(entry.get("obsTime")) for entry in entries], dtype=float))
    rows, decoded = [], []
    for entry, time in zip(entries, times, strict=True):
        station, text = str(entry.get("icaoId") or ""), str(entry.get("rawOb"))
        body = _BODY.search(text)
        decoded.append(decode(station, body[1] if body else ""))
        rows.append(
            {
                "station": station,
                "time": time,
                "lat": number(entry.get("lat")),
                "lon": number(entry.get("lon")),
                "elevation_m": number(entry.get("elev")),
                "correction": "COR" in text.split(),
            }
        )
    return metar_table(rows, decoded, source)


FORMAT = Format("aviationweather-json", {"observations"}, recognizes, read)

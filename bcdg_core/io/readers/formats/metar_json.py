"""METARs from aviationweather's data API, as JSON."""

import pandas as pd

from bcdg_core.io.readers.format import Format
from bcdg_core.io.readers.formats.metar_text import decoded_reports
from bcdg_core.io.readers.source import Source
from bcdg_core.io.readers.tables.numbers import number
from bcdg_core.io.readers.tables.timestamps import from_epoch


def recognizes(source: Source) -> bool:
    return source.head_text.lstrip().startswith("[") and '"rawOb"' in source.head_text


def read(source: Source) -> pd.DataFrame:
    entries = [entry for entry in source.json() if isinstance(entry, dict)]
    seconds = pd.Series([number(entry.get("obsTime")) for entry in entries], dtype=float)
    rows = pd.DataFrame(
        {
            "station": [str(entry.get("icaoId") or "") for entry in entries],
            "time": from_epoch(seconds),
            "lat": [number(entry.get("lat")) for entry in entries],
            "lon": [number(entry.get("lon")) for entry in entries],
            "elevation_m": [number(entry.get("elev")) for entry in entries],
        }
    )
    return decoded_reports(rows, map(_text, entries), source)


def _text(entry: dict[str, object]) -> str:
    return "SPECI " * (entry.get("metarType") == "SPECI") + str(entry.get("rawOb"))


FORMAT = Format("aviationweather-json", {"observations"}, recognizes, read)

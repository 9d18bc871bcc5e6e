"""Users' lists of stations to reject or to trust."""

import codecs
import re
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bcdg_core.errors import InputError

_LARGEST_FILE_BYTES = 20_000_000
_HEADERS = {"STATION", "STATION_ID", "STID", "ID", "ICAO"}


def is_listed(stations: pd.Series, inline: tuple[str, ...], file: Path | None) -> NDArray[np.bool_]:
    """Whether each station is named, in any letter case, by a setting or by its file."""
    names = set(inline) | (_names_in(file) if file else set())
    if not names:
        return np.zeros(len(stations), bool)
    return stations.astype("str").str.upper().isin(names).to_numpy()


def _names_in(file: Path) -> set[str]:
    """Under a header, the station column. Otherwise every name, however they are separated."""
    lines = (line.partition("#")[0] for line in _text(file).upper().splitlines())
    rows = [[cell.strip(" \"'") for cell in re.split(r"[,;\t|]", line)] for line in lines]
    for number, row in enumerate(rows):
        if header := next((cell for cell in row if cell in _HEADERS), None):
            column = row.index(header)
            return {row[column] for row in rows[number + 1 :] if len(row) > column} - {""}
    return {name for row in rows for cell in row for name in (cell, *cell.split())} - {""}


def _text(file: Path) -> str:
    try:
        with file.expanduser().open("rb") as stream:
            data = stream.read(_LARGEST_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"{file}: the station list cannot be read: {error.strerror}") from None
    if len(data) > _LARGEST_FILE_BYTES:
        raise InputError(f"{file}: a station list may hold {_LARGEST_FILE_BYTES:,} bytes at most")
    utf16 = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = data.decode("utf-16" if utf16 else "utf-8-sig", errors="replace")
    if "\0" in text:
        raise InputError(f"{file}: a station list must be plain text, with one name a line")
    return text

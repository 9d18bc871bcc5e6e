"""Saying what a file is, when it is none that bcdg reads."""

import re

from bcdg_core.readers.source import NETCDF_MAGIC, Source

_BY_MAGIC = {
    (b"PK\x03\x04",): "a zip archive or a spreadsheet; unpack it, or save it as CSV",
    (b"\xd0\xcf\x11\xe0",): "a spreadsheet; save it as CSV",
    (b"\x1f\x8b",): "gzipped twice; unpack it once",
    (b"\x1f\x9d", b"BZh", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd"): "compressed, not with gzip; unpack it",
    (b"GRIB",): "GRIB edition 1, which bcdg does not read",
    (b"BUFR",): "BUFR, which bcdg does not read",
}
_GRIB2 = re.compile(rb"GRIB...\x02", re.DOTALL)
_HTML = re.compile(rb"<(!doctype html|html|head|body)\b", re.IGNORECASE)
_WMO_HEADING_BYTES = 200


def is_grib2(source: Source) -> bool:
    return bool(_GRIB2.search(source.head, 0, _WMO_HEADING_BYTES))


def why_unreadable(source: Source) -> str:
    start = source.head_text.strip()
    for magic, cause in _BY_MAGIC.items():
        if source.head.startswith(magic):
            return f"this is {cause}"
    if _HTML.search(source.head):
        return "this is an HTML page, perhaps a server's error message, and holds no reports"
    if not start:
        return "the file is empty"
    if "\0" in start or source.head.startswith(NETCDF_MAGIC):
        return "this is a binary file of no format that bcdg reads"
    first_line = start.partition("\n")[0][:50]
    return (
        "not METAR, MOS, NDBC or Synoptic text, nor a table with columns such as "
        f"station, time, lat, lon and temp_f; it starts {first_line!r}"
    )

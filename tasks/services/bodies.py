"""Judging a reply by its body: with status 200 come error pages, empty files and halves."""

import io

from bcdg_core.base.files import NETCDF_MAGIC, Damaged, TooLarge, unpack
from tasks.services.client import DownloadError, Transient

MAX_UNPACKED_BYTES = 2_000_000_000
MAX_TEXT_BYTES = 500_000_000  # a month of LAMP bulletins is 120 MB


def _content(body: bytes, keep: int, limit: int) -> bytes:
    """At least the first `keep` bytes of a body that unpacks to its end within `limit`."""
    kept = io.BytesIO()
    try:
        unpack(io.BytesIO(body), lambda chunk: kept.tell() < keep and kept.write(chunk), limit)
    except TooLarge as error:
        raise DownloadError(error) from None
    except Damaged:
        raise Transient("the compressed file is cut off or damaged") from None
    content = kept.getvalue()
    opening = content[:1000].strip().lower()
    if not content or content.isspace():
        raise Transient("the file is empty")
    if opening.startswith(b"<") and b"<html" in opening:
        raise Transient("a web page came instead of the data")
    return content


def text(body: bytes, holding: bytes) -> bytes:
    """The unpacked text, which must hold the words that every such file has."""
    content = _content(body, MAX_TEXT_BYTES, MAX_TEXT_BYTES)
    if holding not in content:
        raise Transient(f"not the expected file: it lacks {holding.decode()!r}")
    return content


def lines(body: bytes, holding: bytes) -> bytes:
    """Like `text`. A streamed reply that breaks off shows only in its unfinished last line."""
    content = text(body, holding)
    if not content.rstrip(b" \x03").endswith(b"\n"):
        raise Transient("the file is cut off")
    return content


def check_netcdf(body: bytes) -> None:
    if not _content(body, 1000, MAX_UNPACKED_BYTES).startswith(NETCDF_MAGIC):
        raise Transient("not a netCDF file")


def check_grib(body: bytes) -> None:
    if not (body.startswith(b"GRIB") and body.endswith(b"7777")):
        raise Transient("not whole GRIB2 messages")

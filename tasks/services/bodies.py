"""Judging a reply by its body: with status 200 come error pages, empty files and halves."""

import gzip
import io
import zlib

import ncompress

from bcdg_core.base.files import NETCDF_MAGIC
from tasks.services.client import DownloadError, Transient

MAX_UNPACKED_BYTES = 2_000_000_000
MAX_TEXT_BYTES = 500_000_000  # a month of LAMP bulletins is 120 MB
_GZIP, _UNIX_COMPRESS = b"\x1f\x8b", b"\x1f\x9d"
_CHUNK_BYTES = 1 << 20


class _Unpacked(io.BytesIO):
    """Keeps the first `keep` bytes written to it, and refuses more than `limit`."""

    def __init__(self, keep: int, limit: int) -> None:
        super().__init__()
        self.keep, self.limit, self.written = keep, limit, 0

    def write(self, chunk: bytes) -> int:  # type: ignore[override]
        super().write(chunk[: max(0, self.keep - self.written)])
        self.written += len(chunk)
        if self.written > self.limit:
            raise DownloadError(f"unpacks to more than {self.limit / 1e6:,.0f} MB")
        return len(chunk)


def _content(body: bytes, keep: int, limit: int) -> bytes:
    unpacked = _Unpacked(keep, limit)
    try:
        if body.startswith(_GZIP):
            with gzip.open(io.BytesIO(body)) as file:
                while chunk := file.read(_CHUNK_BYTES):
                    unpacked.write(chunk)
        elif body.startswith(_UNIX_COMPRESS):
            ncompress.decompress(io.BytesIO(body), unpacked)
        else:
            unpacked.write(body)
    except (EOFError, OSError, ValueError, zlib.error):
        raise Transient("the compressed file is cut off or damaged") from None
    content = unpacked.getvalue()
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

"""Where bcdg keeps its files, how one is written whole, and how packed ones are opened."""

import bz2
import gzip
import lzma
import os
import re
import secrets
import tempfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from types import SimpleNamespace
from typing import IO, TYPE_CHECKING, Any

import ncompress

from bcdg_core.base.errors import InputError

if TYPE_CHECKING:
    import xarray as xr


def home() -> Path:
    return Path(os.environ.get("BCDG_HOME") or Path.home() / ".bcdg").expanduser()


@cache
def bcdg_version() -> str:
    """Which release wrote a file."""
    return version("bcdg")


def on_disk(path: str | os.PathLike[str]) -> Path:
    """A user's path. An address such as s3://bucket/key is refused, or it would name a folder."""
    if found := re.match(r"([a-z][a-z\d+]+):/+(.*)", os.fspath(path), re.IGNORECASE):
        cause = "bcdg reads and writes local files only; copy it to or from a disk, or mount it"
        raise InputError(f"{found[1]}://{found[2]}: {cause}")
    return Path(path).expanduser()


PARTIAL_SUFFIX = ".partial"


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Give a temporary path to write, which takes the place of `path` unless the block raises.

    Missing folders are made. The temporary file is hidden and ends in `PARTIAL_SUFFIX`, so nobody
    who looks for the real file's pattern finds what a killed process left behind.
    """
    if path.exists() and not path.is_file():
        raise InputError(f"{path}: is a folder or a device, not a file that can be replaced")
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.{secrets.token_hex(4)}{PARTIAL_SUFFIX}")
    try:
        yield partial
        # Without this, a power cut can leave the new name on a file with no content.
        with partial.open("r+b") as file:
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        if error.strerror and str(error.filename or partial) == str(partial):
            error.filename = str(path)  # the name that the user knows
        raise
    finally:
        with suppress(OSError):
            partial.unlink()


_OPENERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
DAMAGE = (OSError, zlib.error, lzma.LZMAError)  # what they raise; EOFError if the data are cut off
_LARGEST_UNPACKED_BYTES = 2_000_000_000


def decompressed(file: IO[bytes]) -> Any:
    """The content of a gzip, bzip2 or xz file as a stream. Any other file is returned as it is."""
    start = file.read(6)
    file.seek(0)
    return next((read(file) for magic, read in _OPENERS.items() if start.startswith(magic)), file)


class TooLarge(InputError):
    """There is more content than may be unpacked."""


class Damaged(InputError):
    """Compressed data cannot be unpacked to their end."""


class CutOff(Damaged):
    """What was unpacked is sound, but it is not all."""


def unpack(file: IO[bytes], write: Callable[[bytes], object], limit: int) -> None:
    """Pass a file's content, compressed or not, to `write` in chunks, up to `limit` bytes."""
    room = limit

    def limited(chunk: bytes) -> int:
        nonlocal room
        write(chunk[:room])
        if (room := room - len(chunk)) < 0:
            raise TooLarge(f"unpacks to more than {limit / 1e6:,.0f} MB")
        return len(chunk)

    by_unix_compress = file.read(2) == b"\x1f\x9d"
    file.seek(0)
    stream = decompressed(file)
    try:
        if by_unix_compress:
            ncompress.decompress(file, SimpleNamespace(write=limited))
        while chunk := stream.read1(min(room + 1, 1 << 20)):
            limited(chunk)
    except InputError:
        raise
    except EOFError:
        raise CutOff("the compressed data are cut off") from None
    except (ValueError, *DAMAGE) as error:
        if getattr(error, "errno", None):  # the disk's fault
            raise
        raise Damaged(f"the compressed data are damaged ({error})") from None


@contextmanager
def unpacked(path: Path) -> Iterator[Path]:
    """The file or, if it is compressed, a temporary copy, for libraries that need a plain file."""
    with path.open("rb") as file:
        if decompressed(file) is file:
            yield path
            return
        with tempfile.TemporaryDirectory() as folder:
            with (plain := Path(folder, path.stem)).open("wb") as copy:
                try:
                    unpack(file, copy.write, _LARGEST_UNPACKED_BYTES)
                except InputError as error:
                    raise InputError(f"{path}: {error}") from None
            yield plain


NETCDF_MAGIC = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")


@contextmanager
def netcdf_in_turn(path: Path, **options: Any) -> Iterator["xr.Dataset"]:
    """The file, under xarray's lock. The block must open no other, and wait for no other lock.

    The library can crash in two threads at once, and xarray by itself locks it only for values.
    """
    import xarray as xr
    from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK

    options |= {"engine": "netcdf4", "lock": False}
    with NETCDF4_PYTHON_LOCK, xr.open_dataset(path, **options) as dataset:
        yield dataset

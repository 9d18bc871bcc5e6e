"""Zarr and netCDF behind one interface: named arrays that grow along the axis of runs.

A reader sees a store as it was before an export or as it is after it, even if the export is killed.
"""

import glob
import shutil
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any, Protocol

import netCDF4
import numpy as np
from filelock import FileLock, Timeout

from bcdg_core.base.errors import BcdgError
from bcdg_core.base.files import PARTIAL_SUFFIX, replacing
from bcdg_core.io.netcdf import as_os_errors
from bcdg_core.results.store import import_zarr

Sizes = Mapping[Any, int]

_RUN_AXES = ("time", "cycle")
_DIMENSIONS = "_ARRAY_DIMENSIONS"  # where xarray, GDAL and netCDF look for them in Zarr
# With its bits shuffled, LZ4 packs these fields as tightly as Zstandard, and unpacks twice as fast.
_BLOSC = {"id": "blosc", "cname": "lz4", "clevel": 5, "shuffle": 2}


class Writer(Protocol):
    tile: int  # the rows and columns of a chunk

    def describe(self, attrs: Mapping[str, Any]) -> None: ...

    def define(
        self, name: str, sizes: Sizes, chunks: Sizes, dtype: Any, attrs: Mapping, fill: Any = None
    ) -> None:
        """Add an array, unless it is there. A slash in its name puts it in a group."""

    def array(self, name: str) -> Any:
        """It takes NumPy's slices, and holds the numbers as they are stored."""

    def attributes(self, name: str) -> Mapping[str, Any]: ...

    def grow(self, runs: int) -> None: ...


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Keep other exports out, and mend what one that was killed has left."""
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        with FileLock(path.with_name(f".{path.name}.lock"), timeout=0):
            if not path.exists() and _beside(path, "old").exists():
                _beside(path, "old").rename(path)
            for left in path.parent.glob(f".{glob.escape(path.name)}.*{PARTIAL_SUFFIX}"):
                (shutil.rmtree if left.is_dir() else Path.unlink)(left)
            yield
    except Timeout:
        raise BcdgError(f"{path}: another export is writing it") from None


def writing(path: Path, *, anew: bool) -> AbstractContextManager[Writer]:
    """Nothing that the block adds shows before it has ended. The caller holds the store's lock."""
    return (
        _writing_netcdf(path, anew) if path.suffix.lower() == ".nc" else _writing_zarr(path, anew)
    )


@contextmanager
def _writing_netcdf(path: Path, anew: bool) -> Iterator[Writer]:
    """HDF5 does not survive being killed in the middle of a change, so a copy is changed."""
    with replacing(path) as partial:
        if not anew:
            shutil.copy(path, partial)
        with as_os_errors(), netCDF4.Dataset(partial, "w" if anew else "a") as file:
            yield _Netcdf(file)


class _Netcdf:
    tile = 16

    def __init__(self, file: netCDF4.Dataset) -> None:
        self._file = file

    def describe(self, attrs: Mapping[str, Any]) -> None:
        self._file.setncatts(attrs)

    def define(
        self, name: str, sizes: Sizes, chunks: Sizes, dtype: Any, attrs: Mapping, fill: Any = None
    ) -> None:
        group, _, leaf = name.rpartition("/")
        within = self._file.createGroup(group) if group else self._file
        if leaf in within.variables:
            return
        for axis in (axis for axis in sizes if axis not in self._file.dimensions):
            self._file.createDimension(axis, None if axis in _RUN_AXES else sizes[axis])
        shape = [chunks.get(axis, size) for axis, size in sizes.items()]
        layout: dict[str, Any] = (
            {"zlib": True, "complevel": 1, "chunksizes": shape} if sizes else {}
        )
        within.createVariable(leaf, dtype, list(sizes), fill_value=fill, **layout).setncatts(attrs)

    def array(self, name: str) -> netCDF4.Variable:
        variable = self._file[name]
        variable.set_auto_maskandscale(False)
        variable.set_var_chunk_cache(0)  # whole chunks are written, and each cache takes 16 MB
        return variable

    def attributes(self, name: str) -> Mapping[str, Any]:
        return self._file[name].__dict__

    def grow(self, runs: int) -> None:
        """An unlimited dimension grows as it is written."""


@contextmanager
def _writing_zarr(path: Path, anew: bool) -> Iterator[Writer]:
    """Chunks are replaced one by one, each whole. Readers take the arrays' lengths from the
    consolidated metadata, which are replaced last. Version 2 is the one that every tool reads.
    """
    zarr = import_zarr()
    partial, retired = _beside(path, "new"), _beside(path, "old")
    try:
        folder, mode = (partial, "w") if anew else (path, "r+")
        yield _Zarr(zarr.open_group(folder, mode=mode, zarr_format=2, use_consolidated=False))
        zarr.consolidate_metadata(folder, zarr_format=2)
        if anew:
            if path.exists():
                path.rename(retired)
            partial.rename(path)
            shutil.rmtree(retired, ignore_errors=True)
    finally:
        shutil.rmtree(partial, ignore_errors=True)


def _beside(path: Path, role: str) -> Path:
    return path.with_name(f".{path.name}.{role}{PARTIAL_SUFFIX}")


class _Zarr:
    tile = 32  # each chunk is a file

    def __init__(self, root: Any) -> None:
        self._root = root

    def describe(self, attrs: Mapping[str, Any]) -> None:
        self._root.update_attributes(dict(attrs))

    def define(
        self, name: str, sizes: Sizes, chunks: Sizes, dtype: Any, attrs: Mapping, fill: Any = None
    ) -> None:
        if name in self._root:
            return
        plain = {key: np.asarray(value).tolist() for key, value in attrs.items()}
        self._root.create_array(
            name,
            shape=tuple(sizes.values()),
            chunks=tuple(chunks.get(axis, size) for axis, size in sizes.items()),
            dtype=dtype,
            fill_value=fill,
            compressors=_BLOSC,
            chunk_key_encoding={"name": "v2", "separator": "/"},
            attributes=plain | {_DIMENSIONS: list(sizes)},
        )

    def array(self, name: str) -> Any:
        # An array that has no fill value must not lose its chunks of zeros.
        array = self._root[name]
        return array.with_config({"write_empty_chunks": array.fill_value is None})

    def attributes(self, name: str) -> Mapping[str, Any]:
        return self._root[name].attrs

    def grow(self, runs: int) -> None:
        for _, member in self._root.members(max_depth=1):
            if set(member.attrs.get(_DIMENSIONS, ())).intersection(_RUN_AXES):
                member.resize((runs, *member.shape[1:]))

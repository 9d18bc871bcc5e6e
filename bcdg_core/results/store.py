"""A store that `bcdg export` writes: a Zarr folder or a netCDF file, laid out for time series.

A reader sees a store as it was before an export or as it is after it, even if the export is killed.
"""

import glob
import shutil
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import xarray as xr
from filelock import FileLock, Timeout

from bcdg_core.base.errors import BcdgError, InputError
from bcdg_core.base.files import PARTIAL_SUFFIX, replacing
from bcdg_core.grids import Grid
from bcdg_core.io.netcdf import as_os_errors, is_netcdf, only_fields, open_netcdf
from bcdg_core.results.series import Fields, fields_of

FORMAT_VERSION, VERSION_ATTRIBUTE = 1, "bcdg_store_version"

# Gives an array by its name, which takes NumPy's slices and holds the numbers as they are stored.
Arrays = Callable[[str], Any]

_RUN_AXES = {"time", "cycle"}
# With its bits shuffled, LZ4 packs these fields as tightly as Zstandard, and unpacks twice as fast.
_BLOSC = {"id": "blosc", "cname": "lz4", "clevel": 5, "shuffle": 2}
_NESTED = {"name": "v2", "separator": "/"}  # or one folder would hold millions of chunks


def open_store(path: Path) -> Fields | None:
    """None if it is no store, such as a run's folder or any other netCDF file."""
    if is_netcdf(path):
        with open_netcdf(path) as dataset:
            if VERSION_ATTRIBUTE not in dataset.attrs:
                return None
    elif not ((path / ".zgroup").is_file() or (path / "zarr.json").is_file()):
        return None
    return store_fields(open_group(path), path)


def store_fields(dataset: xr.Dataset, path: Path) -> Fields:
    """The elements of an open store, on the grid that it carries."""
    if (version := dataset.attrs.get(VERSION_ATTRIBUTE)) != FORMAT_VERSION:
        cause = "was not written by `bcdg export`" if version is None else "needs a newer bcdg"
        raise InputError(f"{path}: {cause}")
    fields, grids = fields_of(only_fields(dataset, path), path), []
    if "terrain" in dataset:
        geometry = fields.geometry
        layers = dataset["terrain"].to_numpy(), dataset["surface_type"].to_numpy().astype(np.uint8)
        grids = [Grid(path.stem, path.stem, geometry, *layers, np.ones(geometry.shape, bool))]
    return replace(fields, grids=grids, many_runs=True)


def open_group(path: Path, **options: Any) -> xr.Dataset:
    if not path.is_dir():
        return open_netcdf(path, **options)
    _require_zarr()
    try:
        return xr.open_zarr(path, chunks=None, consolidated=True, decode_timedelta=False, **options)
    except (OSError, ValueError, KeyError):
        raise InputError(f"{path}: not a store of `bcdg export`, or a damaged one") from None


def chunked(path: Path, sizes: Mapping[Any, int], runs: int) -> dict[str, Any]:
    """xarray's encoding of a variable in chunks of so many runs, for a small tile."""
    tile = 32 if _is_zarr(path) else 16  # each of Zarr's chunks is a file
    _, *others = (min(size, tile) if axis in ("y", "x") else size for axis, size in sizes.items())
    if _is_zarr(path):
        return {"chunks": (runs, *others), "compressors": _BLOSC, "chunk_key_encoding": _NESTED}
    return {"chunksizes": (runs, *others), "zlib": True, "complevel": 1}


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


def writing(
    path: Path, frame: xr.DataTree | None, runs: int, attrs: dict
) -> AbstractContextManager[Arrays]:
    """Change the locked store or, from a `frame` with no runs, make it anew, to hold `runs`."""
    return (_writing_zarr if _is_zarr(path) else _writing_netcdf)(path, frame, runs, attrs)


@contextmanager
def _writing_netcdf(path: Path, frame: xr.DataTree | None, _: int, attrs: dict) -> Iterator[Arrays]:
    """HDF5 does not survive being killed in the middle of a change, so a copy is changed."""

    def array(name: str) -> netCDF4.Variable:
        file[name].set_var_chunk_cache(0)  # whole chunks are written, and each cache takes 16 MB
        return file[name]

    with replacing(path) as partial, as_os_errors():
        if frame is None:
            shutil.copy(path, partial)
        else:
            axes = {node.path: _RUN_AXES & {*node.dims} for node in frame.subtree}
            frame.to_netcdf(partial, engine="netcdf4", unlimited_dims=axes)
        with netCDF4.Dataset(partial, "a") as file:
            file.set_auto_maskandscale(False)
            file.setncatts(attrs)
            yield array


@contextmanager
def _writing_zarr(
    path: Path, frame: xr.DataTree | None, runs: int, attrs: dict
) -> Iterator[Arrays]:
    """Chunks are replaced one by one, each whole. Readers take the arrays' lengths from the
    consolidated metadata, which are replaced last. Version 2 is the one that every tool reads.
    """
    _require_zarr()
    import zarr

    partial, retired = _beside(path, "new"), _beside(path, "old")
    folder = path if frame is None else partial
    try:
        if frame is not None:
            frame.to_zarr(partial, zarr_format=2, consolidated=False, write_empty_chunks=True)
        root = zarr.open_group(folder, mode="r+", zarr_format=2, use_consolidated=False)
        root.attrs.update(attrs)
        for _, member in root.members(max_depth=1):
            axes: Any = member.attrs.get("_ARRAY_DIMENSIONS", ())
            if isinstance(member, zarr.Array) and _RUN_AXES.intersection(axes):
                member.resize((runs, *member.shape[1:]))
        yield root.__getitem__
        zarr.consolidate_metadata(folder, zarr_format=2)
        if frame is not None:
            if path.exists():
                path.rename(retired)
            partial.rename(path)
            shutil.rmtree(retired, ignore_errors=True)
    finally:
        shutil.rmtree(partial, ignore_errors=True)


def _beside(path: Path, role: str) -> Path:
    return path.with_name(f".{path.name}.{role}{PARTIAL_SUFFIX}")


def _is_zarr(path: Path) -> bool:
    return path.suffix.lower() != ".nc"


def _require_zarr() -> None:
    if find_spec("zarr") is None:
        raise BcdgError('Zarr needs an extra: run `pip install ".[zarr]"` in the clone')

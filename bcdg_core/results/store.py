"""A store that `bcdg export` wrote: a Zarr folder or a netCDF file, laid out for time series.

Its group `exported` says, for each element and run, which version of the run's file it holds.
"""

from dataclasses import replace
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
import xarray as xr

from bcdg_core.base.errors import BcdgError, InputError
from bcdg_core.grids import Grid
from bcdg_core.io.netcdf import is_netcdf, only_fields, open_netcdf
from bcdg_core.results.series import Fields, fields_of

FORMAT_VERSION, VERSION_ATTRIBUTE = 1, "bcdg_store_version"
VERSIONS = "exported"


def open_store(path: Path) -> Fields | None:
    """None if it is no store, such as a run's folder or any other netCDF file."""
    if not (is_netcdf(path) or (path / ".zgroup").is_file() or (path / "zarr.json").is_file()):
        return None
    dataset = _open(path)
    if path.is_file() and VERSION_ATTRIBUTE not in dataset.attrs:
        dataset.close()
        return None
    return store_fields(_of_this_version(dataset, path), path)


def store_fields(dataset: xr.Dataset, path: Path) -> Fields:
    """The elements of an open store, on the grid that it carries."""
    fields, grids = fields_of(only_fields(dataset, path), path), []
    if "terrain" in dataset:
        geometry = fields.geometry
        layers = dataset["terrain"].to_numpy(), dataset["surface_type"].to_numpy().astype(np.uint8)
        grids = [Grid(path.stem, path.stem, geometry, *layers, np.ones(geometry.shape, bool))]
    return replace(fields, grids=grids, many_runs=True)


def open_dataset(path: Path, **options: Any) -> xr.Dataset:
    return _of_this_version(_open(path, **options), path)


def _of_this_version(dataset: xr.Dataset, path: Path) -> xr.Dataset:
    version = dataset.attrs.get(VERSION_ATTRIBUTE)
    if version != FORMAT_VERSION:
        dataset.close()
        cause = "was not written by `bcdg export`" if version is None else "needs a newer bcdg"
        raise InputError(f"{path}: {cause}")
    return dataset


def open_versions(path: Path) -> xr.Dataset:
    return _open(path, group=VERSIONS, mask_and_scale=False)


def _open(path: Path, **options: Any) -> xr.Dataset:
    if not path.is_dir():
        return open_netcdf(path, **options)
    import_zarr()
    try:
        return xr.open_zarr(path, chunks=None, consolidated=True, decode_timedelta=False, **options)
    except (OSError, ValueError, KeyError):
        raise InputError(f"{path}: not a store of `bcdg export`, or a damaged one") from None


def import_zarr() -> ModuleType:
    try:
        import zarr
    except ImportError:
        raise BcdgError('Zarr needs an extra: run `pip install ".[zarr]"` in the clone') from None
    return zarr

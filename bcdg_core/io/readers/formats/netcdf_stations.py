"""Opening a netCDF file, and telling a model's grid from station reports."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any

from bcdg_core.base.errors import InputError
from bcdg_core.base.files import NETCDF_MAGIC, unpacked
from bcdg_core.io.readers.source import Source


@contextmanager
def netcdf_dataset(source: Source, path: Path | None = None) -> Iterator[Any]:
    """The open file, with its values as they are stored. Without a `path`, it is read whole."""
    import netCDF4
    from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK

    name, data = (path, None) if path else ("in-memory", source.data)
    try:
        # The library is not safe in threads, and xarray may be using it.
        with NETCDF4_PYTHON_LOCK, netCDF4.Dataset(name, memory=data) as dataset:
            dataset.set_auto_mask(False)
            dataset.set_auto_chartostring(False)
            yield dataset
    except InputError:
        raise
    except (OSError, RuntimeError, LookupError, ValueError, TypeError, MemoryError):
        raise source.error("the netCDF data are damaged or cut off") from None


def is_netcdf_grid(source: Source) -> bool:
    """Whether latitudes and longitudes run along two dimensions, not along one of records."""
    if not source.head.startswith(NETCDF_MAGIC) or b"recNum" in source.head:
        return False
    on_disk = unpacked(source.path) if source.content is None else nullcontext()
    with on_disk as path, netcdf_dataset(source, path) as dataset:
        names, variables = (
            ("lat", "latitude", "xlat", "lon", "longitude", "xlong"),
            dataset.variables,
        )
        axes = {
            axis
            for name in variables
            if name.lower() in names
            for axis in variables[name].dimensions
        }
        projected = dataset.get_variables_by_attributes(grid_mapping_name=bool)
        return not hasattr(dataset, "featureType") and bool(len(axes) >= 2 or projected)

"""Arrays on a grid whose values are worked out only where they are asked for."""

from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from xarray.backends import BackendArray
from xarray.core import indexing

from bcdg_core.grids.geometry import Geometry
from bcdg_core.grids.sites import Where

_PLACES = {
    "lat": {"standard_name": "latitude", "units": "degrees_north"},
    "lon": {"standard_name": "longitude", "units": "degrees_east"},
}


@lru_cache  # xarray need not compare the coordinates of two fields if they are the very same
def latitude_and_longitude(geometry: Geometry) -> dict[str, xr.Variable]:
    """The coordinates `lat` and `lon`, which take longer to work out than most analyses."""
    return {
        name: lazy(("y", "x"), geometry.shape, partial(_place, geometry, which), attrs)
        for which, (name, attrs) in enumerate(_PLACES.items())
    }


def _place(geometry: Geometry, which: int, key: tuple[Any, Any]) -> NDArray:
    rows, columns = gridpoints(geometry.shape, outer(*key))
    return geometry.place(columns, rows)[which]


def gridpoints(shape: tuple[int, int], where: Where) -> tuple[NDArray, NDArray]:
    """The row and the column of each gridpoint that an index picks."""
    rows, columns = (np.broadcast_to(axis, shape) for axis in np.indices(shape, sparse=True))
    return np.asarray(rows[where]), np.asarray(columns[where])


def outer(rows: Any, columns: Any) -> Where:
    """xarray's index, in which two lists mean every pair, as NumPy's."""
    return (rows[:, None] if np.ndim(rows) and np.ndim(columns) else rows), columns


def lazy(
    dimensions: Sequence[Any], shape: tuple[int, ...], read: Callable, attrs: dict[str, Any]
) -> xr.Variable:
    """A variable that calls `read` with an index for each dimension when its values are needed."""
    return xr.Variable(dimensions, indexing.LazilyIndexedArray(_Lazy(shape, read)), attrs)


class _Lazy(BackendArray):
    def __init__(self, shape: tuple[int, ...], read: Callable) -> None:
        self.shape, self.dtype, self._read = shape, np.dtype(np.float32), read

    def __getitem__(self, key: indexing.ExplicitIndexer) -> NDArray[np.float32]:
        support = indexing.IndexingSupport.OUTER
        values = indexing.explicit_indexing_adapter(key, self.shape, support, self._read)
        return np.asarray(values, np.float32)

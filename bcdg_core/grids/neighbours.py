"""Geometry that depends only on the grid or on where the stations are, worked out once for each."""

import hashlib
import threading
import weakref
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from cachetools import LRUCache, cached
from numpy.typing import NDArray
from scipy.spatial import KDTree

from bcdg_core.base.compiled import thread_count
from bcdg_core.grids.grid import Grid

Function = TypeVar("Function", bound=Callable)

_DESCRIPTIONS_KEPT, _SETS_KEPT = 4, 12
_WORTH_THREADS = 2000


def once_per_grid(function: Function) -> Function:
    """Keep a description of the terrain. Threads that ask at once wait for the first to make it."""
    keep = cached(LRUCache(_DESCRIPTIONS_KEPT), condition=threading.Condition())
    return cast(Function, keep(function))


def by_station_set(function: Function) -> Function:
    """Keep results by arguments that include arrays, since a run's elements and leads share their
    stations. Results must not be changed."""
    keep = cached(LRUCache(_SETS_KEPT), lambda *key: (*map(_fingerprint, key),), threading.Lock())
    return cast(Function, keep(function))


def _fingerprint(argument: Any) -> Any:
    if isinstance(argument, np.ndarray):
        return hashlib.sha256(argument.tobytes()).digest()
    return weakref.ref(argument) if isinstance(argument, Grid) else argument


def nearest(x: NDArray, y: NDArray, count: int, places: NDArray) -> tuple[NDArray, NDArray]:
    """Distances and indices, [place, rank], of the stations nearest to each place."""
    tree = KDTree(np.column_stack([x, y]), balanced_tree=False, compact_nodes=False)
    workers = thread_count() if len(places) > _WORTH_THREADS else 1
    ranks = range(1, min(count, len(x)) + 1)
    return tree.query(places, ranks, workers=workers)


@by_station_set
def closest_stations(x: NDArray, y: NDArray, count: int) -> tuple[NDArray, NDArray]:
    """Distances and indices, [station, rank], of each station's closest others."""
    distance, index = nearest(x, y, count + 1, np.column_stack([x, y]))
    # Among stations at one place, a station need not come first in its own list.
    index = np.where(index == np.arange(len(x))[:, None], index[:, :1], index)
    return distance[:, 1:].copy(), index[:, 1:].copy()

"""Geometry that depends only on the grid or on where the stations are, worked out once for each."""

import hashlib
import threading
import weakref
from collections import OrderedDict
from collections.abc import Callable
from functools import lru_cache, wraps
from typing import Any, ParamSpec, TypeVar, cast

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from bcdg_core.base.compiled import thread_count
from bcdg_core.grids.grid import Grid

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_DESCRIPTIONS_KEPT, _SETS_KEPT = 4, 12
_WORTH_THREADS = 2000


def once_per_grid(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Keep a description of the terrain. Threads that ask at once wait for the first to make it."""
    kept, lock = cast(Callable, lru_cache(_DESCRIPTIONS_KEPT)(function)), threading.Lock()

    @wraps(function)
    def remembering(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        with lock:
            return kept(*args, **kwargs)

    return remembering


def by_station_set(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Like `lru_cache`, for arguments that include arrays. Results must not be changed."""
    kept: OrderedDict[tuple, Result] = OrderedDict()
    lock = threading.Lock()

    @wraps(function)
    def remembering(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        key = tuple(map(_fingerprint, (*args, *kwargs.values())))
        with lock:
            result = kept.pop(key, None)
        if result is None:
            result = function(*args, **kwargs)
        with lock:
            kept[key] = result
            if len(kept) > _SETS_KEPT:
                kept.popitem(last=False)
        return result

    return remembering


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

"""How every numba kernel is compiled and spread over the cores."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable)

# Everything but the promise of no NaN and no infinity, which mark missing values.
_FAST_MATH = {"nsz", "arcp", "contract", "afn", "reassoc"}


def kernel(function: Function) -> Function:
    """Compile a serial kernel that releases the GIL.

    Numba's own `parallel=True` aborts the process when two Prefect tasks call it at once.
    """
    compile_ = numba.njit(nogil=True, cache=True, fastmath=_FAST_MATH, error_model="numpy")
    return cast(Function, compile_(function))


def inlined(function: Function) -> Function:
    """Compile a helper into the body of each kernel that calls it."""
    compile_ = numba.njit(inline="always", fastmath=_FAST_MATH, error_model="numpy")
    return cast(Function, compile_(function))


def thread_count() -> int:
    if os.environ.get("BCDG_THREADS"):
        return max(1, int(os.environ["BCDG_THREADS"]))
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_bands(work: Callable[[int, int], object], count: int, band: int = 32) -> None:
    """Call `work(start, stop)` over `range(count)` on every core.

    The bands do not depend on the number of threads, and so neither does the result.
    """
    starts = range(0, count, band)
    threads = thread_count()
    spread = map if threads == 1 or len(starts) <= 1 else _pool(threads).map
    list(spread(lambda start: work(start, min(start + band, count)), starts))


@cache
def _pool(threads: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(threads, thread_name_prefix="bcdg-kernel")

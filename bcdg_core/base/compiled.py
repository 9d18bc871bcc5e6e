"""How every numba kernel is compiled and spread over the cores."""

import logging
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextvars import ContextVar
from functools import cache, partial
from numbers import Real
from pathlib import Path
from typing import TypeVar, cast
from zlib import crc32

import numba
from numba.core import event
from numba.extending import is_jitted

from bcdg_core.base.errors import InputError

Function = TypeVar("Function", bound=Callable)

# Everything but the promise of no NaN and no infinity, which mark missing values.
_FAST_MATH = {"nsz", "arcp", "contract", "afn", "reassoc"}
_jit = partial(numba.njit, fastmath=_FAST_MATH, error_model="numpy")


def kernel(function: Function) -> Function:
    """Compile a serial kernel that releases the GIL, on its first call.

    The machine code is kept beside the source or, if that is read-only, in the user's cache folder.
    Numba's own `parallel=True` aborts the process when two Prefect tasks call it at once.
    Arrays unpacked from a larger one, as in `a, b = np.zeros((2, n))`, count as strided, and loops
    over them are not vectorised.
    """
    # Numba watches only a kernel's own file, but names its cache for the kernel.
    function.__qualname__ += f"_{crc32(_borrowed(function).encode()):x}"
    try:
        return cast(Function, _jit(nogil=True, cache=True)(function))
    except RuntimeError:  # neither can be written, so each process compiles for itself
        return cast(Function, _jit(nogil=True)(function))


def inlined(function: Function) -> Function:
    """Compile a helper into the body of each kernel that calls it."""
    return cast(Function, _jit(inline="always")(function))


def _borrowed(function: Callable) -> str:
    """What a kernel's file may compile in from other files: helpers, and named numbers."""
    parts = []
    for name, value in function.__globals__.items():
        if is_jitted(value) and value.__module__ != function.__module__:
            parts += [Path(value.py_func.__code__.co_filename).read_text("utf-8")]
            parts += [_borrowed(value.py_func)]
        elif name.isupper() and isinstance(value, Real):
            parts += [f"{name}={value}"]
    return "\n".join(parts)


_share: ContextVar[int | None] = ContextVar("share", default=None)


def share_cores(workers: int | None = None) -> None:
    """For the rest of this context, use only the share of one among so many, or else one core.

    More threads than cores would only wait for each other.
    """
    _share.set(-(-thread_count() // workers) if workers else 1)


def thread_count() -> int:
    if share := _share.get():
        return share
    if given := os.environ.get("BCDG_THREADS"):
        if not given.isdecimal() or int(given) < 1:
            raise InputError(f"BCDG_THREADS must be a whole number from 1 up, not {given!r}")
        return int(given)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_bands(work: Callable[[int, int], object], count: int, band: int = 32) -> None:
    """Call `work(start, stop)` over `range(count)` on every core.

    The bands do not depend on the number of threads, and so neither does the result.
    """
    starts = iter(range(0, count, band))

    def take_bands() -> None:
        for start in starts:
            work(start, min(start + band, count))

    spare = min(thread_count(), -(-count // band)) - 1
    helpers = [_pool().submit(take_bands) for _ in range(spare)]
    try:
        take_bands()
    finally:
        for helper in helpers:
            if not helper.cancel():  # one that has not begun has nothing left to do
                helper.result()


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(max(os.cpu_count() or 1, 4), thread_name_prefix="bcdg-kernel")


class _Announcer(event.Listener):
    """Says why a first run takes longer."""

    said = False

    def on_start(self, compilation: event.Event) -> None:
        if not self.said and compilation.data["dispatcher"].__module__.startswith("bcdg_core"):
            self.said = True
            logging.getLogger("bcdg").warning("Compiling for this machine, once: up to a minute")

    def on_end(self, compilation: event.Event) -> None:
        pass


event.register("numba:compile", _Announcer())
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)  # a child has none of its threads

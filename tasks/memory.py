"""How the C library hands out memory to a process that makes one grid after another."""

import ctypes
import os
import platform

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8  # from glibc's malloc.h
_MIB = 2**20


def reuse_freed_memory() -> None:
    """Let all threads share one heap, which keeps the fields that they free for the next ones.

    With a heap for each thread, a backfill grows by the hour. And a field that is mapped afresh
    costs more in page faults than in arithmetic. The user's own `MALLOC_*` variables win.
    """
    if platform.libc_ver()[0] != "glibc" or any(name.startswith("MALLOC_") for name in os.environ):
        return
    mallopt = ctypes.CDLL(None).mallopt
    mallopt(_M_ARENA_MAX, 1)
    mallopt(_M_MMAP_THRESHOLD, 32 * _MIB)  # the most that glibc allows
    mallopt(_M_TRIM_THRESHOLD, 512 * _MIB)

"""How far a long read has got. The core only counts: a command decides whether to show it."""

import sys
import time
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

Item = TypeVar("Item")

# Between updates of a terminal's line, and between the lines of a log.
TERMINAL_SECONDS, LOG_SECONDS = 0.5, 10.0

_shown = ContextVar("shown", default=False)


@contextmanager
def showing_progress() -> Iterator[None]:
    """Within the block, a loop that is not over at once says on standard error how far it is."""
    token = _shown.set(True)
    try:
        yield
    finally:
        _shown.reset(token)


def tracked(items: Collection[Item], doing: str) -> Iterator[Item]:
    """The items, counted as they are taken."""
    if not _shown.get():
        yield from items
        return
    terminal = sys.stderr.isatty()
    pause = TERMINAL_SECONDS if terminal else LOG_SECONDS
    start = last = time.monotonic()
    try:
        for done, item in enumerate(items):
            if done and (now := time.monotonic()) - last >= pause:
                last, line = now, f"{doing}: {done / len(items):.0%}"
                # With the cursor at the line's start, any other message overwrites it.
                print(f"\x1b[K{line}\r" if terminal else f"{line}\n", end="", file=sys.stderr)
                sys.stderr.flush()
            yield item
    finally:
        if terminal and last > start:
            print("\x1b[K", end="", file=sys.stderr, flush=True)

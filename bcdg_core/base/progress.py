"""How far a long read has got. The core only counts: a command decides whether to show it."""

import sys
import time
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

Item = TypeVar("Item")

LOG_SECONDS = 10.0  # between lines, where standard error is no terminal

_shown = ContextVar("shown", default=False)


@contextmanager
def showing_progress() -> Iterator[None]:
    """Within the block, a long loop says on standard error how far it is."""
    token = _shown.set(True)
    try:
        yield
    finally:
        _shown.reset(token)


def tracked(items: Collection[Item], doing: str) -> Iterator[Item]:
    """The items, counted as they are taken."""
    if _shown.get() and sys.stderr.isatty():
        from rich.progress import Console, Progress

        with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
            yield from bar.track(items, description=doing)
        return
    last = time.monotonic()
    for done, item in enumerate(items):
        if _shown.get() and done and time.monotonic() - last >= LOG_SECONDS:
            last = time.monotonic()
            print(f"{doing}: {done / len(items):.0%}", file=sys.stderr, flush=True)
        yield item

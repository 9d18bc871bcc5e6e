"""What this process has learnt of each file, because a backfill asks about one folder every hour.

It comes from a file's content, never from its name, and holds for as long as the file is unchanged.
"""

from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

from bcdg_core.readers.format import Kind
from bcdg_core.readers.hours import Hours, overlap
from bcdg_core.readers.source import Source


class _Contents(NamedTuple):
    version: object
    kinds: set[Kind]
    hours: Hours | None


_known: dict[Path, _Contents] = {}


def remember(source: Source, kinds: set[Kind], hours: Hours | None) -> None:
    if source.faults or source.dated_by_request:
        return
    version = (source.version, source.settings)
    earlier = _known.get(source.path)
    if hours is not None or earlier is None or earlier.version != version:
        _known[source.path] = _Contents(version, kinds, hours)


def rules_out(source: Source, kinds: Collection[Kind]) -> bool:
    """Whether the file is known to hold nothing of these kinds for the source's window."""
    version, known = (source.version, source.settings), _known.get(source.path)
    if known is None or known.version != version:
        return False
    if known.kinds.isdisjoint(kinds):
        return True
    return bool(
        source.window and known.hours is not None and not overlap(known.hours, source.window)
    )

"""What the reader of a format provides."""

from collections.abc import Callable, Collection, Hashable, Iterable
from dataclasses import dataclass
from datetime import datetime

import pandas as pd

from bcdg_core.io.readers.source import Kind, Source

Hours = Collection[int]  # counted from 1970


@dataclass(frozen=True)
class Format:
    """A kind of file that holds reports.

    `read` gives columns of the reports table, in their units, and may add two of its own: `line`
    for messages, and `correction`, which is greater in a report that replaces another. Checking
    the values, locating the stations and merging duplicates happen afterwards, for all formats.
    """

    name: str
    recognizes: Callable[[Source], object]  # from the head of the file alone
    read: Callable[[Source], pd.DataFrame]
    # A shortcut to the hours of the file's observations or cycles. It may name too many hours,
    # never too few. With none for an answer, the file is read to find out.
    hours: Callable[[Source], Hours] = lambda source: []
    # Small files with the same answer are joined end to end and read as one, which is far faster.
    likeness: Callable[[Source], Hashable | None] = lambda source: None
    kinds: tuple[Kind, ...] = ("observations",)  # that its files may hold


def hours_of(times: Iterable[datetime | None]) -> Hours:
    if isinstance(times, pd.Series):
        return pd.unique(times.array.dropna().as_unit("s").asi8 // 3600).tolist()
    return {int(time.timestamp() // 3600) for time in times if time}


def no_reports() -> pd.DataFrame:
    return pd.DataFrame(columns=["line", "station", "time", "network"])

"""What the reader of a format provides."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from datetime import datetime
from typing import TypeAlias

import pandas as pd

from bcdg_core.io.readers.source import Kind, Source

Times: TypeAlias = list[datetime | None] | pd.Series | pd.DatetimeIndex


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
    hours: Callable[[Source], Times] = lambda source: []
    # Small files with the same answer are joined end to end and read as one, which is far faster.
    likeness: Callable[[Source], Hashable | None] = lambda source: None
    kinds: tuple[Kind, ...] = ("observations",)  # that its files may hold


def no_reports() -> pd.DataFrame:
    return pd.DataFrame(columns=["line", "station", "time", "network"])

"""What a reader module provides."""

from collections.abc import Callable
from dataclasses import dataclass

import pandas as pd

from bcdg_core.readers.hours import Hours
from bcdg_core.readers.source import Kind, Source


@dataclass(frozen=True)
class Format:
    """A kind of file that holds reports.

    `read` gives columns of the reports table, in their units, and may add two of its own: `line`
    for messages, and `correction`, which is greater in a report that replaces another. Checking
    the values, locating the stations and merging duplicates happen afterwards, for all formats.
    """

    name: str
    kinds: set[Kind]  # that its files may hold
    recognizes: Callable[[Source], bool]  # from the head of the file alone
    read: Callable[[Source], pd.DataFrame]
    # A shortcut to the hours of the file's observations or cycles. It may name too many hours,
    # never too few. With None for an answer, the file is read to find out.
    hours: Callable[[Source], Hours | None] = lambda source: None

"""What a reader provides, and which hours a file holds, so that a run can pass over the rest."""

import re
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from pathlib import Path

import numpy as np
import pandas as pd

from bcdg_core.io.readers.source import Hours, Kind, Source, Window
from bcdg_core.io.readers.tables.header import find_header

_WIDEST_ZONE_HOURS = 15
# Led by the colon, which is rare, because the search for a first literal is many times faster.
_ISO_HOUR = re.compile(r":(?<=(\d{4}-\d\d-\d\d[T ]\d\d):)\d\d(?::\d\d(?:\.\d+)?)?(Z?)")
_DATE_IN_NAME = re.compile(
    r"(?<!\d)((?:19|20)\d\d)[-_.]?(\d\d)(?:[-_.]?(\d\d)(?:[-_. ]?t?(\d\d)(?:\d\d){0,2})?)?(?!\d)",
    re.IGNORECASE,
)


def hours_of(times: Iterable[datetime | None]) -> Hours:
    hours = {int(time.timestamp() // 3600) for time in times if time}
    return np.array(sorted(hours), "datetime64[h]")


def no_reports() -> pd.DataFrame:
    return pd.DataFrame(columns=["station", "time", "network"])


def iso_hours(source: Source) -> Hours | None:
    """The hours of a table, found without parsing it. None unless every row has ISO 8601 times."""
    if not source.text.endswith("\n"):  # it may be cut off before the hours that are wanted
        return None
    header = find_header(source.head_text)
    body = source.text.rstrip().split("\n", header.line if header else 0)[-1]
    stamps = _ISO_HOUR.findall(body)
    in_last_row = len(_ISO_HOUR.findall(body, body.rfind("\n") + 1))
    if not stamps or len(stamps) != in_last_row * (body.count("\n") + 1):
        return None
    distinct = set(stamps)
    try:
        hours = np.array([hour for hour, _ in distinct], "datetime64[h]")
    except ValueError:
        return None
    if all(zone for _, zone in distinct):
        return hours
    return np.unique(hours[:, None] + np.arange(-_WIDEST_ZONE_HOURS, _WIDEST_ZONE_HOURS + 1))


@lru_cache(maxsize=64)
def period_in_name(path: Path) -> Window | None:
    """The month, day or hour that a file's name spells."""
    for match in _DATE_IN_NAME.finditer(path.name):
        year, month, day, hour = match.groups()
        try:
            start = datetime(int(year), int(month), int(day or 1), int(hour or 0), tzinfo=UTC)
        except ValueError:
            continue
        if day:
            return start, start + timedelta(hours=1 if hour else 24)
        return start, (start + timedelta(days=31)).replace(day=1)
    return None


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
    # Small files with the same answer are read together, which is many times faster. A reader that
    # gives one must read all `source.parts`, and number each part's lines from its `first_line`.
    likeness: Callable[[Source], Hashable | None] = lambda source: None

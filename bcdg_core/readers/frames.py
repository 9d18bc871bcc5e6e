"""A caller's own DataFrame as a reports table."""

import warnings
from datetime import UTC, datetime
from pathlib import Path

import pandas as pd

from bcdg_core.readers.formats.user_table import reports_in
from bcdg_core.readers.source import Source
from bcdg_core.readers.stations.locate import locate
from bcdg_core.readers.tidy import arranged, tidy
from bcdg_core.times import utc

_ANY_TIME = datetime(2000, 1, 1, tzinfo=UTC)


def normalize(frame: pd.DataFrame, *, time: str | datetime | None = None) -> pd.DataFrame:
    """`frame` read as a user's table is, row for row and with its index.

    What cannot be used is missing, and named in a warning. Without a column of times, every row
    has `time`, which may be missing too.
    """
    source = Source(Path("the table"), asked_time=_ANY_TIME if time is None else utc(time))
    lines = pd.RangeIndex(1, len(frame) + 1)
    reports = tidy(reports_in(frame.rename(columns=str).set_axis(lines), source), source.skipped)
    reports = arranged(locate(reports, []).set_index("line").reindex(lines))
    if source.dated_by_request and time is None:
        reports["time"] = reports["time"].mask(reports["time"].notna())
    skipped = source.skipped.table().query("reason != 'no values'")
    problems = [*source.faults, *(skipped["reason"] + " (" + skipped["detail"] + ")").head(3)]
    if problems:
        warnings.warn("\n".join(problems), stacklevel=2)
    return reports.fillna({"station": "", "network": ""}).set_axis(frame.index)

"""A caller's own DataFrame as a reports table."""

import warnings
from datetime import datetime
from pathlib import Path

import pandas as pd

from bcdg_core.readers.formats.user_table import reports_in
from bcdg_core.readers.locate import NO_POSITION, locate
from bcdg_core.readers.source import Source
from bcdg_core.readers.tidy import arranged, tidy


def from_frame(frame: pd.DataFrame, *, undated: datetime) -> tuple[pd.DataFrame, pd.Series]:
    """`frame` read as a user's table is, and why each row that is not among the reports is not.

    Both are indexed by the rows' positions in `frame`. Duplicates stay as they are. Without a
    column of times, every row is dated `undated`.
    """
    source = Source(Path("the DataFrame"), undated=undated)
    if isinstance(frame.index, pd.DatetimeIndex) and not frame.index.name:
        frame = frame.rename_axis("timestamp")
    named_index = [name for name in frame.index.names if name and name not in frame.columns]
    cells = frame.reset_index(named_index).rename(columns=str).reset_index(drop=True)
    reports = locate(tidy(reports_in(cells, source), source.skipped), [])
    source.skipped.rows(reports[reports["lat"].isna()], NO_POSITION)
    reports = reports[reports["lat"].notna()]
    skipped = source.skipped.table().astype({"line": int}).drop_duplicates("line")
    if reports.empty:
        raise source.error(source.fault or f"no row can be used: {skipped['reason'].mode()[0]}")
    if source.faults:
        warnings.warn(str(source.error(source.fault)), stacklevel=2)
    reasons = skipped.set_index("line")["reason"].drop(reports["line"], errors="ignore")
    return arranged(reports).set_axis(reports["line"].to_numpy()), reasons

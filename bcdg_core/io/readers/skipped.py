"""The account of every report or single value that was in a file but is not in the table."""

from datetime import datetime
from typing import Any

import pandas as pd

from bcdg_core.io.readers.text import shortened

TIME_DTYPE = "datetime64[us, UTC]"
NO_VALUES = "no values"
# Where files are read together, the lines of each are numbered from the next multiple of this.
LINES_PER_FILE = 10**9

# `column` names the one value that was lost, and is empty if the whole report was.
_COLUMNS = {
    "station": "str",
    "time": TIME_DTYPE,
    "file": "str",
    "reason": "str",
    "column": "str",
    "line": "float",
    "detail": "str",
}
_NOTHING = pd.DataFrame({name: pd.Series(dtype=dtype) for name, dtype in _COLUMNS.items()})


class SkipLog:
    def __init__(self) -> None:
        self._tables: list[pd.DataFrame] = []
        self._singles: list[dict[str, Any]] = []

    def rows(
        self, rows: pd.DataFrame, reason: str, *, column: str = "", found: pd.Series | None = None
    ) -> None:
        """Note these reports, or their values in `column`. `found` is what stood there."""
        if rows.empty:
            return
        known = rows[rows.columns.intersection(["station", "time", "file", "line"])]
        lines = rows.get("line", [None] * len(rows))
        texts = [None] * len(rows) if found is None else found[rows.index]
        details = [_detail(line, text) for line, text in zip(lines, texts, strict=True)]
        self._tables.append(known.assign(reason=reason, column=column, detail=details))

    def without(
        self, table: pd.DataFrame, lost: pd.Series, reason: str, *, found: pd.Series | None = None
    ) -> pd.DataFrame:
        """The table less the reports that are lost, which are noted."""
        if not lost.any():
            return table
        self.rows(table[lost], reason, found=found)
        return table[~lost]

    def garbled(self, rows: pd.DataFrame, column: str, cells: pd.Series) -> None:
        self.rows(rows, f"{column} cannot be read", column=column, found=cells)

    def one(
        self,
        reason: str,
        *,
        station: str = "",
        time: datetime | None = None,
        column: str = "",
        line: int | None = None,
        found: str | None = None,
    ) -> None:
        entry = {"station": station, "time": time, "reason": reason, "column": column, "line": line}
        self._singles.append(entry | {"detail": _detail(line, found)})

    def table(self) -> pd.DataFrame:
        if not self._tables and not self._singles:
            return _NOTHING.copy(deep=False)
        table = joined([*self._tables, pd.DataFrame(self._singles)]).reindex(columns=list(_COLUMNS))
        table["time"] = pd.to_datetime(table["time"], utc=True)
        blanks = {name: "" for name, dtype in _COLUMNS.items() if dtype == "str"}
        return table.astype(_COLUMNS).fillna(blanks).drop_duplicates()


def joined(tables: list[pd.DataFrame]) -> pd.DataFrame:
    """Several accounts as one, which has every column even when there is nothing to tell."""
    filled = [table for table in tables if not table.empty]
    return pd.concat(filled, ignore_index=True) if filled else _NOTHING.copy(deep=False)


def _detail(line: float | None, found: object) -> str:
    place = [] if line is None or pd.isna(line) else [f"line {line % LINES_PER_FILE:.0f}"]
    if isinstance(found, float):
        return ": ".join([*place, f"{found:g}"])
    return ": ".join(place if found is None else [*place, repr(shortened(str(found)))])

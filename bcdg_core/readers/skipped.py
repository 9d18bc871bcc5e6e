"""The account of every report, or single value, that was in a file but is not in the table."""

from datetime import datetime
from typing import Any

import pandas as pd

TIME_DTYPE = "datetime64[us, UTC]"
NO_VALUES = "no values"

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
_DETAIL_CHARACTERS = 60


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
        return joined([*self._tables, pd.DataFrame(self._singles)]).drop_duplicates()


def joined(tables: list[pd.DataFrame]) -> pd.DataFrame:
    """Accounts as one table that has every column, even when there is nothing to tell."""
    filled = [table for table in tables if not table.empty]
    if not filled:
        return _NOTHING.copy()
    table = pd.concat(filled, ignore_index=True).reindex(columns=list(_COLUMNS))
    table["time"] = pd.to_datetime(table["time"], utc=True)
    return table.astype(_COLUMNS).fillna({name: "" for name in _COLUMNS if _COLUMNS[name] == "str"})


def _detail(line: float | None, found: object) -> str:
    place = [] if pd.isna(line) else [f"line {line:.0f}"]
    if isinstance(found, float):
        return ": ".join([*place, f"{found:g}"])
    return ": ".join(place if found is None else [*place, repr(str(found)[:_DETAIL_CHARACTERS])])

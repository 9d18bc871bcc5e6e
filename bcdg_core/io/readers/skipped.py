"""The account of every report or single value that was in a file but is not in the table."""

from typing import Any

import pandas as pd

from bcdg_core.base.text import shortened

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
    "found": "str",
    "detail": "str",  # the line and what was found there, for a message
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
        texts = "" if found is None else list(map(_quoted, found[rows.index]))
        self._tables.append(known.assign(reason=reason, column=column, found=texts))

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

    def one(self, reason: str, *, found: str | None = None, **known: Any) -> None:
        """`known` may be its `station`, `time`, `line` and `column`."""
        self._singles.append(known | {"reason": reason, "found": found and _quoted(found)})

    def table(self) -> pd.DataFrame:
        if not self._tables and not self._singles:
            return _NOTHING.copy(deep=False)
        table = joined([*self._tables, pd.DataFrame(self._singles)]).reindex(columns=list(_COLUMNS))
        table["time"] = pd.to_datetime(table["time"], utc=True)
        blanks = {name: "" for name, dtype in _COLUMNS.items() if dtype == "str"}
        return at_lines(table.astype(_COLUMNS).fillna(blanks).drop_duplicates(), table["line"] // 1)


def at_lines(skipped: pd.DataFrame, lines: pd.Series) -> pd.DataFrame:
    """The account with these line numbers."""
    skipped = skipped.assign(line=lines.astype(float)[skipped.index])
    places = ["" if pd.isna(line) else f"line {line:.0f}" for line in skipped["line"]]
    details = [": ".join(filter(None, each)) for each in zip(places, skipped["found"], strict=True)]
    return skipped.assign(detail=pd.array(details, dtype="str"))


def joined(tables: list[pd.DataFrame]) -> pd.DataFrame:
    """Several accounts as one, which has every column even when there is nothing to tell."""
    filled = [table for table in tables if not table.empty]
    return pd.concat(filled, ignore_index=True) if filled else _NOTHING.copy(deep=False)


def each_once(tables: list[pd.DataFrame]) -> pd.DataFrame:
    """As `joined`, but a report that a file repeats is listed at its first line only."""
    table = joined(tables)
    repeated = table.drop(columns=["line", "detail"]).duplicated() & table["time"].notna()
    return table[~repeated].reset_index(drop=True)


def _quoted(found: object) -> str:
    return f"{found:g}" if isinstance(found, float) else repr(shortened(str(found)))

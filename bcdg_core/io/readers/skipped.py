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
NOTHING = pd.DataFrame({name: pd.Series(dtype=dtype) for name, dtype in _COLUMNS.items()})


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

    def blank(self, table: pd.DataFrame, column: str, lost: Any, why: str) -> None:
        """Make these values of the table missing, and note them."""
        if (lost := table[column].notna() & lost).any():
            self.rows(table[lost], f"{column} {why}", column=column, found=table[column])
            table[column] = table[column].mask(lost)

    def garbled(self, rows: pd.DataFrame, column: str, cells: pd.Series) -> None:
        self.rows(rows, f"{column} cannot be read", column=column, found=cells)

    def one(self, reason: str, *, found: str | None = None, **known: Any) -> None:
        """`known` may be its `station`, `time`, `line` and `column`."""
        self._singles.append(known | {"reason": reason, "found": found and _quoted(found)})

    def table(self) -> pd.DataFrame:
        if not self._tables and not self._singles:
            return NOTHING
        return account([*self._tables, pd.DataFrame(self._singles)])


def account(tables: list[pd.DataFrame]) -> pd.DataFrame:
    """Entries as one table with every column. A report that a file repeats is listed once."""
    if not (filled := [table for table in tables if not table.empty]):
        return NOTHING.copy()
    table = pd.concat(filled, ignore_index=True).reindex(columns=list(_COLUMNS))
    table = table.assign(time=pd.to_datetime(table["time"], utc=True), line=table["line"] // 1)
    table = table.astype(_COLUMNS).fillna({key: "" for key in _COLUMNS if _COLUMNS[key] == "str"})
    places = ["" if pd.isna(line) else f"line {line:.0f}" for line in table["line"]]
    details = [": ".join(filter(None, each)) for each in zip(places, table["found"], strict=True)]
    table["detail"] = pd.array(details, dtype="str")
    repeated = table.drop(columns=["line", "detail"]).duplicated() & table["time"].notna()
    return table[~(repeated & (table["file"] != ""))].drop_duplicates(ignore_index=True)


def _quoted(found: object) -> str:
    return f"{found:g}" if isinstance(found, float) else repr(shortened(str(found)))

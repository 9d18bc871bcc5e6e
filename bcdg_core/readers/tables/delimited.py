"""Any CSV, TSV or Parquet table, for callers who give its columns their own meaning."""

from pathlib import Path

import pandas as pd

from bcdg_core.readers.source import Source
from bcdg_core.readers.tables.cells import read_cells
from bcdg_core.readers.tables.columns import is_label
from bcdg_core.readers.tables.numbers import decimal_mark, parse_numbers
from bcdg_core.readers.tables.user_cells import parse_texts
from bcdg_core.settings.reading import ReadingSettings


def read_delimited(path: str | Path, settings: ReadingSettings | None = None) -> pd.DataFrame:
    """The table, indexed by line number, with its columns named as in the file.

    A column whose cells are all numbers or missing holds floats. Any other holds text, and so do
    station ids and times. Nothing is skipped: a row that cannot be read raises InputError.
    """
    source = Source(Path(path), settings or ReadingSettings())
    try:
        cells = read_cells(source)
    except OSError as error:
        raise source.error(error.strerror or str(error)) from None
    if source.faults:
        raise source.error(source.faults[0].partition(";")[0])
    for _, row in source.skipped.table().iterrows():
        raise source.error(f"{row['reason']} ({row['detail']})")
    cells = cells.loc[:, cells.columns != ""]
    for name in cells.columns[cells.columns.duplicated()]:
        raise source.error(f"two columns are named {name!r}")
    mark = decimal_mark(cells)
    with source.named_in_errors():
        return pd.DataFrame(
            {name: _typed(column, mark) for name, column in cells.items()}, copy=False
        )


def _typed(cells: pd.Series, mark: str | None) -> pd.Series:
    if pd.api.types.is_datetime64_any_dtype(cells):
        return cells
    if not is_label(str(cells.name)):
        values, garbled = parse_numbers(cells, mark=mark)
        if not garbled.any():
            return values
    return parse_texts(cells)

"""Tables with known columns: those of the data services, and those of equations."""

from datetime import UTC, tzinfo
from pathlib import Path

import pandas as pd

from bcdg_core.base.settings.reading import ReadingSettings
from bcdg_core.io.readers.source import Source
from bcdg_core.io.readers.tables.cells import read_cells
from bcdg_core.io.readers.tables.columns import FIELD_COLUMNS, is_label
from bcdg_core.io.readers.tables.numbers import decimal_mark, parse_numbers
from bcdg_core.io.readers.tables.timestamps import parse_times
from bcdg_core.io.readers.tables.user_cells import parse_measures, parse_texts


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


class ServiceTable:
    """Columns by their names in lower case. One that the file lacks is empty."""

    def __init__(
        self, source: Source, missing: float | None = None, zone: tzinfo | None = None
    ) -> None:
        # The zone in the settings is for users' tables.
        self._source, self._missing, self._zone = source, missing, zone or UTC
        self._cells = read_cells(source).rename(columns=str.lower)
        self._mark = decimal_mark(self._cells) or "."  # a spreadsheet may have saved it again

    def __contains__(self, name: str) -> bool:
        return name in self._cells

    def all_texts(self, name: str) -> pd.DataFrame:
        """Every column of this name."""
        return pd.DataFrame(dict(enumerate(map(parse_texts, self._all(name)))), self._cells.index)

    def all_numbers(self, name: str) -> pd.DataFrame:
        columns = [self._parsed(cells) for cells in self._all(name)]
        return pd.DataFrame(dict(enumerate(columns)), self._cells.index)

    def texts(self, name: str) -> pd.Series:
        return parse_texts(self._first(name))

    def numbers(self, name: str) -> pd.Series:
        return self._parsed(self._first(name))

    def times(self, name: str) -> pd.Series:
        with self._source.named_in_errors():
            return parse_times(self._first(name), self._source.settings, self._zone)

    def reports(self, station: str, time: str, fields: dict[str, tuple[str, str]]) -> pd.DataFrame:
        """`fields` gives a column's field and unit. The first column for a field is used."""
        table = pd.DataFrame(
            {"line": self._cells.index, "station": self.texts(station), "time": self.times(time)}
        )
        for name, (field, unit) in fields.items():
            column = FIELD_COLUMNS[field]
            if name in self and column not in table:
                cells = self._first(name)
                with self._source.named_in_errors():
                    values, garbled = parse_measures(cells, field, unit, self._mark)
                table[column] = (
                    values if self._missing is None else values.mask(self.numbers(name).isna())
                )
                self._source.skipped.garbled(table[garbled], column, cells)
        return table

    def _all(self, name: str) -> list[pd.Series]:
        return [cells for label, cells in self._cells.items() if label == name]

    def _first(self, name: str) -> pd.Series:
        return next(iter(self._all(name)), pd.Series("", self._cells.index))

    def _parsed(self, cells: pd.Series) -> pd.Series:
        values = parse_numbers(cells, mark=self._mark)[0]
        return values.mask(values == self._missing)

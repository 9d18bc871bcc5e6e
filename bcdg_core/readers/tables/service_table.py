"""A data service's CSV, whose column names and units are known beforehand."""

from datetime import UTC, tzinfo

import pandas as pd

from bcdg_core.readers.source import Source
from bcdg_core.readers.tables.cells import read_cells
from bcdg_core.readers.tables.columns import FIELD_COLUMNS, Column
from bcdg_core.readers.tables.numbers import decimal_mark, parse_numbers
from bcdg_core.readers.tables.timestamps import parse_times
from bcdg_core.readers.tables.user_cells import parse_measures, parse_texts


class ServiceTable:
    """Columns by their names in lower case. One that the file lacks is empty."""

    def __init__(
        self, source: Source, missing: float | None = None, zone: tzinfo | None = None
    ) -> None:
        # The zone in the settings is for users' tables.
        self._source, self._missing, self._zone = source, missing, zone or UTC
        self._cells = _under_first_header(read_cells(source).rename(columns=str.lower), source)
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
                    values, garbled = parse_measures(
                        cells, Column(0, name, field, unit, 0), self._mark
                    )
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


def _under_first_header(cells: pd.DataFrame, source: Source) -> pd.DataFrame:
    """Downloads that were joined repeat their header. Under another, columns mean other things."""
    headers = cells.iloc[:, 0] == cells.columns[0]
    if not headers.any():
        return cells
    for line, names in cells[headers].iterrows():
        if [str(name).lower() for name in names] != list(cells.columns):
            source.faults.append(
                f"line {line} starts a table of other columns; give it its own file"
            )
            return cells[~headers & (cells.index < line)]
    return cells[~headers]

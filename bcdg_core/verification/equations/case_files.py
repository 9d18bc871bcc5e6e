"""The files of the tables that equations are developed on and applied to."""

import re
from collections.abc import Callable, Iterable
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd

from bcdg_core.base.errors import InputError
from bcdg_core.base.files import replacing
from bcdg_core.base.settings.reading import ReadingSettings
from bcdg_core.io.csv_output import write_csv
from bcdg_core.io.readers.quantities import QUANTITIES
from bcdg_core.io.readers.source import Source
from bcdg_core.io.readers.tables.cells import read_delimited
from bcdg_core.io.readers.tables.user_columns import UserColumns
from bcdg_core.io.readers.tables.values import MISSING_WORDS, decimal_mark, parse_numbers
from bcdg_core.verification.equations.cases import (
    EARLY_COLUMNS,
    MODEL_PREFIX,
    OBSERVED_COLUMNS,
    station_key,
)

Warn = Callable[[str], object]

_EARLY_PREFIX = re.compile(r"(?i:obs)(?:[\W_]+|(?=[A-Z]))")
_POSITION = {"lat": "lat", "lon": "lon", "elevation": "elevation_m"}
_OBSERVED = {
    each.name: each.column for each in QUANTITIES.values() if each.column in OBSERVED_COLUMNS
}
_LIMITS = {each.column: each.limits for each in QUANTITIES.values()}
_LIMITS |= {early: _LIMITS[column] for column, early in EARLY_COLUMNS.items()}
# What model archives write for a missing value. A predictor has no limits to tell them by.
_MISSING_CODES = (-9999, -999, 9999)
_FILL_VALUES_FROM = 1e19


def read_tables(paths: Iterable[Path], settings: ReadingSettings, warn: Warn) -> pd.DataFrame:
    """Every row of the files, in order, under bcdg's own column names and units.

    A value that cannot be read or cannot be true is missing, and so is the `time` of a row
    whose station, time or cycle cannot be read.
    """
    table = pd.concat([_read(Source(path, settings), warn) for path in paths], ignore_index=True)
    names = table["station"].value_counts().index
    usual = {station_key(name): name for name in reversed(names)}
    if len(usual) < len(names):
        table["station"] = table["station"].map({name: usual[station_key(name)] for name in names})
    return table


def write_table(table: pd.DataFrame, path: Path) -> None:
    """As Parquet, which is far quicker to read back, if the name says so; otherwise as CSV."""
    if path.suffix.lower() != ".parquet":
        write_csv(table, path)
    elif find_spec("pyarrow") is None:
        raise InputError(f'{path}: writing Parquet needs pyarrow: pip install ".[parquet]"')
    else:
        with replacing(path) as partial:
            table.to_parquet(partial, index=False)


def without_repeats(table: pd.DataFrame, warn: Warn) -> pd.DataFrame:
    """Each case once, as the last table to have it gives it."""
    repeated = table.duplicated(table.columns.intersection(["station", "time", "cycle"]), "last")
    repeated &= table["time"].notna()
    if not repeated.any():
        return table
    warn(f"{repeated.sum():,} rows repeat a station, time and cycle; the last of each counts")
    return table[~repeated].reset_index(drop=True)


def _read(source: Source, warn: Warn) -> pd.DataFrame:
    cells = read_delimited(source.path, source.settings)
    known = UserColumns(cells, source)
    table = _stations_and_times(known, source, warn)
    parsed = {
        name: (known.cells(field), *known.numbers(field))
        for field, name in (_POSITION | _OBSERVED).items()
        if field in known
    }
    parsed |= _early_observations(cells, source)
    for name, column in _predictors(cells, source).items():
        mark = None if column.dtype.kind == "f" else decimal_mark(cells)
        parsed[name] = column, *parse_numbers(column, mark=mark)
    for fault in source.faults:
        warn(str(source.error(fault)))

    for name, (column, values, garbled) in parsed.items():
        wrong = garbled | _impossible(name, values)
        _warn_of(wrong, f"{name} cannot be", column, "taken as missing", source, warn)
        table[name] = values.mask(wrong) if wrong.any() else values
    return pd.DataFrame(table, copy=False)


def _stations_and_times(known: UserColumns, source: Source, warn: Warn) -> dict[str, pd.Series]:
    texts = known.time_texts()
    if "station" not in known or texts is None:
        raise source.error(f"no column {'time' if 'station' in known else 'station'}")
    if known.lines.empty:
        raise source.error("the table has a header but no rows")
    table = {"station": known.texts("station"), "time": known.times(texts, "time", "date", "hour")}
    unreadable = {"station": table["station"] == "", "time": table["time"].isna()}
    found = {"station": table["station"], "time": texts, "cycle": known.texts("cycle")}
    if "cycle" in known:
        table["cycle"] = known.times(found["cycle"], "cycle")
        blank = found["cycle"][table["cycle"].isna()].str.lower().isin(MISSING_WORDS)
        unreadable["cycle"] = ~blank.reindex(known.lines, fill_value=True)
    for name, rows in unreadable.items():
        if rows.all():
            raise source.error(f"{name} cannot be {found[name].iloc[0]!r}", rows.index[0])
        _warn_of(rows, f"{name} cannot be", found[name], "the row is not used", source, warn)
        table["time"] = table["time"].mask(rows)
    return table


def _early_observations(cells: pd.DataFrame, source: Source) -> dict[str, tuple]:
    """The columns named obs_..., which may be in any unit that an observation may."""
    names = {name: name[found.end() :] for name in cells if (found := _EARLY_PREFIX.match(name))}
    own = replace(source, faults=[])
    early = UserColumns(cells[list(names)].rename(columns=names), own)
    parsed = {
        EARLY_COLUMNS[name]: (early.cells(field), *early.numbers(field))
        for field, name in _OBSERVED.items()
        if field in early and name in EARLY_COLUMNS
    }
    source.faults += [f"after obs_, {fault}" for fault in own.faults]
    return parsed


def _predictors(cells: pd.DataFrame, source: Source) -> dict[str, pd.Series]:
    """The predictors' columns, under names that no change of case or punctuation alters."""
    predictors: dict[str, pd.Series] = {}
    for spelled, column in cells.items():
        name = re.sub(r"[\W_]+", "_", re.sub(r"^[Mm]odel(?=[A-Z])", "model_", spelled))
        name = name.strip("_").lower()
        if name in predictors:
            raise source.error(f"columns {predictors[name].name!r} and {spelled!r} are one name")
        if name.startswith(MODEL_PREFIX):
            predictors[name] = column
    return predictors


def _impossible(name: str, values: pd.Series) -> pd.Series:
    if name in _LIMITS:
        return (values < _LIMITS[name][0]) | (values > _LIMITS[name][1])
    numbers = values.to_numpy()
    coded = np.isin(numbers, _MISSING_CODES) | (np.abs(numbers) >= _FILL_VALUES_FROM)
    return pd.Series(coded, values.index)


def _warn_of(
    rows: pd.Series, cause: str, found: pd.Series, effect: str, source: Source, warn: Warn
) -> None:
    if count := rows.sum():
        line = rows.idxmax()
        others = f", like {count - 1:,} more" if count > 1 else ""
        warn(str(source.error(f"{cause} {str(found[line])!r}; {effect}{others}", line)))

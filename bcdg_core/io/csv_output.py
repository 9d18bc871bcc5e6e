"""Tables as CSV that a spreadsheet can open without running any of it.

`DataFrame.to_csv` takes seven times as long, which is 4 s more for the stations of a MOS cycle.
"""

import gzip
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pandas.api.types import infer_dtype

from bcdg_core.base.files import replacing

_FORMULA = re.compile(r"\s*[=+\-@]|\t")
_NEEDS_QUOTES = re.compile(r'[",\n]')
_DECIMALS = 5  # a metre of latitude


def csv_text(table: pd.DataFrame, *, header: bool = True, rounded: bool = True) -> str:
    """Times in ISO 8601, and an apostrophe before text that would be taken for a formula."""
    names = ",".join(_inert(str(name)) for name in table.columns) + "\n" if header else ""
    decimals = _DECIMALS if rounded else None
    return names + csv_rows([cells_of(column, decimals) for _, column in table.items()])


def csv_rows(columns: list[list[str]]) -> str:
    if len(columns) == 1:  # or an empty cell would be an empty line
        columns = [[cell or '""' for cell in columns[0]]]
    return "\n".join([*map(",".join, zip(*columns, strict=True)), ""])


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Write `csv_text` atomically, compressed if the name ends in .gz."""
    content = csv_text(table).encode()
    with replacing(path) as partial:
        partial.write_bytes(gzip.compress(content, mtime=0) if path.suffix == ".gz" else content)


def original_text(text: str) -> str:
    """A cell's text without the apostrophe that `csv_text` put before it."""
    return re.sub(f"^'(?={_FORMULA.pattern})", "", text)


def cells_of(column: pd.Series, decimals: int | None = _DECIMALS) -> list[str]:
    """A run has half a million rows but far fewer distinct values: each is formatted once."""
    if column.dtype == object and infer_dtype(column.to_numpy()) != "string":
        column = column.infer_objects()
    kind = column.dtype.kind
    if kind == "f":
        return numbers_of(column, decimals)
    if kind == "M":
        codes, distinct = pd.factorize(column.to_numpy("datetime64[s]"))
        unit: Literal["s", "m"] = "s" if (distinct.astype(np.int64) % 60).any() else "m"
        return _spread(np.datetime_as_string(distinct, unit, "UTC").tolist(), codes)
    plain = isinstance(column.dtype, np.dtype)
    codes, distinct = pd.factorize(column.to_numpy() if plain else column.array)
    texts = map(str, distinct.tolist())
    return _spread(texts if kind in "iub" else map(_inert, texts), codes)


def numbers_of(column: pd.Series, decimals: int | None) -> list[str]:
    values = column.to_numpy(float, na_value=np.nan)
    values = (values if decimals is None else values.round(decimals)) + 0.0  # turns -0.0 into 0.0
    codes, distinct = pd.factorize(values)
    return _spread(map(repr, distinct.tolist()), codes)


def _spread(texts: Iterable[str], codes: NDArray) -> list[str]:
    return np.array([*texts, ""], object)[codes].tolist()


def _inert(text: str) -> str:
    if text.isalnum():
        return text
    # A spreadsheet would start a new row at a bare carriage return, with whatever follows it.
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    text = f"'{text}" if _FORMULA.match(text) else text
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text

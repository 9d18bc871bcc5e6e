"""stations.csv, which each step writes its own part of. docs/files.md describes the columns."""

import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bcdg_core.base.elements import ELEMENTS
from bcdg_core.base.reports import Origin
from bcdg_core.io.csv_output import cells_of, csv_rows, numbers_of, original_text
from bcdg_core.runs import layout
from bcdg_core.runs.run import Run

STATION_COLUMNS = (
    *("element", "time", "station", "network", "lat", "lon", "elevation_m", "report_time"),
    *("origin", "weight", "surface", "value", "analysis", "used", "reason"),
    *("provider", "adjustment", "rule_change", "local"),
)
_BATCH_ROWS = 50_000  # formatting has a cost per call, and holding rows costs memory
_DECIMALS = {"elevation_m": 1, "weight": 3, "value": 3, "analysis": 3}


@contextmanager
def listing_stations(run: Run, part: str) -> Iterator[Callable[[pd.DataFrame], None]]:
    """Give a function that adds rows to one part. Columns that the rows lack stay empty."""
    batch: list[pd.DataFrame] = []
    unfinished = run.work / f"{part}.unfinished"
    with unfinished.open("w", encoding="utf-8", errors="replace", newline="") as file:

        def flush() -> None:
            if batch:
                rows = pd.concat(batch, ignore_index=True) if batch[1:] else batch[0]
                file.write(csv_rows([_cells(rows, name) for name in STATION_COLUMNS]))
                batch.clear()

        def add(rows: pd.DataFrame) -> None:
            if len(rows):
                batch.append(rows)
            if sum(map(len, batch)) >= _BATCH_ROWS:
                flush()

        yield add
        flush()
    unfinished.replace(run.work / f"{part}.stations")


def beside_grid(rows: pd.DataFrame, values: NDArray) -> pd.DataFrame:
    """With the `analysis` that these values of the domain have at each row's gridpoint."""
    at = rows["gridpoint"].to_numpy()
    return rows.assign(analysis=np.where(at < 0, np.nan, values[at]))


def _cells(rows: pd.DataFrame, name: str) -> list[str]:
    if name not in rows:
        return [""] * len(rows)
    return numbers_of(rows[name], _DECIMALS[name]) if name in _DECIMALS else cells_of(rows[name])


def gather_stations(run: Run) -> None:
    """Join the parts that were finished into the work folder's stations.csv."""
    with (run.work / layout.STATIONS).open("wb") as whole:
        whole.write(f"{','.join(STATION_COLUMNS)}\n".encode())
        for path in sorted(run.work.glob("*.stations")):
            with path.open("rb") as part:
                shutil.copyfileobj(part, whole)


def values_used(folder: Path) -> pd.DataFrame:
    """What a stored run took from each station, in the reports' columns."""
    columns = ["element", "station", "origin", "used", "value"]
    try:
        rows = pd.read_csv(folder / layout.STATIONS, usecols=columns, dtype=str, na_filter=False)
    except (OSError, ValueError):
        return pd.DataFrame()
    rows = rows[(rows["origin"] == Origin.REPORTED) & (rows["used"] == "True")]
    values = rows.drop_duplicates(columns[:2]).set_index(["station", "element"])["value"].unstack()
    names = {name: element.column for name, element in ELEMENTS.items()}
    return values.astype(float).rename(index=original_text, columns=names)

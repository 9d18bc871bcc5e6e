"""stations.csv, which each step writes its own part of."""

import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import pandas as pd

from bcdg_core.base.reports import Origin
from bcdg_core.io.csv_output import cells_of, csv_rows, numbers_of, original_text
from bcdg_core.products import HOURLY
from bcdg_core.runs import layout
from bcdg_core.runs.record import STATION_COLUMNS, RunRecord
from bcdg_core.runs.run import Run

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


def hourly_rejections(run: Run) -> pd.DataFrame | None:
    """The station and element of each observation that this hour's analysis did not use.

    None unless there is such a run, and it has judged every element that this one needs.
    """
    folder = layout.run_dir(run.settings.out, HOURLY.name, run.grid.name, run.time)
    record = RunRecord.find(folder)
    if record is None or not record.covers(run.elements):
        return None
    columns = ["element", "station", "origin", "used"]
    try:
        rows = pd.read_csv(folder / layout.STATIONS, usecols=columns, dtype=str, na_filter=False)
    except (OSError, ValueError):
        return None
    observed = rows["origin"].isin([Origin.REPORTED, Origin.CARRIED])
    rows = rows[observed & (rows["used"] == "False") & (rows["element"] != "")]
    names = rows["station"].map(original_text)
    return pd.DataFrame({"station": names, "element": rows["element"]}).reset_index(drop=True)

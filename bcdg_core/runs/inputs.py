"""Reading a run's input, and preparing it as points."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from datetime import datetime, timedelta
from functools import lru_cache, partial
from pathlib import Path
from threading import Lock

import pandas as pd

from bcdg_core.analysis.background import Background
from bcdg_core.base.elements import Element
from bcdg_core.base.errors import InputError, TooFewReports
from bcdg_core.base.settings import Settings
from bcdg_core.base.text import counted
from bcdg_core.grids import Geometry, Grid
from bcdg_core.io.readers import Reading, read_files
from bcdg_core.io.readers.folders import is_backup, is_clutter
from bcdg_core.io.readers.skipped import NO_VALUES
from bcdg_core.io.readers.source import path_label
from bcdg_core.products.own_points import own_points, weather_in
from bcdg_core.products.product import Preparation, Product
from bcdg_core.quality.prepared import Log, Prepared
from bcdg_core.quality.selection import unmatched_names
from bcdg_core.runs import layout
from bcdg_core.runs.record import InputFile
from bcdg_core.runs.run import Run, Stored, log
from bcdg_core.runs.stations_csv import listing_stations

_picking = Lock()  # pandas builds a table's index at the first look, which threads must not share


@dataclass(frozen=True)
class Reports:
    """What was read."""

    table: Stored[pd.DataFrame]
    model_files: tuple[Path, ...]
    paths: tuple[Path, ...]  # in which earlier hours may be found


@dataclass(frozen=True)
class Points:
    """What is analysed: a row for each station and valid time, with a column for each element."""

    table: Stored[pd.DataFrame]
    reports: Reports  # from which they were prepared
    later: frozenset[str]  # the elements that the cycle has after the last hour asked for

    def of(self, element: Element, grid: Grid) -> pd.DataFrame:
        """The rows that have a value of the element, and whether each is `on_grid`."""
        with _picking:
            table = _placed(self.table, grid.geometry)
            return table[table[element.column].notna()] if element.column in table else table[:0]


@lru_cache(maxsize=1)  # every element asks for the same table
def _placed(stored: Stored[pd.DataFrame], geometry: Geometry) -> pd.DataFrame:
    table = stored.load()
    return table.assign(on_grid=geometry.covers(*geometry.position(table["lat"], table["lon"])))


def read_input(run: Run, paths: Sequence[Path]) -> Reports:
    """Read what the run can use of these files and folders. A bad file makes it degraded."""
    with run.step("read") as notes, listing_stations(run, "_skipped") as add_stations:
        paths = list(without_own_output(paths, run.settings.out.resolve()))
        by_kind = readings_for(run.product, run.time, run.settings, paths)
        readings = list(by_kind.values())
        for reading in readings:
            notes.problems += reading.errors
            notes.warnings += reading.notes + _losses(reading)
            add_stations(_skipped(reading))
        notes.inputs = input_files(readings)
        tables = [reading.reports for reading in readings if len(reading.reports)]
        reports = pd.concat(tables, ignore_index=True) if tables else readings[0].reports
        notes.warnings += unmatched_names(reports, run.settings.prepare)
        notes.sources = dict(Counter(reports["network"].tolist()).most_common())
        models = sorted({path for reading in readings for path in reading.model_files})
        notes.problems += Background(models).problems
        read = Reports(run.store(reports), tuple(models), tuple(paths))
    own = by_kind["forecasts" if run.product.is_forecast else "observations"]
    if own.reports.empty and len(own.unplaced):  # or the run would say that there were none
        raise InputError(own.why_empty())
    for reading in readings if reports.empty else ():
        if reading.errors or len(reading.skipped):
            raise InputError(reading.why_empty())
    log.info("Read %s from %s", counted(len(reports), "report"), counted(len(notes.inputs), "file"))
    return read


def prepare_points(run: Run, reports: Reports, prepare: Preparation) -> Points:
    with run.step("prepare") as notes, listing_stations(run, "_dropped") as add_stations:
        table = reports.table.load()
        prepared = _prepared(run, table, partial(prepare, model_files=reports.model_files))
        notes.problems = [f"made without {what}" for what in prepared.lacking]
        notes.warnings, notes.guidance = prepared.warnings, prepared.guidance
        notes.networks = prepared.networks
        notes.changes = {f"stations.{rule}": int(n) for rule, n in prepared.counts.items()}
        add_stations(prepared.dropped.assign(used=False))
        points = run.store(compact(prepared.points.reset_index(drop=True)))
    log.info("Prepared %s stations", f"{prepared.points['station'].nunique():,}")
    return Points(points, reports, frozenset(_carried_later(run, table)))


def compact(table: pd.DataFrame) -> pd.DataFrame:
    """With its columns in a few blocks, the rows of a table are picked several times faster."""
    texts = [name for name, dtype in table.dtypes.items() if isinstance(dtype, pd.StringDtype)]
    return table.assign(**{name: table[name].astype(object) for name in texts}).copy()


def _prepared(run: Run, reports: pd.DataFrame, prepare: Callable[..., Prepared]) -> Prepared:
    """The product's points, and those of the user's own elements, which can do without them."""
    settings, grid, log = run.settings, run.grid, Log()
    own = [
        own_points(reports, element, run.time, run.max_hours, grid, settings.prepare, log)
        for element in settings.own
        if element.name in run.elements and element.column in reports
    ]
    weather = weather_in(reports, settings.own)
    if not any(map(len, own)):
        return prepare(weather, run.time, grid, settings)
    if not set(run.elements).isdisjoint(run.product.elements):
        try:
            return log.finish(pd.concat(own)).after(prepare(weather, run.time, grid, settings))
        except TooFewReports as shortage:
            log.lack("reports of the weather", str(shortage))
    return log.finish(pd.concat(own))


def without_own_output(paths: Iterable[Path], out: Path) -> Iterator[Path]:
    """With `--input .`, earlier runs lie among the input, and must not be read back."""
    own = {out / name for name in layout.MADE}
    for path in paths:
        if out.is_relative_to(path.resolve()):
            inside = sorted(
                p for p in path.iterdir() if not (is_clutter(p.name) or is_backup(p.name))
            )
            yield from without_own_output((p for p in inside if p.resolve() not in own), out)
        else:
            yield path


def readings_for(
    product: Product, time: datetime, settings: Settings, paths: Sequence[Path]
) -> dict[str, Reading]:
    """The observations and the forecasts that these files and folders hold for a run."""
    paths = list(without_own_output(paths, settings.out.resolve()))
    read = partial(read_files, time=time, stations=settings.stations, settings=settings.reading)
    return {
        kind: read(paths, window=window, kinds={kind})
        for kind, window in product.window(time, settings).items()
    }


def input_files(readings: Iterable[Reading]) -> list[InputFile]:
    """Each file once, though it may have given both observations and forecasts."""
    files: dict[Path, InputFile] = {}
    for file in (file for reading in readings for file in reading.files):
        rows = file.rows + (files[file.path].rows if file.path in files else 0)
        files[file.path] = InputFile(**asdict(file) | {"path": path_label(file.path), "rows": rows})
    return list(files.values())


def _losses(reading: Reading) -> list[str]:
    """An empty report loses nothing, and the record has each file's whole path already."""
    if reading.skipped.empty:
        return []
    lost = reading.skipped[reading.skipped["reason"] != NO_VALUES]
    names = {file: Path(file).name for file in lost["file"].unique()}
    return replace(reading, skipped=lost.assign(file=lost["file"].map(names))).losses()


def _skipped(reading: Reading) -> pd.DataFrame:
    """A forecast's station has one row here, not one for each valid time."""
    if (rows := reading.skipped).empty:
        return rows
    reason = (rows["column"] + ": " + rows["reason"]).where(rows["column"] != "", rows["reason"])
    rows = rows.assign(reason=reason, used=False)
    is_forecast = "cycle" in reading.reports and reading.reports["cycle"].notna().any()
    return rows.drop_duplicates(["station", "file", "reason"]) if is_forecast else rows


def _carried_later(run: Run, reports: pd.DataFrame) -> set[str]:
    """The elements that this cycle forecasts for times after the last one asked for."""
    if "cycle" not in reports or run.max_hours == run.product.last_hour:
        return set()
    last = run.time + timedelta(hours=run.max_hours)
    later = reports[(reports["cycle"] >= run.time) & (reports["time"] > last)]
    carried = later.columns[later.notna().any()]
    return {name for name in run.elements if run.settings.element(name).column in carried}

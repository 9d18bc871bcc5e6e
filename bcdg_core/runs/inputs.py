"""A run's input: read, prepared as points, and checked by the stations' history."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from datetime import datetime
from functools import lru_cache, partial
from pathlib import Path
from threading import Lock
from typing import Any

import numpy as np
import pandas as pd

from bcdg_core.analysis.background import Background
from bcdg_core.base.elements import Element
from bcdg_core.base.errors import BcdgError, InputError
from bcdg_core.base.reports import Origin
from bcdg_core.base.settings import Settings
from bcdg_core.base.text import counted
from bcdg_core.base.times import HOUR
from bcdg_core.grids import Grid, load_grid
from bcdg_core.grids.sites import SiteSampler
from bcdg_core.io.readers import Reading, read_files
from bcdg_core.io.readers.folders import is_backup, is_clutter
from bcdg_core.io.readers.skipped import NO_VALUES
from bcdg_core.io.readers.source import path_label
from bcdg_core.products.product import Preparation, Product, Windows
from bcdg_core.quality.continuity import impossible_fields
from bcdg_core.quality.history import HOURS_MADE, History, uses_history
from bcdg_core.quality.selection import choose_reports, observations_in, unmatched_names
from bcdg_core.runs import layout
from bcdg_core.runs.operations import RunIndex
from bcdg_core.runs.record import Fault, InputFile
from bcdg_core.runs.run import Run, Stored, log
from bcdg_core.runs.stations_csv import listing_stations, values_used

_HOURS_COMPARED = (1, 2, 3)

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
    history: Stored[History | None]
    extra: Stored[Any]  # what the product's own `fields` need
    impossible: dict[str, str] = field(default_factory=dict)  # why, by element

    def of(self, element: Element) -> pd.DataFrame:
        """The rows that have a value of the element."""
        with _picking:
            table = _loaded(self.table)
            return table[table[element.column].notna()] if element.column in table else table[:0]


_loaded = lru_cache(maxsize=1)(Stored.load)  # every element asks for the same table


def read_input(run: Run, paths: Sequence[Path]) -> Reports:
    """Read what the run can use of these files and folders. A bad file makes it degraded."""
    with run.step("read") as notes, listing_stations(run, "_skipped") as add_stations:
        by_kind = readings_for(run.product, run.time, run.settings, paths)
        readings = list(by_kind.values())
        for reading in readings:
            notes.warnings += reading.notes + _losses(reading)
            add_stations(_skipped(reading))
        errors = ((file.path, file.error) for each in readings for file in each.files if file.error)
        notes.faults = [Fault(kind="file", subject=path_label(p), detail=why) for p, why in errors]
        tables = [reading.reports for reading in readings if len(reading.reports)]
        reports = pd.concat(tables, ignore_index=True) if tables else readings[0].reports
        notes.warnings += unmatched_names(reports, run.settings.prepare)
        notes.facts = {
            "inputs": (files := input_files(readings)),
            "reports_digest": digest_of(readings),
            "sources": dict(Counter(reports["network"].tolist()).most_common()),
        }
        models = sorted({path for reading in readings for path in reading.model_files})
        problems = Background(models).problems
        notes.faults += [Fault(kind="file", subject="model", detail=why) for why in problems]
        read = Reports(run.store(reports), tuple(models), tuple(paths))
    own = by_kind[run.product.primary]
    if own.reports.empty and len(own.unplaced):  # or the run would say that there were none
        raise InputError(own.why_empty())
    for reading in readings if reports.empty else ():
        if reading.errors or len(reading.skipped):
            raise InputError(reading.why_empty())
    log.info("Read %s from %s", counted(len(reports), "report"), counted(len(files), "file"))
    return read


def prepare_points(run: Run, reports: Reports) -> Points:
    product, table = run.product, reports.table.load()
    with run.step("history") as notes:
        history = _history_of(run, table, reports)
        notes.facts["history_hours"] = history and history.hours_stored()
    with run.step("prepare") as notes, listing_stations(run, "_dropped") as add_stations:
        job = Preparation(table, run.time, run.grid, run.settings, reports.model_files, history)
        if product.in_order:
            job.memory = run.work / layout.MEMORY
            for path in sorted(run.folder.parent.glob(f"{layout.ANY_RUN}/{layout.MEMORY}")):
                if (time := layout.run_time(path.parent)) < run.time:
                    job.earlier[time] = path
        points = product.points(job)
        notes.faults = [Fault(kind="lacking", subject=what) for what in job.lacking]
        notes.warnings, notes.networks = job.warnings, job.networks
        notes.facts = {"guidance": job.guidance, "stand_ins": job.stand_ins}
        notes.count("stations", job.counts)
        add_stations(job.left_out().assign(used=False))
        stored = run.store(_placed(points.reset_index(drop=True), run.grid))
    log.info("Prepared %s stations", f"{points['station'].nunique():,}")
    later = _carried_later(run, table)
    return Points(stored, reports, later, run.store(history), run.store(job.extra))


def check_stations(run: Run, points: Points) -> Points:
    """Set an hour beside the hours before; to a forecast, add the stations that have a record."""
    with run.step("check stations") as notes:
        if run.product.join and (history := points.history.load()):
            given = points.table.load(), run.grid, run.settings
            table = run.product.join(*given, history=history, elements=run.needed)
            return replace(points, table=run.store(_placed(table, run.grid)))
        if not run.product.makes_history:
            return points
        table, elements = points.table.load(), map(run.settings.element, run.needed)
        now = table[table["origin"] == Origin.REPORTED].drop_duplicates("station")
        earlier = _last_hours(run, points.reports)
        impossible = impossible_fields(now.set_index("station"), earlier, elements)
        if impossible and not run.overwrite:
            (run.work / layout.HISTORY_COPY).unlink(missing_ok=True)
            return replace(points, impossible=impossible)
        for name, why in impossible.items():  # published as the operator asks, but not as sound
            notes.faults.append(Fault(kind="element", subject=name, detail=why))
        return points


def _placed(table: pd.DataFrame, grid: Grid) -> pd.DataFrame:
    """With whether each row is `on_grid`, and its `gridpoint` among the domain's, or -1."""
    place = pd.factorize(table["lat"].to_numpy(float) + 1j * table["lon"].to_numpy(float))[0]
    _, first, place = np.unique(place, return_index=True, return_inverse=True)
    sites = SiteSampler(table.iloc[first].filter(["lat", "lon", "surface", "network"]), grid)
    at = sites.rows, sites.columns
    number = grid.in_domain.cumsum(dtype=np.int32).reshape(grid.in_domain.shape)[at] - 1
    gridpoint = np.where(sites.on_grid & grid.in_domain[at], number, -1)
    table = table.assign(on_grid=sites.on_grid[place], gridpoint=gridpoint[place])
    # With its columns in a few blocks, the rows of a table are picked several times faster.
    texts = [name for name, dtype in table.dtypes.items() if isinstance(dtype, pd.StringDtype)]
    return table.assign(**{name: table[name].astype(object) for name in texts}).copy()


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
    return _read(paths, product.window(time, settings), time, settings)


def _read(
    paths: Sequence[Path], windows: Windows, time: datetime, settings: Settings
) -> dict[str, Reading]:
    paths = list(without_own_output(paths, settings.out.resolve()))
    read = partial(read_files, time=time, stations=settings.stations, settings=settings.reading)
    return {kind: read(paths, window=window, kinds={kind}) for kind, window in windows.items()}


def digest_of(readings: Iterable[Reading]) -> str:
    """The same for the same reports, in whatever files and order."""
    tables = (reading.reports.select_dtypes(["number", "datetimetz"]) for reading in readings)
    rows = (pd.util.hash_pandas_object(table, index=False).to_numpy() for table in tables)
    return "".join(f"{each.sum():016x}" for each in rows)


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


def _carried_later(run: Run, reports: pd.DataFrame) -> frozenset[str]:
    """The elements that this cycle forecasts for times after the last one asked for."""
    if "cycle" not in reports or run.max_hours == run.product.last_hour:
        return frozenset()
    last = run.time + run.max_hours * HOUR
    later = reports[(reports["cycle"] >= run.time) & (reports["time"] > last)]
    carried = later.columns[later.notna().any()]
    return frozenset(name for name in run.elements if run.settings.element(name).column in carried)


def _last_hours(run: Run, reports: Reports) -> Iterator[tuple[int, pd.DataFrame]]:
    """By age and station, as they were published or, if none was, as the input has them."""
    index, settings = RunIndex(run.settings.out, run.product, run.grid.name), run.settings
    published = {age: index.published(run.time - age * HOUR) for age in _HOURS_COMPARED}
    yield from ((age, values_used(r.folder(settings.out))) for age, r in published.items() if r)
    for age in () if any(published.values()) else _HOURS_COMPARED:
        if age == 1:
            table = reports.table.load()
        else:
            table, _ = _observations(run.time, [age], reports.paths, settings)
        if len(table):
            hour, window = run.time - age * HOUR, settings.prepare.window
            yield age, choose_reports(observations_in(table), hour, window).set_index("station")


def _history_of(run: Run, table: pd.DataFrame, reports: Reports) -> History | None:
    """With the missing hours that the input has. Its own hour is stored if the run is published."""
    settings = run.settings
    if not (run.product.uses_history and uses_history(settings)):
        return None
    history, read = History(layout.history_dir(settings.out, run.grid.name), run.time), []
    if "observations" in run.product.window(run.time, settings):
        read = [0, 1]
    for age in read:
        if not history.hour(age) or (age == 0 and run.product.makes_history):
            history.make(age, table, run.grid, settings.prepare, reports.model_files)
    ages = range(len(read), HOURS_MADE + 1)
    if missing := [age for age in ages if not history.hour(age)]:
        earlier, models = _observations(run.time, missing, reports.paths, settings)
        for age in missing:
            history.make(age, earlier, run.grid, settings.prepare, models)
    if history.hour(0):
        history.save(0, run.work / layout.HISTORY_COPY)
    return history


def record_departures(
    product: Product,
    times: Sequence[datetime],
    settings: Settings,
    input_of: Callable[[datetime], Sequence[Path]],
) -> None:
    """Store ahead the history that first runs of these times would, so that any order will do.

    `input_of` gives the files and folders that a time's run reads.
    """
    grid = load_grid(settings.grid)
    for time in times if product.uses_history and uses_history(settings) else ():
        history = History(layout.history_dir(settings.out, grid.name), time)
        if not history.hour(0):
            reports, models = _observations(time, [0], input_of(time), settings)
            if history.make(0, reports, grid, settings.prepare, models):
                history.save(0, layout.history_file(settings.out, grid.name, time))


def _observations(
    time: datetime, ages: Sequence[int], paths: Sequence[Path], settings: Settings
) -> tuple[pd.DataFrame, list[Path]]:
    """Reports and model files. What is wrong with a file is for its own hour's run to say."""
    margin = settings.prepare.window
    window = time - max(ages) * HOUR - margin, time - min(ages) * HOUR + margin
    with suppress(BcdgError):
        reading = _read(paths, {"observations": window}, time, settings)["observations"]
        return reading.reports, reading.model_files
    return pd.DataFrame(), []

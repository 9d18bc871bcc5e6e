"""Reading a run's input, and preparing it as each element's points."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from datetime import timedelta
from pathlib import Path

import pandas as pd

from bcdg_core.consistency import needs
from bcdg_core.elements import ELEMENTS
from bcdg_core.errors import InputError
from bcdg_core.output.record import InputFile
from bcdg_core.prepare.prepared import Prepared
from bcdg_core.prepare.window import input_window
from bcdg_core.readers import read_files
from bcdg_core.runs import scratch
from bcdg_core.runs.run import Run, log
from bcdg_core.runs.stations import listing_stations

_VALUE_COLUMNS = {element.column for element in ELEMENTS.values()}


@dataclass(frozen=True)
class Input:
    reports: pd.DataFrame
    model_files: list[Path]


def read_input(run: Run, paths: Sequence[Path]) -> None:
    """Read what the run can use of these files and folders. A bad file makes it degraded."""
    settings = run.settings
    with run.step("read") as notes, listing_stations(run, "_skipped") as add_stations:
        readings = [
            read_files(
                paths,
                time=run.time,
                stations=settings.stations,
                settings=settings.reading,
                window=window,
                kinds={kind},
            )
            for kind, window in input_window(run.product.name, run.time, settings).items()
        ]
        files = [file for reading in readings for file in reading.files]
        by_path = {file.path: file for file in sorted(files, key=lambda file: file.rows)}
        notes.inputs = [
            InputFile(**asdict(by_path[path]) | {"path": str(path)}) for path in sorted(by_path)
        ]
        notes.problems = list(dict.fromkeys(file.error for file in files if file.error))
        for reading in readings:
            add_stations(reading.skipped.assign(used=False))
        tables = [reading.reports for reading in readings if len(reading.reports)]
        reports = pd.concat(tables, ignore_index=True) if tables else readings[0].reports
        notes.sources = reports["network"].value_counts().loc[lambda n: n > 0].to_dict()
        models = [Path(file.path) for file in notes.inputs if file.format == "grib2"]
        scratch.put(run, "input", Input(reports, models))
    if reports.empty and notes.problems:
        raise InputError(notes.problems[0])
    counts = ", ".join(f"{count:,} {network}" for network, count in notes.sources.items())
    log.info("Read %s", counts or "no report")


def prepare_points(run: Run, prepare: Callable[[Input], Prepared]) -> None:
    """Prepare what was read in the product's own way, and set each element's points aside."""
    with run.step("prepare") as notes, listing_stations(run, "_dropped") as add_stations:
        given: Input = scratch.get(run, "input")
        prepared = prepare(given)
        notes.problems = [f"made without {what}" for what in prepared.lacking]
        notes.warnings = prepared.warnings
        notes.changes = {f"stations.{rule}": int(n) for rule, n in prepared.counts.items()}
        add_stations(prepared.dropped.assign(used=False))
        points = prepared.points.reset_index(drop=True)
        for name in {source for element in run.elements for source in needs(element)}:
            scratch.put(run, f"{name}.points", _points_of(name, points))
        scratch.put(run, "later", _carried_later(run, given.reports))
    log.info("Prepared %s stations", f"{points['station'].nunique():,}")


def _points_of(name: str, points: pd.DataFrame) -> pd.DataFrame:
    """The rows that have the element, without the other elements' values."""
    column = ELEMENTS[name].column
    if column not in points:
        return points[:0]
    others = points.columns.intersection(_VALUE_COLUMNS - {column})
    return points.drop(columns=others)[points[column].notna()]


def _carried_later(run: Run, reports: pd.DataFrame) -> set[str]:
    """The elements that this cycle forecasts for times after the last one asked for."""
    if "cycle" not in reports or run.max_hours == run.product.last_hour:
        return set()
    last = run.time + timedelta(hours=run.max_hours)
    later = reports[(reports["cycle"] >= run.time) & (reports["time"] > last)]
    carried = later.columns[later.notna().any()]
    return {name for name in run.elements if ELEMENTS[name].column in carried}

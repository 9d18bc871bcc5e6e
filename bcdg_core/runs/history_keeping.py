"""A run's use of station history: keeping it up to date, and checking the stations by it."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from pathlib import Path

import pandas as pd

from bcdg_core.analysis.consistency import needs
from bcdg_core.base.errors import BcdgError
from bcdg_core.base.files import PARTIAL_SUFFIX
from bcdg_core.base.settings import Settings
from bcdg_core.base.times import HOUR, now
from bcdg_core.grids import load_grid
from bcdg_core.io.readers import read_files
from bcdg_core.io.readers.source import Window
from bcdg_core.products import Product
from bcdg_core.products.observations import observation_window
from bcdg_core.quality.history import HISTORY, History, stored_hours
from bcdg_core.quality.networks import uses_history
from bcdg_core.runs import layout
from bcdg_core.runs.inputs import Points, Reports, compact, without_own_output
from bcdg_core.runs.run import Run

MISSING_HOURS_MADE = 6


def check_stations(run: Run, points: Points) -> Points:
    with run.step("check stations") as notes:
        history = history_of(run, points.reports)
        names = {source for name in run.elements for source in needs(name)}
        table = points.table.load()
        checked = run.product.check(table, run.grid, run.settings, history=history, elements=names)
        notes.networks = checked.providers
        notes.warnings = checked.warnings
        if history:
            notes.warnings += history.warnings()
            notes.history_hours = history.hours_stored()
        if checked.points is table:
            return points
        return replace(points, table=run.store(compact(checked.points)))


def history_of(run: Run, reports: Reports) -> History | None:
    """Up to date as far as the run's input allows. None if its preset does without."""
    if not uses_history(run.settings):
        return None
    history, settings = _history(run.settings, run.time), run.settings
    if "observations" in run.product.window(run.time, settings):
        # These two hours have been read. A forecast leaves stored ones as the analysis made them.
        renewed = () if run.product.is_forecast else (0,)
        ages = [age for age in (0, 1) if age in renewed or not history.hour(age)]
        table = reports.table.load() if ages else pd.DataFrame()
        for age in ages:
            history.record(age, table, run.grid, settings.prepare, reports.model_files)
        _make_missing(history, range(2, MISSING_HOURS_MADE + 1), reports.paths, settings)
    else:
        _make_missing(history, range(MISSING_HOURS_MADE + 1), reports.paths, settings)
    return history


def record_departures(
    product: Product,
    times: Sequence[datetime],
    settings: Settings,
    input_of: Callable[[datetime], Sequence[Path]],
) -> None:
    """Store all the history that runs of these times would, so that their order is no matter.

    `input_of` gives the files and folders that a time's run reads.
    """
    if not uses_history(settings):
        return

    for time in () if product.is_forecast else times:
        window = observation_window(time, settings)
        reports, models = _observations(input_of(time), time, window, settings)
        grid = load_grid(settings.grid)
        _history(settings, time).record(0, reports, grid, settings.prepare, models)
    for time in sorted(times):
        history, ages = _history(settings, time), range(MISSING_HOURS_MADE + 1)
        if not all(map(history.hour, ages)):
            _make_missing(history, ages, input_of(time), settings)


def prune_history(out: Path, cutoff: datetime) -> None:
    """Delete what no run from `cutoff` on can use, and what killed runs left half written."""
    for folder in (out / layout.HISTORY).glob("*"):
        for time, path in stored_hours(folder).items():
            with suppress(FileNotFoundError):  # a backfill's hours are old, but newly written
                if time < cutoff - HISTORY and path.stat().st_mtime < cutoff.timestamp():
                    path.unlink()
        for path in folder.glob(f".*{PARTIAL_SUFFIX}"):
            with suppress(FileNotFoundError):
                if path.stat().st_mtime < (now() - HOUR).timestamp():
                    path.unlink()


def _history(settings: Settings, time: datetime) -> History:
    return History(layout.history_dir(settings.out, load_grid(settings.grid).name), time)


def _make_missing(
    history: History, ages: Iterable[int], paths: Sequence[Path], settings: Settings
) -> None:
    if missing := [age for age in ages if not history.hour(age)]:
        margin = settings.prepare.window
        window = (
            history.time - max(missing) * HOUR - margin,
            history.time - min(missing) * HOUR + margin,
        )
        reports, models = _observations(paths, history.time, window, settings)
        for age in missing:
            history.record(age, reports, load_grid(settings.grid), settings.prepare, models)


def _observations(
    paths: Sequence[Path], time: datetime, window: Window, settings: Settings
) -> tuple[pd.DataFrame, list[Path]]:
    """Reports and model files. What is wrong with a file is for its own hour's run to say."""
    try:
        reading = read_files(
            list(without_own_output(paths, settings.out.resolve())),
            time=time,
            stations=settings.stations,
            settings=settings.reading,
            window=window,
            kinds={"observations"},
        )
    except BcdgError:
        return pd.DataFrame(), []
    return reading.reports, reading.model_files

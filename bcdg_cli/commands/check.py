"""`bcdg check`"""

import shutil
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory, TemporaryFile
from typing import Literal

import httpx

from bcdg_cli.options import ForecastOptions
from bcdg_cli.run_summary import age
from bcdg_core.base.errors import BcdgError
from bcdg_core.base.files import home
from bcdg_core.base.settings import Settings
from bcdg_core.base.text import counted
from bcdg_core.base.times import iso, now
from bcdg_core.grids import load_grid
from bcdg_core.io.grib.reading import list_records
from bcdg_core.io.model import ModelFiles
from bcdg_core.io.readers import read_files
from bcdg_core.io.readers.source import Source
from bcdg_core.io.readers.station_lists import station_lists_in
from bcdg_core.runs.checks import nearest_existing
from bcdg_core.runs.inputs import readings_for
from bcdg_core.runs.layout import STATION_LISTS
from bcdg_core.runs.operations import as_scheduled, products_on
from bcdg_core.runs.record import describe
from flows.served import check_served_grid
from tasks.services.probe import Answer, ask_sources

_FULL_GB, _SHORT_GB = 1, 10
_OLDEST_OBSERVATION = timedelta(hours=3)
_GRID_REMEDY = "check grid, serve.grids, preset and elements; `bcdg grid build` makes a grid"


@dataclass(frozen=True)
class Finding:
    verdict: Literal["ok", "warn", "FAIL"]
    name: str
    facts: str
    fault: str = ""
    remedy: str = ""


def check(*, options: ForecastOptions = ForecastOptions()) -> None:  # noqa: B008
    """Try everything that `bcdg serve` will need, and name the setting that mends each fault.

    Each source is asked for its newest file, which is read and not kept. Exits with 1 if something
    fails that a run needs.
    """
    failed = []
    for finding in _findings(options.settings(), only_grid=bool(options.grid)):
        print(f"{finding.verdict:<5} {finding.name:<17} {finding.facts}".rstrip(), flush=True)
        for label, text in ("Fault", finding.fault), ("To mend", finding.remedy):
            if text:
                print(f"{'':<6}{label}: {text}", flush=True)
        if finding.verdict == "FAIL":
            failed.append(finding.name)
    if failed:
        raise BcdgError(f"the check failed for {', '.join(dict.fromkeys(failed))}")


def _findings(settings: Settings, *, only_grid: bool) -> Iterator[Finding]:
    grids = []
    for grid in [settings.grid] if only_grid else settings.serve.grids or [settings.grid]:
        on_grid = settings.model_copy(update={"grid": grid})
        yield (finding := _tried("grid", partial(_grid, on_grid), _GRID_REMEDY))
        if finding.verdict == "ok":
            grids.append(on_grid)
    yield _folder("output folder", settings.out, "set out, or serve.keep_days to delete old runs")
    yield _folder("home folder", home(), "set BCDG_HOME, or lower serve.history_days")
    yield _webhook(settings)
    if settings.input:
        for name in dict.fromkeys(name for each in grids for name in products_on(each)):
            remedy = "check input, and set serve.delay_minutes to when your files have arrived"
            yield _tried(f"input for {name}", partial(_input, name, settings), remedy)
    elif grids:
        with TemporaryDirectory(prefix="bcdg-check-") as folder:
            answers = ask_sources(grids, Path(folder), now())
            yield from (_source(answer, settings) for answer in answers)


def _tried(name: str, facts: Callable[[], str], remedy: str) -> Finding:
    try:
        return Finding("ok", name, facts())
    except (BcdgError, OSError) as error:
        return Finding("FAIL", name, "", describe(error), remedy)


def _grid(settings: Settings) -> str:
    check_served_grid(settings)
    grid = load_grid(settings.grid)
    return f"{grid.name}, {grid.geometry.columns} x {grid.geometry.rows} points"


def _folder(name: str, folder: Path, remedy: str) -> Finding:
    try:
        with TemporaryFile(dir=(existing := nearest_existing(folder))):
            free_gb = shutil.disk_usage(existing).free / 1e9
    except OSError as error:
        return Finding("FAIL", name, str(folder), f"cannot be written: {error.strerror}", remedy)
    facts = f"{folder.absolute()}, {free_gb:,.1f} GB free"
    if free_gb >= _SHORT_GB:
        return Finding("ok", name, facts)
    verdict: Literal["warn", "FAIL"] = "FAIL" if free_gb < _FULL_GB else "warn"
    return Finding(verdict, name, facts, "the disk is nearly full", f"free some space, {remedy}")


def _webhook(settings: Settings) -> Finding:
    """Only its host is shown, since the rest of the address is a secret."""
    if settings.serve.webhook_url is None:
        return Finding("warn", "webhook", "none", "nobody hears of faults", "set serve.webhook_url")
    try:
        host = httpx.URL(settings.serve.webhook_url.get_secret_value()).host
    except httpx.InvalidURL:
        host = ""
    if not host:
        return Finding("FAIL", "webhook", "", "not a web address", "correct serve.webhook_url")
    return Finding("ok", "webhook", f"on {host}; no message was sent")


def _input(name: str, settings: Settings) -> str:
    """What one's own feed holds for the newest run that is due."""
    product = as_scheduled(name, settings)
    time = product.latest(now())
    readings = readings_for(product, time, settings, settings.input)
    if errors := [error for reading in readings.values() for error in reading.errors]:
        raise BcdgError(errors[0])
    if "model_cycle" in product.downloads:
        files = {file for reading in readings.values() for file in reading.model_files}
        if fields := ModelFiles(files, latest_cycle=time).listed:
            return f"{counted(len(fields), 'field')} of a model"
    reports = readings[product.primary].reports
    times = reports["cycle" if product.is_forecast and len(reports) else "time"]
    reach = max(settings.prepare.window, timedelta(hours=product.period_hours))
    current = reports[(times - time).abs() <= reach]
    if current.empty:
        raise BcdgError(f"{', '.join(map(str, settings.input))}: nothing for {iso(time)}")
    return f"{counted(current['station'].nunique(), 'station')} for {iso(time)}"


def _source(answer: Answer, settings: Settings) -> Finding:
    fault, newest, count = answer.fault, None, ""
    if answer.file:
        try:
            newest, count = _content(answer.file, settings)
        except BcdgError as error:
            fault = fault or str(error).removeprefix(f"{answer.file}: ")
    facts = f"{age(newest, now()) if newest else '-':<12} {count or '-':<16} {answer.address}"
    if not fault:
        return Finding("ok", answer.name, facts)
    if answer.is_needed:
        return Finding("FAIL", answer.name, facts, fault, answer.remedy)
    return Finding("warn", answer.name, facts, f"{fault}; runs do without it", answer.remedy)


def _content(file: Path, settings: Settings) -> tuple[datetime | None, str]:
    """The time of the file's newest report, or its cycle, and how much it holds."""
    if file.parent.name == STATION_LISTS:
        return None, counted(sum(map(len, station_lists_in(Source(file)))), "station")
    reading = read_files([file], time=now(), settings=settings.reading)
    if reading.model_files:
        fields = list(list_records(file))
        return fields[0].cycle, counted(len(fields), "field")
    reports = reading.with_unplaced()
    if reading.errors or reports.empty:
        raise BcdgError(reading.why_empty())
    newest = reports["cycle" if "cycle" in reports else "time"].max()
    if "cycle" not in reports and now() - newest > _OLDEST_OBSERVATION:
        raise BcdgError(f"stale: its newest report is of {iso(newest)}")
    return newest, counted(reports["station"].nunique(), "station")

"""The steps of a run, as Prefect tasks. Each hands a small handle to the next."""

from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import nullcontext
from contextvars import copy_context
from datetime import timedelta
from pathlib import Path
from time import sleep

from bcdg_core.base.compiled import share_cores
from bcdg_core.base.errors import BcdgError
from bcdg_core.base.times import now
from bcdg_core.runs import inputs, outputs, publishing
from bcdg_core.runs.analyses import Analysed, analyze_element
from bcdg_core.runs.inputs import Points, Reports, prepare_points, read_input
from bcdg_core.runs.layout import STATION_LISTS
from bcdg_core.runs.operations import as_scheduled
from bcdg_core.runs.record import Fault, describe
from bcdg_core.runs.run import Run, log
from tasks.download import download
from tasks.orchestration import step, unrecorded
from tasks.services.raw_files import Downloads
from tasks.workers import on_dask

_PAUSE_SECONDS = 60  # the services allow a request for the same file once a minute


def ingest(run: Run) -> Reports:
    """Read the user's input if there is any. Otherwise download it first."""
    if run.settings.input:
        return read(run, run.settings.input + run.settings.also)
    with run.step("download") as notes:
        downloads = fetch(run)
        failures = downloads.failures.items()
        notes.faults = [Fault(kind="source", subject=name, detail=why) for name, why in failures]
        notes.warnings = [f"early for {source}: {what}" for source, what in downloads.early.items()]
        notes.facts["early"] = downloads.early
        notes.last_hour = downloads.last_hour
    aids = () if "model_cycle" in run.product.downloads else (".grib2",)
    files = downloads.files + run.settings.also
    if all(file.parent.name == STATION_LISTS or file.suffix in aids for file in files):
        raise BcdgError(f"nothing could be downloaded: {'; '.join(map(str, notes.faults))}")
    return read(run, files)


@step(name="fetch")
def fetch(run: Run) -> Downloads:
    """Download every source, and wait a while for one that is late."""
    # Counted from when the data was due, so a run of the past never waits.
    due = min(run.time + as_scheduled(run.product.name, run.settings).delay, run.started)
    deadline = due + timedelta(minutes=run.settings.run.wait_minutes)
    log.info("Downloading")
    while (got := download(run.product.name, run.time, run.settings)).pending and now() < deadline:
        log.info("Waiting for %s", ", ".join(got.pending))
        sleep(_PAUSE_SECONDS)
    return got


@step(name="read")
def read(run: Run, paths: list[Path]) -> Reports:
    return read_input(run, paths)


@step(name="prepare", task_run_name="{run.product.step}")
def prepare(run: Run, reports: Reports) -> Points:
    """The product's own way from reports to a value for each station and valid time."""
    return prepare_points(run, reports)


@step(name="analyze", task_run_name="analyze {element}")
def analyze(run: Run, points: Points, element: str, leader: Analysed | None) -> Analysed:
    return analyze_element(run, points, element, leader)


def analyze_elements(run: Run, points: Points) -> dict[str, Analysed]:
    """A task for each element that is needed, side by side. One that fails stops no other."""
    if run.settings.run.concurrency == 1 and run.settings.run.dask is None:
        return analyze_in_turn(run, points)
    return _analyze_each(run, points)


@step(name="analyze in turn")
def analyze_in_turn(run: Run, points: Points) -> dict[str, Analysed]:
    """On a small grid, a task for each element would cost more than its analysis."""
    with unrecorded():
        return _analyze_each(run, points)


def _analyze_each(run: Run, points: Points) -> dict[str, Analysed]:
    futures: dict[str, Future[Analysed]] = {}

    def attempt(name: str) -> Analysed:
        share_cores(min(count, len(names)))
        follows = run.settings.element(name).follows
        leader = futures[follows].result() if follows in futures else None
        try:
            return call(run=run, points=points, element=name, leader=leader)
        except Exception as error:
            return Analysed(failure=describe(error))

    names = run.needed
    dask = run.settings.run.dask
    count = len(names) if dask else run.concurrency
    where = on_dask(analyze, dask) if dask else nullcontext(analyze)
    with where as call, ThreadPoolExecutor(count) as threads:
        for name in sorted(names, key=lambda name: run.settings.element(name).follows is not None):
            futures[name] = threads.submit(copy_context().run, attempt, name)
    return {name: future.result() for name, future in futures.items()}


check_stations = step(name="check stations")(inputs.check_stations)
enforce_consistency = step(name="enforce consistency")(outputs.enforce_consistency)
export_grib2 = step(name="export GRIB2")(outputs.export_grib2)
publish = step(name="publish")(publishing.publish)

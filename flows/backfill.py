"""Every run of a product in a range of times."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from functools import cache
from itertools import count
from pathlib import Path
from threading import Event
from typing import Any, NamedTuple

from prefect import State, flow, get_client
from prefect.artifacts import (
    create_progress_artifact,
    create_table_artifact,
    update_progress_artifact,
)
from prefect.client.schemas.filters import FlowRunFilter
from prefect.client.schemas.objects import FlowRun
from prefect.runtime import flow_run
from prefect.states import Completed, Crashed, Failed

from bcdg_core.base.errors import BcdgError, InputError
from bcdg_core.base.settings import Settings, load_settings
from bcdg_core.base.settings.running import RunSettings
from bcdg_core.base.settings.serve import ProductName
from bcdg_core.base.times import iso, now, utc
from bcdg_core.grids import load_grid
from bcdg_core.products import PRODUCTS
from bcdg_core.runs import layout
from bcdg_core.runs.history_keeping import record_departures
from bcdg_core.runs.operations import (
    RunIndex,
    backfill_times,
    input_changed_at,
    is_worth_remaking,
    served_grids,
    with_elements_of,
)
from bcdg_core.runs.run import default_concurrency
from bcdg_core.runs.summary import describe
from flows.attempt import Outcome, Shown, attempt, tally, with_run
from flows.frame import given_settings
from tasks.alerts import alert
from tasks.download import download
from tasks.extras import list_runs
from tasks.runtime.engine import (
    dask_runner,
    has_temporary_server,
    is_recorded,
    record,
    standalone_flow,
    stop_if_asked,
    unrecorded,
)
from tasks.runtime.internals import prepare_process
from tasks.runtime.workers import Call, side_by_side

log = logging.getLogger("bcdg.backfill")

UNDER_WAY = ["PENDING", "RUNNING", "CANCELLING"]  # the states of a run that has yet to end

_LONGEST_STRETCH = 8  # times, whose files the readers still remember when their runs begin
_MOSTLY_PYTHON_BELOW = 300_000  # gridpoints
_MANY = 12  # times
_STEPS = 25  # of the progress bar, each of which is a request to the server


def _run_name() -> str:
    product, start, end = (flow_run.parameters[name] for name in ("product", "start", "end"))
    try:
        return f"backfill {product} {iso(utc(start))} to {iso(utc(end))}"
    except InputError:
        return f"backfill {product}"  # the flow itself says what is wrong


@standalone_flow(flow_run_name=_run_name)
def backfill(
    product: ProductName,
    start: str | datetime,
    end: str | datetime,
    overwrite: bool = False,
    settings: Settings | None = None,
    **options: Any,
) -> list[Outcome]:
    """Make every run from `start` to `end`, both included. A failed time stops no other.

    `options` are in place of the command's flags, as for the products' flows.

    Example:
        >>> options = {"input": "demo", "grid": "conus5km", "elements": ["temp"]}
        >>> made = backfill("hourly", "2017-01-11T17:00Z", "2017-01-11T18:00Z", **options)
        >>> [outcome.status for outcome in made]
        ['done', 'done']
    """
    settings = given_settings(settings, options)
    times = backfill_times(PRODUCTS[product], start, end, now())
    PRODUCTS[product].select(settings.elements, settings.own)
    index = RunIndex(settings.out.absolute(), PRODUCTS[product], load_grid(settings.grid).name)
    log.info("%s on %s: %s to %s.", product, index.grid, iso(times[0]), iso(times[-1]))

    # A retry keeps the scheduled time, and so does not overwrite its own work once more.
    since = flow_run.scheduled_start_time if overwrite else None
    outcomes = _skipped(index, times, settings, since)
    wanted = [time for time in times if time not in outcomes]
    try:
        _make_all(product, wanted, settings, overwrite, outcomes)
    finally:  # a backfill that is cancelled says how far it came
        if wanted:
            list_runs(settings.out)
        _report(index, times, outcomes, settings)
    return [outcomes[time] for time in times]


def alert_of_death(_: object, run: FlowRun, state: State) -> None:
    """A backfill that was killed cannot say so itself, nor end the runs that it had begun."""
    settings, parameters = load_settings(), run.parameters
    with suppress(BcdgError):
        problems = [f"backfill: {state.message or 'it crashed'}"]
        grid, start = parameters.get("grid") or None, utc(parameters["start"])
        alert(settings.serve, "failed", parameters["product"], grid, start, problems)
    under_way = {"type": {"any_": UNDER_WAY}}
    children = {"parent_flow_run_id": {"any_": [run.id]}, "state": under_way}
    with get_client(sync_client=True) as client:
        for child in client.read_flow_runs(flow_run_filter=FlowRunFilter.model_validate(children)):
            client.set_flow_run_state(child.id, Crashed(message="Its backfill died."), force=True)


# The times are text because the UI's date picker sends the browser's zone, whatever it shows.
@flow(name="backfill", flow_run_name=_run_name, on_crashed=[alert_of_death])
def backfill_form(
    product: ProductName, start: str, end: str, overwrite: bool = False, grid: str = ""
) -> State:
    """Make every run of a product in a range of times. Complete runs are skipped.

    Args:
        product: Which product to make.
        start: The first time, in UTC, such as 2026-01-06 06:00
        end: The last time, in UTC, such as 2026-01-06 18:00
        overwrite: Make complete runs again too.
        grid: The name of one of the grids that are served. Empty means the first.
    """
    prepare_process()
    try:
        settings = checked_form(product, start, end, grid)
        outcomes = backfill.fn(product, start, end, overwrite, settings)
    except BcdgError as error:
        return Failed(name="Refused", message=str(error))
    statuses = {outcome.status for outcome in outcomes}
    if "failed" in statuses:
        return Failed(message=tally(outcomes))
    is_whole = not any(outcome.problems for outcome in outcomes)
    return Completed(name="Completed" if is_whole else "Degraded", message=tally(outcomes))


def checked_form(product: ProductName, start: str, end: str, grid: str = "", **_: Any) -> Settings:
    """The settings for what the form asks. A grid is only looked up, so that it chooses no path."""
    backfill_times(PRODUCTS[product], start, end, now())
    grids = served_grids(with_elements_of(PRODUCTS[product], load_settings()))
    if (settings := grids.get(grid or next(iter(grids)))) is None:
        raise InputError(f"grid {grid!r} is not served; choose from {', '.join(grids)}")
    return settings


def _skipped(
    index: RunIndex, times: list[datetime], settings: Settings, since: datetime | None
) -> dict[datetime, Outcome]:
    """The times whose stored run another one could not improve on."""
    skipped, changed = {}, input_changed_at(settings)
    for stored in filter(None, map(index.published, times)):
        if stored.started >= since if since else not is_worth_remaking(stored, settings, changed):
            why = [f"degraded, and its input is unchanged: {text}" for text in stored.problems[:1]]
            skipped[stored.time] = Outcome(stored.time, "skipped", tuple(why))
    return skipped


def _make_all(
    product: str,
    times: list[datetime],
    settings: Settings,
    overwrite: bool,
    outcomes: dict[datetime, Outcome],
) -> None:
    """Add each time's outcome as soon as it is known."""

    def work(call: Call) -> None:
        for stretch, stored_before, stored in stretches:
            # With all earlier history stored first, the runs give the same bytes in any order.
            try:
                if crew.workers > 1:
                    call(_store_history, product, stretch, each)
                stored_before.wait()
            finally:
                stored.set()
            for time in stretch:
                stop_if_asked()
                note(call(attempt, product, time, each, overwrite, crew.shown_as))

    def note(outcome: Outcome) -> None:
        outcomes[outcome.time], done = outcome, next(made)
        level = {"done": logging.INFO, "failed": logging.ERROR}.get(outcome.status, logging.WARNING)
        what = ": ".join([f"{iso(outcome.time)} {outcome.status}", *outcome.problems[:1]])
        log.log(level, "%d of %d: %s", done, len(times), what)
        if progress and done * _STEPS // len(times) > (done - 1) * _STEPS // len(times):
            record(update_progress_artifact, progress, 100 * done / len(times))

    progress: Any = record(create_progress_artifact, 0 if times else 100, description="Runs made")
    made, crew = count(1), _crew(len(times), settings)
    stretches = iter(_stretches(times, crew.workers))
    with _one_cluster(settings.run) as dask:
        each = with_run(settings, wait_minutes=0, report=settings.backfill.reports, dask=dask)
        each = with_run(each, concurrency=crew.concurrency)
        side_by_side(work, crew.workers, nice=settings.backfill.nice, apart=crew.apart and not dask)


class _Crew(NamedTuple):
    workers: int
    concurrency: int  # of each one's run
    apart: bool  # all but the first are processes
    shown_as: Shown


def _crew(times: int, settings: Settings) -> _Crew:
    workers, concurrency = min(settings.backfill.parallel, times or 1), settings.run.concurrency
    if load_grid(settings.grid).terrain.size >= _MOSTLY_PYTHON_BELOW:
        return _Crew(workers, concurrency or default_concurrency(workers), False, "subflow")
    if times < _MANY:
        return _Crew(workers, concurrency or 1, False, "subflow")
    # Threads would only wait for each other, and processes take memory that nobody has offered.
    workers = workers if "parallel" in settings.backfill.model_fields_set else 1
    # A subflow is slow beside such a run, but the UI has use for it.
    shown_as: Shown = "task" if has_temporary_server() else "subflow"
    return _Crew(workers, concurrency or 1, is_recorded(), shown_as)


def _stretches(times: list[datetime], workers: int) -> list[tuple[list[datetime], Event, Event]]:
    """Times in a row, which share their files, between the events that their history is stored.

    They shorten towards the end, so that all workers finish together.
    """
    stretches, before = [], Event()
    before.set()
    while times:
        length = min(max(len(times) // (2 * workers), 1), _LONGEST_STRETCH)
        stretches.append((times[:length], before, before := Event()))
        times = times[length:]
    return stretches


def _store_history(product: str, times: list[datetime], settings: Settings) -> None:
    @cache
    def input_of(time: datetime) -> list[Path]:
        with unrecorded():  # the time's own run shows its downloads
            return settings.input or download(product, time, settings).files

    try:
        record_departures(PRODUCTS[product], times, settings, input_of)
    except Exception as error:  # each run tries again for itself, and says what is wrong
        log.warning("Could not store the history ahead of its runs: %s", describe(error))


@contextmanager
def _one_cluster(run: RunSettings) -> Iterator[str | None]:
    """The address of Dask's scheduler, if any. Local processes start once, not for each time."""
    if isinstance(run.dask, int):
        with dask_runner(run.dask) as runner:
            yield runner.client.scheduler.address
    else:
        yield run.dask


def _report(
    index: RunIndex, times: list[datetime], known: dict[datetime, Outcome], settings: Settings
) -> None:
    outcomes = [known[time] for time in times if time in known]
    rows = [
        {"time": iso(outcome.time), "result": outcome.status, "why": "; ".join(outcome.problems)}
        for outcome in outcomes
    ]
    left = f", {len(times) - len(outcomes)} not made" if len(outcomes) < len(times) else ""
    folder = layout.run_dir(index.out, index.product.name, index.grid, times[0]).parent
    log.info("The runs are in %s", folder)
    record(create_table_artifact, rows, description=f"{tally(outcomes)}{left}, in `{folder}`")
    if troubled := [outcome for outcome in outcomes if outcome.status in ("failed", "degraded")]:
        status = "failed" if any(outcome.status == "failed" for outcome in troubled) else "degraded"
        first = troubled[0]
        problems = [f"backfill: {tally(outcomes)}", *first.problems]
        alert(settings.serve, status, index.product.name, index.grid, first.time, problems)

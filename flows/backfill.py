"""Every run of a product in a range of times."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from functools import cache
from itertools import count
from pathlib import Path
from threading import Event
from typing import Any

from bcdg_core.base.errors import InputError
from bcdg_core.base.settings import Settings
from bcdg_core.base.settings.serve import ProductName
from bcdg_core.base.times import iso, now, utc
from bcdg_core.grids import load_grid
from bcdg_core.products import PRODUCTS
from bcdg_core.runs import layout
from bcdg_core.runs.inputs import record_departures
from bcdg_core.runs.operations import (
    RunIndex,
    backfill_times,
    input_changed_at,
    is_worth_remaking,
)
from bcdg_core.runs.record import describe
from bcdg_core.runs.run import default_concurrency
from flows.attempt import Outcome, attempt, tally, with_run
from flows.frame import given_settings
from tasks.alerts import alert
from tasks.download import download
from tasks.extras import list_runs
from tasks.orchestration import (
    artifact,
    pipeline,
    run_parameters,
    scheduled_start,
    stop_if_asked,
    unrecorded,
)
from tasks.workers import Call, dask_client, side_by_side

log = logging.getLogger("bcdg.backfill")

_LONGEST_STRETCH = 8  # times, whose files the readers still remember when their runs begin
_MOSTLY_PYTHON_BELOW = 300_000  # gridpoints
_WORTH_A_PROCESS = 12  # times
_STEPS = 25  # of the progress bar, each of which is a request to the server


def run_name() -> str:
    product, start, end = (run_parameters()[name] for name in ("product", "start", "end"))
    try:
        return f"backfill {product} {iso(utc(start))} to {iso(utc(end))}"
    except InputError:
        return f"backfill {product}"  # the flow itself says what is wrong


@pipeline(flow_run_name=run_name)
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
    since = scheduled_start() if overwrite else None
    outcomes = _skipped(index, times, settings, since)
    wanted = [time for time in times if time not in outcomes]
    try:
        _make_all(product, wanted, settings, overwrite, outcomes)
    finally:  # a backfill that is cancelled says how far it came
        if wanted:
            list_runs(settings.out)
        _report(index, times, outcomes, settings)
    return [outcomes[time] for time in times]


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
                if workers > 1:
                    call(_store_history, product, stretch, each)
                stored_before.wait()
            finally:
                stored.set()
            for time in stretch:
                stop_if_asked()
                note(call(attempt, product, time, each, overwrite))

    def note(outcome: Outcome) -> None:
        outcomes[outcome.time], done = outcome, next(made)
        level = {"done": logging.INFO, "failed": logging.ERROR}.get(outcome.status, logging.WARNING)
        what = ": ".join([f"{iso(outcome.time)} {outcome.status}", *outcome.problems[:1]])
        log.log(level, "%d of %d: %s", done, len(times), what)
        if progress and done * _STEPS // len(times) > (done - 1) * _STEPS // len(times):
            artifact("update_progress_artifact", progress, 100 * done / len(times))

    progress = artifact("create_progress_artifact", 0 if times else 100, description="Runs made")
    # A small grid is mostly Python, so that threads would only wait for each other. Its workers
    # are processes, whose memory the operator must offer.
    is_small = load_grid(settings.grid).terrain.size < _MOSTLY_PYTHON_BELOW
    workers = min(settings.backfill.parallel or (1 if is_small else 2), len(times) or 1)
    concurrency = settings.run.concurrency or (1 if is_small else default_concurrency(workers))
    made, stretches = count(1), iter(_stretches(times, workers))
    with _one_cluster(settings.run.dask) as dask:
        each = with_run(settings, wait_minutes=0, report=settings.backfill.reports)
        each = with_run(each, concurrency=concurrency, dask=dask)
        apart = is_small and len(times) >= _WORTH_A_PROCESS and not dask
        side_by_side(work, workers, nice=settings.backfill.nice, apart=apart)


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
def _one_cluster(dask: int | str | None) -> Iterator[str | None]:
    """The address of Dask's scheduler, if any. Local processes start once, not for each time."""
    if isinstance(dask, int):
        with dask_client(dask) as client:
            yield client.scheduler.address
    else:
        yield dask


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
    artifact("create_table_artifact", rows, description=f"{tally(outcomes)}{left}, in `{folder}`")
    if troubled := [outcome for outcome in outcomes if outcome.status in ("failed", "degraded")]:
        status = "failed" if any(outcome.status == "failed" for outcome in troubled) else "degraded"
        first = troubled[0]
        problems = [f"backfill: {tally(outcomes)}", *first.problems]
        alert(settings.serve, status, index.product.name, index.grid, first.time, problems)

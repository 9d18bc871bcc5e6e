"""Every run of a product in a range of times."""

import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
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
from bcdg_core.products import PRODUCTS, Product
from bcdg_core.runs import layout
from bcdg_core.runs.checks import check_paths
from bcdg_core.runs.inputs import record_departures
from bcdg_core.runs.operations import (
    RunIndex,
    backfill_times,
    input_changed_at,
    stretches,
)
from bcdg_core.runs.record import describe
from bcdg_core.runs.reruns import check_grid, why_remake
from bcdg_core.runs.run import default_concurrency
from flows.frame import Outcome, attempt, given_settings, tally, with_run
from tasks.alerts import alert
from tasks.download import download
from tasks.extras import list_runs, show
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

_LARGEST_SHARE = 8  # times, whose files the readers still remember when their runs begin
_MOSTLY_PYTHON_BELOW = 300_000  # gridpoints
_WORTH_A_PROCESS = 12  # times
_MOST_LISTED = 20
_STEPS = 25  # of the progress bar, each of which is a request to the server


def run_name(parameters: Mapping[str, Any] | None = None) -> str:
    product, start, end = map((parameters or run_parameters()).get, ("product", "start", "end"))
    try:
        return f"backfill {product} {iso(utc(str(start)))} to {iso(utc(str(end)))}"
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
    check_paths(settings)
    check_grid(settings)
    index = RunIndex(settings.out.absolute(), PRODUCTS[product], load_grid(settings.grid).name)
    log.info("%s on %s: %s to %s.", product, index.grid, iso(times[0]), iso(times[-1]))

    # A retry keeps the scheduled time, and so does not overwrite its own work once more.
    since = scheduled_start() if overwrite else None
    outcomes, wanted = _sorted_out(index, times, settings, since)
    try:
        _make_all(product, wanted, settings, overwrite, outcomes)
    finally:  # a backfill that is cancelled says how far it came
        if wanted:
            list_runs(settings.out)
        _report(index, times, outcomes, settings)
    return [outcomes[time] for time in times]


def _sorted_out(
    index: RunIndex, times: list[datetime], settings: Settings, since: datetime | None
) -> tuple[dict[datetime, Outcome], dict[datetime, str]]:
    """The times to skip, and the others, with why a stored run of theirs is to be made again."""
    skipped, wanted, changed = {}, dict.fromkeys(times, ""), input_changed_at(settings)
    for stored in filter(None, map(index.published, times)):
        if since:
            wanted[stored.time] = "overwritten" * (stored.started < since)
        elif why := why_remake(stored, settings, changed):
            wanted[stored.time] = f"made again: {why}"
        if wanted[stored.time]:
            continue
        del wanted[stored.time]
        why = f"{'degraded' if stored.problems else 'complete'}, and its input is unchanged"
        skipped[stored.time] = Outcome(stored.time, "skipped", tuple(stored.problems[:1]), why)
        folder = layout.run_dir(index.out, stored.product, stored.grid, stored.time)
        if stored.settings.get("run", {}).get("report") and not (folder / layout.REPORT).exists():
            show(index.out, stored)  # a kill came between its grids and its report
    return skipped, wanted


def _make_all(
    product: str,
    times: dict[datetime, str],
    settings: Settings,
    overwrite: bool,
    outcomes: dict[datetime, Outcome],
) -> None:
    """Add each time's outcome as soon as it is known."""

    def work(call: Call) -> None:
        for share, stored_before, stored in shares:
            # With all earlier history stored first, the runs give the same bytes in any order.
            try:
                if workers > 1:
                    call(_store_history, product, share, each)
                stored_before.wait()
            finally:
                stored.set()
            for time in share:
                stop_if_asked()
                note(replace(call(attempt, product, time, each, overwrite), why=times[time]))

    def note(outcome: Outcome) -> None:
        outcomes[outcome.time], done = outcome, next(made)
        level = {"done": logging.INFO, "failed": logging.ERROR}.get(outcome.status, logging.WARNING)
        what = ": ".join([f"{iso(outcome.time)} {outcome.status}", *_remarks(outcome)[:2]])
        log.log(level, "%d of %d: %s", done, len(times), what)
        if progress and done * _STEPS // len(times) > (done - 1) * _STEPS // len(times):
            artifact("update_progress_artifact", progress, 100 * done / len(times))

    progress = artifact("create_progress_artifact", 0 if times else 100, description="Runs made")
    # A small grid is mostly Python, so that threads would only wait for each other. Its workers
    # are processes, whose memory the operator must offer.
    is_small = load_grid(settings.grid).terrain.size < _MOSTLY_PYTHON_BELOW
    workers = min(settings.backfill.parallel or (1 if is_small else 2), len(times) or 1)
    # The history of an hour that is made again changes only as that is published.
    if PRODUCTS[product].in_order or (PRODUCTS[product].makes_history and any(times.values())):
        workers = 1
    concurrency = settings.run.concurrency or (1 if is_small else default_concurrency(workers))
    made, shares = count(1), iter(_shares([*times], workers))
    with _one_cluster(settings.run.dask) as dask:
        each = with_run(settings, wait_minutes=0, report=settings.backfill.reports)
        each = with_run(each, concurrency=concurrency, dask=dask)
        apart = is_small and len(times) >= _WORTH_A_PROCESS and not dask
        side_by_side(work, workers, nice=settings.backfill.nice, apart=apart)


def _shares(times: list[datetime], workers: int) -> list[tuple[list[datetime], Event, Event]]:
    """Times in a row, which share their files, between the events that their history is stored.

    They shorten towards the end, so that all workers finish together.
    """
    shares, before = [], Event()
    before.set()
    while times:
        length = min(max(len(times) // (2 * workers), 1), _LARGEST_SHARE)
        shares.append((times[:length], before, before := Event()))
        times = times[length:]
    return shares


def _store_history(product: str, times: list[datetime], settings: Settings) -> None:
    @cache
    def input_of(time: datetime) -> list[Path]:
        with unrecorded():  # the time's own run shows its downloads
            return (settings.input or download(product, time, settings).files) + settings.also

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
        {"time": iso(outcome.time), "result": outcome.status, "why": "; ".join(_remarks(outcome))}
        for outcome in outcomes
    ]
    left = f", {len(times) - len(outcomes)} not made" if len(outcomes) < len(times) else ""
    folder = layout.run_dir(index.out, index.product.name, index.grid, times[0]).parent
    log.info("The runs are in %s", folder)
    artifact("create_table_artifact", rows, description=f"{tally(outcomes)}{left}, in `{folder}`")
    failed, degraded = ([o for o in outcomes if o.status == s] for s in ("failed", "degraded"))
    if troubled := failed or degraded:
        first = troubled[0]
        which = listed([outcome.time for outcome in troubled], index.product)
        problems = [f"backfill: {tally(outcomes)}", f"{first.status}: {which}", *first.problems]
        alert(settings.serve, first.status, index.product.name, index.grid, first.time, problems)


def listed(times: list[datetime], product: Product) -> str:
    """Short enough for a message."""
    spans = stretches(times, product.cadence)
    found = [iso(a) if a == b else f"{iso(a)} to {iso(b)}" for a, b in spans]
    return ", ".join(found[:_MOST_LISTED]) + " and more" * (len(found) > _MOST_LISTED)


def _remarks(outcome: Outcome) -> list[str]:
    return list(filter(None, [outcome.why, *outcome.problems]))

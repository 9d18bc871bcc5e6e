"""What the schedules run: the newest time on every grid, then the times behind it.

These flows load the settings where they run, so that nobody can choose a path in the UI. The
products' steps are their own tasks, so that a run is listed once, with its artifacts.
"""

import logging
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any

from filelock import FileLock, Timeout
from prefect import Flow, State, flow
from prefect.client.schemas.objects import FlowRun
from prefect.runtime import flow_run
from prefect.states import Completed, Failed

from bcdg_core.base.errors import BcdgError, InputError
from bcdg_core.base.settings import Settings
from bcdg_core.base.times import HOUR, iso, latest_present, now, utc
from bcdg_core.products import PRODUCTS, Product
from bcdg_core.runs import layout
from bcdg_core.runs.checks import whole_hour
from bcdg_core.runs.operations import (
    RunIndex,
    as_scheduled,
    backfill_times,
    products_on,
    run_times,
    served_grids,
    with_elements_of,
)
from bcdg_core.runs.record import RunRecord
from bcdg_core.runs.retention import claim, disk_warning
from flows.faults import Outcomes, report_crash, report_faults, report_once
from flows.frame import attempt, with_run
from flows.orphans import end_orphans
from flows.served import served_settings
from tasks.alerts import alert
from tasks.download import awaits_hours, has_arrived
from tasks.environment import set_defaults
from tasks.extras import prune, show
from tasks.orchestration import scheduled_start

log = logging.getLogger("bcdg")

# Every schedule starts a run this often. Between a product's times, those are follow-ups.
INTERVAL = HOUR
_TIMEOUT_SECONDS = 12 * 3600  # a run that hangs must not hold its slot for ever
_NOT_PUBLISHED, _REFUSED = "NotPublished", "Refused"  # the failed states that a run ends in itself

Grids = dict[str, Settings]


@dataclass(frozen=True)
class Start:
    """When a run was to start, and whether by its schedule."""

    product: Product
    moment: datetime
    is_automatic: bool

    @classmethod
    def of_this_run(cls, settings: Settings) -> "Start":
        product = as_scheduled(flow_run.flow_name, settings)
        return cls(product, scheduled_start(), "auto-scheduled" in flow_run.tags)

    @property
    def time(self) -> datetime:
        return self.product.latest(self.moment)

    @property
    def is_follow_up(self) -> bool:
        return self.is_automatic and self.product.latest(self.moment - INTERVAL) == self.time

    @property
    def is_overtaken(self) -> bool:
        return self.product.latest(now()) > self.time


def _run_name() -> str:
    name = flow_run.flow_name
    if asked := flow_run.parameters.get("time", "").strip():
        with suppress(BcdgError):  # which the run itself will report
            return f"{name} {iso(utc(asked))}"
        return name
    start = Start.of_this_run(served_settings()[0])
    return f"{name} {iso(start.time)}" + (" follow-up" if start.is_follow_up else "")


def alert_of_crash(of: Flow[..., Any], run: FlowRun, state: State) -> None:
    """Report a run that ended without its own report: it was killed, or bcdg has a bug."""
    if state.name in (_NOT_PUBLISHED, _REFUSED):
        return
    (settings, _), cause = served_settings(), state.message or "it crashed"
    product, asked = as_scheduled(of.name, settings), run.parameters.get("time", "").strip()
    due = product.latest(utc((run.expected_start_time or now()).isoformat()))
    time, status = utc(asked) if asked else due, "failed"
    with suppress(BcdgError):  # the grid may be the cause
        if not is_missing(product, time, settings):
            status, cause = "degraded", f"it is published, but its run did not end: {cause}"
    if asked:  # which says nothing of the schedule
        alert(settings.serve, status, of.name, None, time, [cause])
    else:
        report_crash(settings, status, of.name, time, cause)


def is_missing(product: Product, time: datetime, settings: Settings) -> bool:
    """Whether one of the product's grids has no run of this time."""
    indexes = (RunIndex(settings.out, product, grid) for grid in _grids_of(product, settings))
    return not all(index.published(time) for index in indexes)


def _grids_of(product: Product, settings: Settings) -> Grids:
    """Those that it is scheduled on or, for a product that only runs when asked, all."""
    grids = served_grids(with_elements_of(product, settings))
    return {g: each for g, each in grids.items() if product.name in products_on(each)} or grids


# The time is text because the UI's date picker sends the browser's zone, whatever it shows.
def _scheduled(time: str = "", overwrite: bool = False) -> State:
    """Make the run that is due, fill gaps behind it, and complete runs whose input has come.

    Args:
        time: Make only this hour or cycle, in UTC, such as 2026-01-06 12:00
        overwrite: Replace the stored run even if it is clearly better.
    """
    set_defaults()
    settings, mistake = served_settings()
    start = Start.of_this_run(settings)
    _warn(settings, "settings", start, mistake)
    product = start.product
    if not time.strip():
        state = keep_up(start, settings, overwrite=overwrite)
    else:
        try:
            [asked] = backfill_times(product, whole_hour(time), time, latest_present())
        except InputError as error:
            return Failed(name=_REFUSED, message=str(error))
        grids = _grids_of(product, settings)
        state = _ending(_make(product, asked, grids, overwrite, by_hand=True))
    is_marred = mistake and state.is_completed()
    return Completed(name="Degraded", message=mistake) if is_marred else state


def _warn(settings: Settings, fault: str, start: Start, problem: str) -> None:
    if problem:
        log.warning("%s", problem)
    report_once(settings, fault, start.product.name, start.time, problem)


FLOWS = {
    name: flow(
        name=name,
        flow_run_name=_run_name,
        timeout_seconds=_TIMEOUT_SECONDS,
        on_failure=[alert_of_crash],
        on_crashed=[alert_of_crash, end_orphans],
    )(_scheduled)
    for name in PRODUCTS
}


def keep_up(start: Start, settings: Settings, *, overwrite: bool = False) -> State:
    """Do all that is due at a start."""
    if start.is_automatic and start.is_overtaken:
        return Completed(name="Overtaken", message="A newer run is due, and will fill the gap.")
    product, grids = start.product, _grids_of(start.product, settings)
    with ExitStack() as stack:
        if product.cadence > INTERVAL and not _is_alone(start, settings, stack):
            return Completed(name="Overtaken", message="The last run is still under way.")
        wanted = grids
        if start.is_follow_up:
            wanted = {g: each for g, each in grids.items() if _can_be_completed(start, g, each)}
        newest = _make(product, start.time, wanted, overwrite)
        # Even after a failure: a feed that is always late is published only this way.
        first_tries = _look_back(start, grids)
    report_faults(settings, product.name, newest, first_tries, on_all=wanted == grids)
    if settings.serve.keep_days and wanted:
        prune(settings.out, settings.serve.keep_days)
    _warn(settings, "disk", start, disk_warning(settings.out, settings.serve.keep_days))
    return _ending(newest) if wanted else Completed(name="UpToDate")


def _is_alone(start: Start, settings: Settings, stack: ExitStack) -> bool:
    """A follow-up must not make a cycle beside the run that is still making it."""
    lock = FileLock(settings.out / layout.WORK / f"{start.product.name}.lock", timeout=0)
    try:
        stack.enter_context(lock)
    except Timeout:
        return not start.is_follow_up
    except OSError:  # the run will say what is wrong with the folder
        pass
    return True


def _ending(outcomes: Outcomes) -> State:
    def causes(status: str) -> str:
        return "; ".join(f"{g}: {o.problems[0]}" for g, o in outcomes.items() if o.status == status)

    if message := causes("failed"):
        return Failed(name=_NOT_PUBLISHED, message=message)
    if message := causes("degraded"):
        return Completed(name="Degraded", message=message)
    return Completed()


def _make(
    product: Product, time: datetime, grids: Grids, overwrite: bool, *, by_hand: bool = False
) -> Outcomes:
    """One time on these grids. What is made `by_hand` is never pruned."""
    began, outcomes = now(), {}
    for grid, settings in grids.items():
        quiet = with_run(settings, report=False)
        outcomes[grid] = attempt(product.name, time, quiet, overwrite, subflow=False)
    # Only now, so that no grid's GRIB2 waits for another's maps.
    for grid, settings in grids.items():
        out = settings.out.absolute()
        folder = layout.run_dir(out, product.name, grid, time)
        record = RunRecord.find(folder)
        if record and record.started >= began:  # or else an earlier run was left as it was
            if settings.run.report and not (folder / layout.REPORT).exists():
                show(out, record)
            if not by_hand:
                claim(out, record)
    return outcomes


def _can_be_completed(start: Start, grid: str, settings: Settings) -> bool:
    """Whether a follow-up has anything to add to the newest time."""
    record = RunIndex(settings.out, start.product, grid).published(start.time)
    return record is None or has_arrived(record, settings)


def _look_back(start: Start, grids: Grids) -> list[Outcomes]:
    """Fill gaps and mend runs, newest first, until a newer run takes that over.

    The newest comes last, since what it lacked may have arrived meanwhile. Returns the outcomes
    of the times that had never been tried.
    """
    serve = next(iter(grids.values())).serve
    span = timedelta(hours=serve.catch_up_hours)
    indexes = {grid: RunIndex(each.out, start.product, grid) for grid, each in grids.items()}
    gaps = {grid: {*index.gaps(start.time, span)} - {start.time} for grid, index in indexes.items()}
    tried = {grid: set(index.tried()) for grid, index in indexes.items()}
    first = start.time - max(span, timedelta(hours=serve.reanalyse_after_hours))
    first_tries = []
    for past in (*reversed(run_times(start.product, first, start.time)[:-1]), start.time):
        if start.is_overtaken:
            break
        wanted = {
            grid: with_run(settings, wait_minutes=0)
            for grid, settings in grids.items()
            if past in gaps[grid] or _can_improve(indexes[grid].published(past), start, settings)
        }
        if wanted:
            log.info("Going back to %s on %s.", iso(past), ", ".join(wanted))
            outcomes = _make(start.product, past, wanted, overwrite=False)
            first_tries.append({g: o for g, o in outcomes.items() if past not in tried[g]})
    return first_tries


def _can_improve(record: RunRecord | None, start: Start, settings: Settings) -> bool:
    if record is None:
        return False
    wait, age = timedelta(hours=settings.serve.reanalyse_after_hours), start.time - record.time
    has_missed_its_turn = age > wait and record.early and not record.refused
    if wait and not start.product.is_forecast and (age == wait or has_missed_its_turn):
        return True  # the reanalysis
    is_lacking = record.status == "degraded" or awaits_hours(record, settings)
    return is_lacking and has_arrived(record, settings)

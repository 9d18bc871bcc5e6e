"""What the schedules run: the newest time on every grid, then the times behind it.

These flows take no parameters. They load the settings where they run, so that nobody can choose a
path in the UI.
"""

import logging
from datetime import UTC, datetime, timedelta
from typing import Any

from prefect import Flow, State, flow
from prefect.client.schemas.objects import FlowRun
from prefect.runtime import flow_run
from prefect.states import Completed, Failed

from bcdg_core.operations.history import History
from bcdg_core.operations.timetable import as_scheduled, served_grids, with_elements_of
from bcdg_core.products import Product
from bcdg_core.settings import Settings, load_settings
from bcdg_core.times import iso, utc
from flows.attempt import Outcome, attempt, for_the_past
from tasks.alerts import alert
from tasks.housekeeping import prune

log = logging.getLogger("bcdg")

_TIMEOUT_SECONDS = 12 * 3600  # a run that hangs must not hold its slot for ever
_REPORTED = "NotPublished"  # the failed state of a run that has called the webhook itself


def _nominal_time(product: Product, start: datetime) -> datetime:
    return product.latest(utc(start.isoformat()))  # not Prefect's own class of times


def _run_name() -> str:
    product = as_scheduled(flow_run.flow_name, load_settings())
    return f"{product.name} {iso(_nominal_time(product, flow_run.scheduled_start_time))}"


def _alert_of_fault(of: Flow[..., Any], run: FlowRun, state: State) -> None:
    """Report a run that ended without its own report: it was killed, or bcdg has a bug."""
    if state.name == _REPORTED:
        return
    settings = load_settings()
    product = as_scheduled(of.name, settings)
    time = _nominal_time(product, run.expected_start_time or datetime.now(UTC))
    alert(settings.serve, "failed", product.name, None, time, [state.message or "it crashed"])


_scheduled = flow(
    flow_run_name=_run_name,
    timeout_seconds=_TIMEOUT_SECONDS,
    on_failure=[_alert_of_fault],
    on_crashed=[_alert_of_fault],
)


@_scheduled
def hourly() -> State:
    """Analyse the hour that is due, fill gaps behind it, and take in late reports."""
    return _keep_up("hourly")


@_scheduled
def lamp() -> State:
    """Grid the LAMP cycle that is due, and fill gaps behind it."""
    return _keep_up("lamp")


@_scheduled
def mos() -> State:
    """Grid the MOS cycle that is due, and fill gaps behind it."""
    return _keep_up("mos")


def _keep_up(name: str) -> State:
    settings = load_settings()
    product = as_scheduled(name, settings)
    time = _nominal_time(product, flow_run.scheduled_start_time)
    if "auto-scheduled" in flow_run.tags and _overtaken(product, time):
        return Completed(name="Overtaken", message="A newer run is due, and will fill the gap.")

    grids = served_grids(with_elements_of(product, settings))
    outcomes = {grid: _make(product, grid, time, on_grid) for grid, on_grid in grids.items()}
    # Even after a failure: a feed that is always late is published only this way.
    for grid, on_grid in grids.items():
        _look_back(History(settings.out, product, grid), time, for_the_past(on_grid))
    if settings.serve.keep_days:
        prune(settings.out, settings.serve.keep_days)

    causes = [f"{grid}: {o.problems[0]}" for grid, o in outcomes.items() if o.status == "failed"]
    return Failed(name=_REPORTED, message="; ".join(causes)) if causes else Completed()


def _make(product: Product, grid: str, time: datetime, settings: Settings) -> Outcome:
    outcome = attempt(product.name, time, settings)
    if outcome.status != "done":
        alert(settings.serve, outcome.status, product.name, grid, time, outcome.problems)
    return outcome


def _look_back(history: History, time: datetime, settings: Settings) -> None:
    """Fill gaps and take in late reports, newest first, until a newer run takes that over."""
    product, serve = history.product, settings.serve
    earlier = set(history.gaps(time, timedelta(hours=serve.catch_up_hours)))
    tried = set(history.tried())
    if not product.is_forecast:
        earlier |= tried & {time - timedelta(hours=serve.reanalyse_after_hours)}
    for past in sorted(earlier - {time}, reverse=True):
        if _overtaken(product, time):
            return
        log.info("Going back to %s on %s.", iso(past), history.grid)
        if past in tried:  # the webhook has heard of it once
            attempt(product.name, past, settings)
        else:
            _make(product, history.grid, past, settings)


def _overtaken(product: Product, time: datetime) -> bool:
    return product.latest(datetime.now(UTC)) > time

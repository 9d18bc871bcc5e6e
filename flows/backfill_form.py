"""The backfill as it is deployed. Its form has no field for a path."""

from contextlib import suppress
from typing import Any

from prefect import State, flow, get_client
from prefect.client.schemas.filters import FlowRunFilter
from prefect.client.schemas.objects import FlowRun
from prefect.states import Completed, Crashed, Failed

from bcdg_core.base.errors import BcdgError, InputError
from bcdg_core.base.settings import Settings, load_settings
from bcdg_core.base.settings.serve import ProductName
from bcdg_core.base.times import now, utc
from bcdg_core.products import PRODUCTS
from bcdg_core.runs.operations import backfill_times, served_grids, with_elements_of
from flows.attempt import tally
from flows.backfill import backfill, run_name
from tasks.alerts import alert
from tasks.environment import set_defaults

UNDER_WAY = ["PENDING", "RUNNING", "CANCELLING"]  # the states of a run that has yet to end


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
@flow(name="backfill", flow_run_name=run_name, on_crashed=[alert_of_death])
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
    set_defaults()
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

"""The backfill as it is deployed. Its form has no field for a path."""

from contextlib import suppress
from typing import Any

from prefect import State, flow
from prefect.client.schemas.objects import FlowRun
from prefect.runtime import flow_run
from prefect.states import Cancelled, Completed, Failed

from bcdg_core.base.errors import BcdgError, InputError
from bcdg_core.base.settings import Settings
from bcdg_core.base.settings.serve import ProductName
from bcdg_core.base.times import now
from bcdg_core.grids import load_grid
from bcdg_core.products import PRODUCTS
from bcdg_core.runs.operations import RunIndex, backfill_times, served_grids, with_elements_of
from flows.backfill import backfill, listed, run_name
from flows.frame import tally
from flows.orphans import end_orphans, end_parts
from flows.served import served_settings
from tasks.alerts import alert
from tasks.environment import set_defaults


def alert_of_death(_: object, run: FlowRun, state: State) -> None:
    """A backfill that was killed cannot say so itself."""
    with suppress(BcdgError):  # it would have been refused
        settings, product = checked_form(**run.parameters), PRODUCTS[run.parameters["product"]]
        times = backfill_times(product, run.parameters["start"], run.parameters["end"], now())
        index = RunIndex(settings.out, product, load_grid(settings.grid).name)
        missing = [time for time in times if not index.published(time)]
        left = f"not made: {listed(missing, product)}" if missing else "every time has a run"
        problems = [f"backfill: {state.message or 'it crashed'}", left]
        status, first = ("failed", missing[0]) if missing else ("degraded", times[0])
        alert(settings.serve, status, product.name, index.grid, first, problems)


# The times are text because the UI's date picker sends the browser's zone, whatever it shows.
@flow(name="backfill", flow_run_name=run_name, on_crashed=[alert_of_death, end_orphans])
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
    if flow_run.run_count > 1:
        end_parts({"id": {"any_": [flow_run.id]}}, Cancelled(message="Its run was begun again."))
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
    grids = served_grids(with_elements_of(PRODUCTS[product], served_settings()[0]))
    if (settings := grids.get(grid or next(iter(grids)))) is None:
        raise InputError(f"grid {grid!r} is not served; choose from {', '.join(grids)}")
    return settings

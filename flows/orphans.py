"""Ending, in Prefect's records, the subflows and tasks of a run that has stopped without them."""

from typing import Any

from prefect import State, get_client
from prefect.client.schemas.filters import FlowFilter, FlowRunFilter, TaskRunFilter
from prefect.states import Cancelled, Crashed

from bcdg_core.products import PRODUCTS

UNDER_WAY = {"type": {"any_": ["PENDING", "RUNNING", "CANCELLING"]}}


def end_orphans(*_hook_arguments: object, **_hook_keywords: object) -> None:
    """A run that ended by itself is left alone, for its tasks' last word may be on its way."""
    endings: dict[str, State] = {
        "CRASHED": Crashed(message="Its run died."),
        "PAUSED": Cancelled(message="Its run was paused."),
        "CANCELLED": Cancelled(message="Its run was cancelled."),
    }
    for kind, ending in endings.items():
        end_parts({"state": {"type": {"any_": [kind]}}}, ending)


def end_parts(runs: dict[str, Any], ending: State) -> None:
    """End what is under way in those of bcdg's flow runs that this filter chooses."""
    with get_client(sync_client=True) as client:
        for task in client.read_task_runs(
            flow_filter=FlowFilter.model_validate({"name": {"any_": [*PRODUCTS, "backfill"]}}),
            flow_run_filter=FlowRunFilter.model_validate(runs),
            task_run_filter=TaskRunFilter.model_validate({"state": UNDER_WAY}),
        ):
            if task.state and (subflow := task.state.state_details.child_flow_run_id):
                client.set_flow_run_state(subflow, ending, force=True)
                end_parts({"id": {"any_": [subflow]}}, ending)
            else:
                client.set_task_run_state(task.id, ending, force=True)

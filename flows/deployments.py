"""`python -m flows.deployments` registers the deployments at PREFECT_API_URL and runs them."""

import asyncio
import logging
from collections.abc import Mapping
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from itertools import count
from typing import Any
from uuid import UUID

import httpx
from prefect import State, get_client
from prefect.client.orchestration import PrefectClient
from prefect.client.schemas.actions import DeploymentScheduleCreate, DeploymentUpdate, LogCreate
from prefect.client.schemas.filters import DeploymentFilter, FlowRunFilter
from prefect.client.schemas.objects import DeploymentSchedule, FlowRun
from prefect.client.schemas.responses import DeploymentResponse
from prefect.exceptions import ObjectNotFound
from prefect.runner import Runner
from prefect.schedules import Interval
from prefect.states import Crashed, Failed

from bcdg_core.base.errors import BcdgError
from bcdg_core.base.settings import Settings
from bcdg_core.base.times import now
from bcdg_core.products import PRODUCTS
from bcdg_core.runs.operations import as_scheduled, served_grids, served_products
from flows import scheduled
from flows.backfill import run_name
from flows.backfill_form import alert_of_death, backfill_form, checked_form
from flows.orphans import UNDER_WAY, end_orphans
from flows.served import served_settings

_MIDNIGHT = datetime(2026, 1, 1, tzinfo=UTC)
_CHECK_SECONDS, _CHECKS_PER_SWEEP = 3, 4
_OURS = "bcdg"  # the slug of bcdg's own schedule, beside any that the operator has added
_NOT_SERVED = "not-served"  # the tag of a deployment whose schedule bcdg switched off itself


async def serve(settings: Settings) -> None:
    # Each kind has slots of its own, so that a queue of backfills keeps no live run waiting. A
    # product needs two: its new run starts while the last one is still filling a gap.
    live = Runner("live", limit=2 * len(PRODUCTS), pause_on_shutdown=False)
    past = Runner("backfill", limit=1, pause_on_shutdown=False)

    async with get_client() as client:
        added = _added_schedules(await _deployed(client, "backfill"))
        backfills = await past.aadd_flow(backfill_form, name="backfill", schedules=added)
        deployments, going = {}, []
        for name in PRODUCTS:
            deployments[name], is_on = await _deploy_live(client, live, name, settings)
            if is_on:
                going.append(as_scheduled(name, settings))
            elif name in served_products(settings):
                print(f"{name} is paused. Switch it on again in the UI.", flush=True)
        await _offer_grids(client, backfills, list(served_grids(settings)))
        await _clear_leftovers(client, {id_: name for name, id_ in deployments.items()}, backfills)
        for product in going:
            if scheduled.is_missing(product, product.latest(now()), settings):
                await client.create_flow_run_from_deployment(deployments[product.name])
        watching = asyncio.create_task(_watch(client, backfills))
        await _run_until_one_stops(live, past)
        watching.cancel()


async def _deployed(client: PrefectClient, name: str) -> DeploymentResponse | None:
    with suppress(ObjectNotFound):
        return await client.read_deployment_by_name(f"{name}/{name}")
    return None


def _added_schedules(old: DeploymentResponse | None, ours: UUID | None = None) -> list[Any]:
    """Those from the UI, which deploying again would delete."""
    kept = {"schedule", "active", "slug", "parameters"}
    schedules = (each for each in (old.schedules if old else ()) if each.id != ours)
    return [DeploymentScheduleCreate(**each.model_dump(include=kept)) for each in schedules]


async def _deploy_live(
    client: PrefectClient, runner: Runner, name: str, settings: Settings
) -> tuple[UUID, bool]:
    """The deployment, and whether it is on: the UI has a switch for it, and one for its schedule.

    A product that is not served is deployed too, or its old schedule would live on.
    """
    product, is_served = as_scheduled(name, settings), name in served_products(settings)
    is_active, is_paused, ours = is_served, False, None
    if old := await _deployed(client, name):
        is_paused, ours = old.paused, _own_schedule(old)
        is_active &= not ours or ours.active or _NOT_SERVED in old.tags
    anchor = _MIDNIGHT + product.delay
    schedule = Interval(
        scheduled.INTERVAL, anchor_date=anchor, timezone="UTC", active=is_active, slug=_OURS
    )
    minutes = product.delay / timedelta(minutes=1)
    deployment = await runner.aadd_flow(
        scheduled.FLOWS[name],
        name=name,
        schedules=[schedule, *_added_schedules(old, ours.id if ours else None)],
        paused=is_paused,
        tags=[] if is_served else [_NOT_SERVED],
        description=f"{product.title}, started {minutes:.0f} minutes after its nominal time.",
    )
    return deployment, is_active and not is_paused


def _own_schedule(old: DeploymentResponse) -> DeploymentSchedule | None:
    """A release gave it no slug, but the same anchor."""

    def is_ours(each: DeploymentSchedule) -> bool:
        anchor = getattr(each.schedule, "anchor_date", None)
        return each.slug == _OURS or bool(anchor and 0 <= (anchor - _MIDNIGHT).days <= 1)

    return min(filter(is_ours, old.schedules), key=lambda each: each.slug != _OURS, default=None)


async def _offer_grids(client: PrefectClient, backfills: UUID, names: list[str]) -> None:
    """Turn the form's text box for the grid into a drop-down."""
    schema = backfill_form.parameters.model_dump_for_openapi()
    schema["properties"]["grid"] |= {"enum": names, "default": names[0]}
    await client.update_deployment(backfills, DeploymentUpdate(parameter_openapi_schema=schema))


async def _clear_leftovers(
    client: PrefectClient, live: Mapping[UUID, str], backfills: UUID
) -> None:
    """Close the runs that died with the last process, and drop those that it missed."""

    async def runs(**conditions: object) -> list[FlowRun]:
        return await client.read_flow_runs(
            deployment_filter=DeploymentFilter.model_validate({"id": {"any_": [*live, backfills]}}),
            flow_run_filter=FlowRunFilter.model_validate(conditions),
        )

    for run in await runs(state=UNDER_WAY):
        died: State = Crashed(message="bcdg serve died.")
        await client.set_flow_run_state(run.id, died, force=True)
        if run.deployment_id and run.deployment_id in live:
            of = scheduled.FLOWS[live[run.deployment_id]]
            await asyncio.to_thread(scheduled.alert_of_crash, of, run, died)
        else:
            await asyncio.to_thread(alert_of_death, backfill_form, run, died)
    while missed := await runs(
        state={"type": {"any_": ["SCHEDULED"]}},
        tags={"all_": ["auto-scheduled"]},
        expected_start_time={"before_": now()},
    ):
        for run in missed:
            await client.delete_flow_run(run.id)


async def _watch(client: PrefectClient, backfills: UUID) -> None:
    waiting = {"deployment_id": {"any_": [backfills]}, "state": {"type": {"any_": ["SCHEDULED"]}}}
    for turn in count():
        with suppress(httpx.HTTPError, ObjectNotFound):  # the server is restarting, or a run gone
            if turn % _CHECKS_PER_SWEEP == 0:
                await asyncio.to_thread(end_orphans)
            due = FlowRunFilter.model_validate(
                waiting | {"expected_start_time": {"before_": now()}}
            )
            for run in await client.read_flow_runs(flow_run_filter=due):
                await _refuse_if_wrong(client, run)
        await asyncio.sleep(_CHECK_SECONDS)


async def _refuse_if_wrong(client: PrefectClient, run: FlowRun) -> None:
    """A backfill may wait hours for its turn, but a mistake in its form should show at once."""
    try:
        checked_form(**run.parameters)
    except BcdgError as error:
        line = {"name": "bcdg", "level": logging.ERROR, "message": str(error), "timestamp": now()}
        await client.update_flow_run(run.id, name=run_name(run.parameters))
        await client.create_logs([LogCreate.model_validate(line | {"flow_run_id": run.id})])
        refused: State = Failed(name="Refused", message=str(error))
        await client.set_flow_run_state(run.id, refused, force=True)
    except (TypeError, KeyError):  # Prefect refuses these parameters itself
        pass


async def _run_until_one_stops(*runners: Runner) -> None:
    """Only one runner gets SIGTERM, since each replaces the handler of the one before."""
    running = [asyncio.create_task(runner.start()) for runner in runners]
    await asyncio.wait(running, return_when=asyncio.FIRST_COMPLETED)
    for runner in runners:
        if runner.started:
            await runner.astop()
    await asyncio.gather(*running)


if __name__ == "__main__":
    asyncio.run(serve(served_settings()[0]))

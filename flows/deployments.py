"""`python -m flows.deployments` registers the deployments at PREFECT_API_URL and runs them."""

import asyncio
from collections.abc import Mapping
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from typing import NamedTuple
from uuid import UUID

import httpx
from prefect import State, get_client
from prefect.client.orchestration import PrefectClient
from prefect.client.schemas.actions import DeploymentUpdate
from prefect.client.schemas.filters import DeploymentFilter, FlowRunFilter
from prefect.client.schemas.objects import FlowRun
from prefect.exceptions import ObjectNotFound
from prefect.runner import Runner
from prefect.schedules import Interval
from prefect.states import Crashed, Failed

from bcdg_core.base.errors import BcdgError
from bcdg_core.base.settings import Settings, load_settings
from bcdg_core.base.times import now
from bcdg_core.products import PRODUCTS, Product
from bcdg_core.runs.operations import RunIndex, as_scheduled, served_grids, served_products
from flows import scheduled
from flows.backfill_form import UNDER_WAY, alert_of_death, backfill_form, checked_form

_MIDNIGHT = datetime(2026, 1, 1, tzinfo=UTC)
_CHECK_SECONDS = 3
_NOT_SERVED = "not-served"  # the tag of a deployment whose schedule bcdg switched off itself


async def serve(settings: Settings) -> None:
    # Each kind has slots of its own, so that a queue of backfills keeps no live run waiting. A
    # product needs two: its new run starts while the last one is still filling a gap.
    live = Runner("live", limit=2 * len(PRODUCTS), pause_on_shutdown=False)
    past = Runner("backfill", limit=1, pause_on_shutdown=False)
    backfills = await past.aadd_flow(backfill_form, name="backfill")

    async with get_client() as client:
        deployments, going = {}, []
        for name in PRODUCTS:
            pause = await _pause_of(client, name)
            deployments[name] = await _deploy_live(live, name, settings, pause)
            if name in served_products(settings) and any(pause):
                print(f"{name} is paused. Switch it on again in the UI.", flush=True)
            elif name in served_products(settings):
                going.append(name)
        await _offer_grids(client, backfills, list(served_grids(settings)))
        await _clear_leftovers(client, {id_: name for name, id_ in deployments.items()}, backfills)
        for name in going:
            if _newest_is_missing(as_scheduled(name, settings), settings):
                await client.create_flow_run_from_deployment(deployments[name])
        refusing = asyncio.create_task(_refuse_wrong_backfills(client, backfills))
        await _run_until_one_stops(live, past)
        refusing.cancel()


class _Pause(NamedTuple):
    """The UI has a switch for a deployment, and one for its schedule."""

    deployment: bool = False
    schedule: bool = False


async def _pause_of(client: PrefectClient, name: str) -> _Pause:
    """What an operator has switched off, which deploying again would switch on."""
    try:
        old = await client.read_deployment_by_name(f"{name}/{name}")
    except ObjectNotFound:
        return _Pause()
    ours = sorted(old.schedules, key=lambda schedule: str(schedule.created))[:1]
    is_off = any(not schedule.active for schedule in ours)
    return _Pause(old.paused, is_off and _NOT_SERVED not in old.tags)


async def _deploy_live(runner: Runner, name: str, settings: Settings, pause: _Pause) -> UUID:
    """A product that is not served is deployed too, or its old schedule would live on."""
    product, is_served = as_scheduled(name, settings), name in served_products(settings)
    schedule = Interval(
        scheduled.INTERVAL,
        anchor_date=_MIDNIGHT + product.delay,
        timezone="UTC",
        active=is_served and not pause.schedule,
    )
    minutes = product.delay / timedelta(minutes=1)
    return await runner.aadd_flow(
        scheduled.FLOWS[name],
        name=name,
        schedules=[schedule],
        paused=pause.deployment,
        tags=[] if is_served else [_NOT_SERVED],
        description=f"{product.title}, started {minutes:.0f} minutes after its nominal time.",
    )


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

    for run in await runs(state={"type": {"any_": UNDER_WAY}}):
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


async def _refuse_wrong_backfills(client: PrefectClient, backfills: UUID) -> None:
    """A backfill may wait hours for its turn, but a mistake in its form should show at once."""
    waiting = {"deployment_id": {"any_": [backfills]}, "state": {"type": {"any_": ["SCHEDULED"]}}}
    while True:
        await asyncio.sleep(_CHECK_SECONDS)
        with suppress(httpx.HTTPError):  # the server is restarting
            due = waiting | {"expected_start_time": {"before_": now()}}
            for run in await client.read_flow_runs(
                flow_run_filter=FlowRunFilter.model_validate(due)
            ):
                try:
                    checked_form(**run.parameters)
                except BcdgError as error:
                    refused: State = Failed(name="Refused", message=str(error))
                    await client.set_flow_run_state(run.id, refused, force=True)
                except (TypeError, KeyError):  # Prefect refuses these parameters itself
                    continue


def _newest_is_missing(product: Product, settings: Settings) -> bool:
    time = product.latest(now())
    indexes = (RunIndex(settings.out, product, grid) for grid in served_grids(settings))
    return not all(index.published(time) for index in indexes)


async def _run_until_one_stops(*runners: Runner) -> None:
    """Only one runner gets SIGTERM, since each replaces the handler of the one before."""
    running = [asyncio.create_task(runner.start()) for runner in runners]
    await asyncio.wait(running, return_when=asyncio.FIRST_COMPLETED)
    for runner in runners:
        if runner.started:
            await runner.astop()
    await asyncio.gather(*running)


if __name__ == "__main__":
    asyncio.run(serve(load_settings()))

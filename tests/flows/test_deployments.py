import asyncio
from datetime import UTC, datetime
from unittest.mock import AsyncMock

import pytest
from prefect import get_client
from prefect.client.schemas.filters import FlowRunFilter
from prefect.exceptions import ObjectNotFound
from prefect.states import Running, Scheduled

from flows import deployments
from tests.operations import HOUR, webhook


@pytest.fixture
def register(prefect_api, office, monkeypatch):
    """All that `bcdg serve` does on starting, short of running the runs."""
    monkeypatch.setattr(deployments, "_run_until_one_stops", AsyncMock())
    return lambda **serve: asyncio.run(deployments.serve(office.settings(serve=serve)))


def test_a_restart_closes_dead_runs_drops_missed_ones_and_replaces_the_schedule(
    register, monkeypatch
):
    register(products=[])
    with get_client(sync_client=True) as client:
        hourly = client.read_deployment_by_name("hourly/hourly").id
        late = Scheduled(scheduled_time=datetime.now(UTC) - 3 * HOUR)
        dead = client.create_flow_run_from_deployment(hourly, state=Running())
        missed = client.create_flow_run_from_deployment(hourly, state=late, tags=["auto-scheduled"])
        asked_for = client.create_flow_run_from_deployment(hourly, state=late)

        with webhook() as (url, messages):
            monkeypatch.setenv("BCDG_SERVE__WEBHOOK_URL", url)
            register(products=[], delay_minutes={"hourly": 7})
        assert ("hourly", ["bcdg serve died."]) in [(m["product"], m["problems"]) for m in messages]
        assert client.read_flow_run(dead.id).state.is_crashed()
        assert client.read_flow_run(asked_for.id).state.is_scheduled()
        with pytest.raises(ObjectNotFound):
            client.read_flow_run(missed.id)
        [only] = client.read_deployment(hourly).schedules
        assert only.schedule.anchor_date.minute == 7


@pytest.mark.parametrize(("name", "slug"), [("mos", None), ("mos", "mine"), ("backfill", None)])
def test_a_schedule_from_the_ui_outlives_restarts(register, name, slug):
    register(products=[])
    with get_client(sync_client=True) as client:

        def schedules():
            found = client.read_deployment_by_name(f"{name}/{name}").schedules
            return {getattr(each.schedule, "cron", "bcdg's"): each for each in found}

        deployment, before = client.read_deployment_by_name(f"{name}/{name}").id, schedules()
        added = {"schedule": {"cron": "5 3 1 1 *"}, "slug": slug, "parameters": {"overwrite": True}}
        client.request("POST", f"/deployments/{deployment}/schedules", json=[added])
        for _ in range(2):
            register(products=[])
        after = schedules()
        assert after.keys() == {*before, "5 3 1 1 *"}
        assert (after["5 3 1 1 *"].active, after["5 3 1 1 *"].parameters) == (
            True,
            {"overwrite": True},
        )
        client.delete_deployment_schedule(deployment, after["5 3 1 1 *"].id)


def test_a_dead_rerun_is_told_of_by_its_own_hour_and_mutes_no_other_crash(register, monkeypatch):
    register(products=[])
    with get_client(sync_client=True) as client, webhook() as (url, messages):
        monkeypatch.setenv("BCDG_SERVE__WEBHOOK_URL", url)
        lamp = client.read_deployment_by_name("lamp/lamp").id
        for form in {"time": "2024-01-15 06:00"}, {}:
            client.create_flow_run_from_deployment(lamp, state=Running(), parameters=form)
            register(products=[])
    assert [message["time"].startswith("2024-01-15T06") for message in messages] == [True, False]


@pytest.mark.parametrize("switch", ["deployment", "schedule"])
def test_a_pause_outlives_restarts_and_starts_no_run(register, switch):
    with get_client(sync_client=True) as client:

        def lamp():
            return client.read_deployment_by_name("lamp/lamp")

        def runs_at_start():
            own = FlowRunFilter(deployment_id={"any_": [lamp().id]})
            return sum(not run.auto_scheduled for run in client.read_flow_runs(flow_run_filter=own))

        def turn(on):
            if switch == "schedule":
                client.update_deployment_schedule(lamp().id, lamp().schedules[0].id, active=on)
            else:
                (client.resume_deployment if on else client.pause_deployment)(lamp().id)

        def is_on():
            return lamp().schedules[0].active and not lamp().paused

        register(products=[])
        register(products=["lamp"])  # bcdg's own switching off is no pause
        assert is_on()
        turn(on=False)
        before = runs_at_start()
        for _ in range(2):
            register(products=["lamp"])
        assert (is_on(), runs_at_start()) == (False, before)
        turn(on=True)
        register(products=["lamp"])
        assert (is_on(), runs_at_start()) == (True, before + 1)
        register(products=[])

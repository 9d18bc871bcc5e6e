"""Flows with a server, without one, and with one that is in trouble."""

import os
import subprocess
import sys

import httpx
import pytest
from prefect import Flow
from prefect.client.orchestration import SyncPrefectClient
from prefect.flows import load_flow_from_entrypoint

from flows.backfill import backfill
from tasks import steps
from tests.operations import SIX


def python(code, folder, **variables):
    own = ("PREFECT_", "BCDG_", "DO_NOT_TRACK")
    environment = {name: value for name, value in os.environ.items() if not name.startswith(own)}
    command = [sys.executable, "-c", code]
    return subprocess.check_output(command, cwd=folder, env=environment | variables, text=True)


def test_without_a_server_a_flow_imports_no_prefect_and_changes_no_variable(office):
    code = (
        "import os, sys; from flows.backfill import backfill;"
        f"made = backfill('hourly', '{SIX}', '{SIX}');"
        "print(made[0].status, 'prefect' in sys.modules, 'PREFECT_HOME' in os.environ)"
    )
    office.observe_hours(SIX)
    assert python(code, office.root, **office.variables()) == "done False False\n"


def test_the_deployed_flows_are_found_beside_a_users_own_tasks_and_flows(tmp_path):
    (tmp_path / "flows").mkdir()
    for file in ("tasks.py", "flows/__init__.py"):
        (tmp_path / file).write_text("raise SystemExit('this is not bcdg')")
    code = "from bcdg_cli.deployed import backfill, lamp; print(backfill.name, lamp.name)"
    own = {"PREFECT_HOME": str(tmp_path), "DO_NOT_TRACK": "1"}
    assert python(code, tmp_path, **own) == "backfill lamp\n"


def test_a_user_can_deploy_a_products_flow():
    flow = load_flow_from_entrypoint("flows.lamp.lamp")
    assert isinstance(flow, Flow)
    assert "cycle" in flow.parameters.properties


@pytest.mark.parametrize("failing", ["create_flow_run", "set_flow_run_state", "create_artifact"])
@pytest.mark.parametrize("after_the_work", [False, True])
def test_a_server_that_answers_503_does_not_fail_the_work(
    office, prefect_api, monkeypatch, failing, after_the_work
):
    request, reads = httpx.Request("POST", prefect_api), []
    answer, read_input = getattr(SyncPrefectClient, failing), steps.read_input

    def unavailable(*args, **kwargs):
        if after_the_work and not office.published(SIX):
            return answer(*args, **kwargs)
        return httpx.Response(503, request=request).raise_for_status()

    monkeypatch.setattr(SyncPrefectClient, failing, unavailable)
    monkeypatch.setattr(steps, "read_input", lambda *args: reads.append(1) or read_input(*args))
    office.observe_hours(SIX)

    (outcome,) = backfill("hourly", SIX, SIX, settings=office.settings())
    assert (outcome.status, len(reads)) == ("done", 1)

"""What bcdg relies on inside Prefect, and what it does without Prefect's server."""

import inspect
import json
import os
import pkgutil
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import httpx
import prefect
import pytest
from prefect.client.orchestration import SyncPrefectClient

from flows.backfill import backfill
from tasks import steps
from tasks.runtime import internals
from tests.operations import SIX

ROOT = Path(__file__).parents[2]
MOVED = f"Prefect {prefect.__version__} has moved what tasks/runtime/internals.py relies on"


@pytest.mark.parametrize(
    ("module", "name"),
    [
        ("prefect.main", "flow"),
        ("prefect.context", "refresh_global_settings_context"),
        ("prefect.context", "serialize_context"),
        ("prefect.context", "hydrated_context"),
        ("prefect.events.worker", "EventsWorker.wait_until_empty"),
        ("prefect.events.worker", "EventsWorker.drain_all"),
        ("prefect.logging.handlers", "APILogWorker.drain_all"),
        ("prefect.server.api.server", "create_app"),
        ("prefect.cli", "app"),
    ],
)
def test_prefect_still_has_the_internals(module, name):
    try:
        found = pkgutil.resolve_name(f"{module}:{name}")
    except (ImportError, AttributeError) as error:
        pytest.fail(f"{MOVED}: {error}")
    assert callable(found), MOVED


def test_the_servers_routers_can_still_be_put_in_order():
    from prefect.server.api.server import API_ROUTERS

    assert set(internals._ASKED_BY_RUNS) < {router.prefix for router in API_ROUTERS}, MOVED


def test_a_detached_context_still_gives_each_subflow_a_key_of_its_own():
    from prefect._internal.engine import dynamic_key_for_task_run

    keys = {dynamic_key_for_task_run(SimpleNamespace(detached=True), None) for _ in range(2)}
    assert len(keys) == 2, MOVED


def test_prefects_server_still_begins_its_transactions_as_expected():
    from prefect.server.api.server import create_app
    from prefect.server.database import configurations

    assert {"ephemeral", "final"} <= inspect.signature(create_app).parameters.keys(), MOVED
    source = inspect.getsource(configurations)
    assert 'f"BEGIN {mode}"' in source and '"DEFERRED"' in source, MOVED


def test_no_other_module_reaches_into_prefect():
    private = ("prefect.events.worker", "prefect.logging.handlers", "prefect.server", "prefect._")
    sources = [p for name in ("bcdg_cli", "flows", "tasks") for p in (ROOT / name).rglob("*.py")]
    reaching = [path for path in sources if any(name in path.read_text() for name in private)]
    assert reaching == [Path(internals.__file__)]


def python(code, folder, **variables):
    own = ("PREFECT_", "BCDG_", "DO_NOT_TRACK")
    environment = {name: value for name, value in os.environ.items() if not name.startswith(own)}
    command = [sys.executable, "-c", code]
    return subprocess.check_output(command, cwd=folder, env=environment | variables, text=True)


def test_importing_flows_changes_nothing_even_beside_a_users_own_tasks_and_flows(tmp_path):
    home, work = tmp_path / "home", tmp_path / "work"
    home.mkdir()
    (work / "flows").mkdir(parents=True)
    for file in ("tasks.py", "flows/__init__.py"):
        (work / file).write_text("raise SystemExit('this is not bcdg')")
    code = (
        "import json, os; before = dict(os.environ); import bcdg_cli.deployed, prefect.settings;"
        "settings = prefect.settings.get_current_settings();"
        "print(json.dumps([sorted(dict(os.environ.items() ^ before.items())),"
        "settings.server.analytics_enabled]))"
    )

    assert json.loads(python(code, work, HOME=str(home))) == [[], False]
    assert list(home.iterdir()) == []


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

"""deploy/prefect.yaml as an operator uses it: a password, PostgreSQL, a work pool and a worker."""

import subprocess
import sys
from pathlib import Path

import pytest

from flows.backfill import backfill
from tasks.orchestration import unrecorded
from tests.office import Office
from tests.operations import SIX, eventually, free_port, hours
from tests.servers import Api, postgresql, prefect_environment, running

pytestmark = pytest.mark.slow

DEPLOY = Path(__file__).parents[2] / "deploy"
TIMES = hours(SIX, 2)


@pytest.fixture(scope="module")
def pool(tmp_path_factory):
    office = Office(tmp_path_factory.mktemp("pool")).observe_hours(*TIMES)
    port = free_port()
    api = Api(port, auth=("operator", "secret"))
    env = prefect_environment(office, PREFECT_API_URL=f"{api.origin}/api")
    with postgresql() as database:
        server_env = env | {
            "PREFECT_SERVER_API_AUTH_STRING": "operator:secret",
            "PREFECT_SERVER_DATABASE_CONNECTION_URL": database,
            "PREFECT_SERVER_UI_ENABLED": "false",
        }
        with running(["prefect", "server", "start", "--port", str(port)], server_env):
            eventually(lambda: api("health"))
            yield office, api, env


def test_a_worker_on_postgresql_writes_the_same_bytes(pool, tmp_path):
    office, api, env = pool
    env = env | {"PREFECT_API_AUTH_STRING": "operator:secret"}
    for command in (
        "work-pool create bcdg --type process --base-job-template work-pool.json",
        "--no-prompt deploy --all --prefect-file prefect.yaml",
    ):
        prefect = [sys.executable, "-m", "prefect", *command.split()]
        subprocess.run(prefect, env=env, cwd=DEPLOY, check=True)

    elsewhere = {"env": {"BCDG_OUT": str(tmp_path / "elsewhere")}}
    path = f"deployments/{api.deployment('backfill/backfill')['id']}/create_flow_run"
    form = {"product": "hourly", "start": "2024-01-15 06:00", "end": "2024-01-15 07:00"}
    assert api(path, {"parameters": form, "job_variables": elsewhere}) is None

    run = api.backfill(*TIMES)
    with running(["prefect", "worker", "start", "-p", "bcdg", "-q", "backfill"], env):
        local = Office(tmp_path).observe_hours(*TIMES)
        with unrecorded():
            backfill("hourly", *TIMES, settings=local.settings())
        assert api.ended(run)["message"] == "2 done, 0 skipped, 0 failed"
    assert [office.grib(time) for time in TIMES] == [local.grib(time) for time in TIMES]
    assert not list(office.root.rglob("prefect.db"))  # so the server did use PostgreSQL


def test_serve_names_the_password_that_the_server_wants(pool):
    _, _, env = pool
    result = subprocess.run(
        [sys.executable, "-m", "bcdg_cli", "serve"], env=env, capture_output=True, text=True
    )
    assert result.returncode == 1
    assert result.stderr.endswith("wants its user:password in PREFECT_API_AUTH_STRING\n")

"""Real processes for the tests: Prefect's API as a client sees it, and PostgreSQL."""

import os
import shutil
import signal
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path
from unittest import mock

import httpx
import psutil
import pytest

from tasks.environment import set_defaults
from tests.operations import eventually, free_port

QUICK = {
    "PREFECT_RUNNER_POLL_FREQUENCY": "1",
    "PREFECT_WORKER_QUERY_SECONDS": "1",
    "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "false",
}


def environment(office, **variables):
    """The office's settings and a home of its own, away from the test harness's server."""
    foreign = {k: v for k, v in os.environ.items() if not k.startswith("PREFECT_")}
    own = office.variables() | {"BCDG_HOME": str(office.root / "home")}
    return foreign | QUICK | own | variables


def prefect_environment(office, **variables):
    """For Prefect's own commands, which do not set bcdg's defaults themselves."""
    with mock.patch.dict(os.environ, environment(office, **variables), clear=True):
        set_defaults()
        return dict(os.environ)


@contextmanager
def running(module, env):
    """`python -m ...` for the length of a block, after which it and its children are killed."""
    # A test run in the background ignores Ctrl-C, and a child would inherit that.
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    process = psutil.Popen([sys.executable, "-m", *module], env=env, stdin=subprocess.DEVNULL)
    signal.signal(signal.SIGINT, handler)
    try:
        yield process
    finally:
        if process.poll() is None:
            for each in [process, *process.children(recursive=True)]:
                if is_alive(each):
                    each.kill()
        process.wait()


def is_alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


class Api:
    """Every call gives None while the server is down or does not know the thing."""

    def __init__(self, port, auth=None):
        self.origin, self.auth = f"http://127.0.0.1:{port}", auth

    def __call__(self, path, body=None):
        url, method = f"{self.origin}/api/{path}", "GET" if body is None else "POST"
        plain = {"trust_env": False, "verify": False}  # loading certificates would outlast the call
        try:
            reply = httpx.request(method, url, json=body, auth=self.auth, timeout=120, **plain)
        except httpx.TransportError:
            return None
        return reply.json() if reply.is_success else None

    def deployment(self, name):
        return eventually(lambda: self(f"deployments/name/{name}"))

    def backfill(self, start, end, **more):
        parameters = {"product": "hourly", "start": start.isoformat(), "end": end.isoformat()}
        path = f"deployments/{self.deployment('backfill/backfill')['id']}/create_flow_run"
        return self(path, {"parameters": parameters | more})

    def runs(self, name):
        return self("flow_runs/filter", {"flow_runs": {"name": {"any_": [name]}}})

    def ended(self, run):
        """The run's final state, once it has one."""

        def final_state():
            state = (self(f"flow_runs/{run['id']}") or {}).get("state") or {}
            return state.get("type") in ("COMPLETED", "FAILED", "CRASHED", "CANCELLED") and state

        return eventually(final_state)


@contextmanager
def postgresql():
    """A throw-away cluster on loopback, as the URL that Prefect wants."""
    debian = sorted(map(str, Path("/usr/lib/postgresql").glob("*/bin")), reverse=True)
    initdb = shutil.which("initdb", path=os.pathsep.join([os.environ["PATH"], *debian]))
    if initdb is None:
        pytest.skip("PostgreSQL's initdb is not installed")
    user = "nobody" if hasattr(os, "geteuid") and os.geteuid() == 0 else None  # it refuses root
    port = free_port()

    # Not under pytest's own folder, which no other user may enter.
    with tempfile.TemporaryDirectory() as folder:

        def run(program, *arguments):
            command = [Path(initdb).with_name(program), "--pgdata", folder, *arguments]
            subprocess.run(command, check=True, user=user, cwd=folder, stdout=subprocess.DEVNULL)

        if user:
            shutil.chown(folder, user)
        run("initdb", "--no-sync", "--auth=trust", "--username=prefect", "--encoding=UTF8")
        options = f"-h 127.0.0.1 -p {port} -c fsync=off -c unix_socket_directories="
        run("pg_ctl", "start", "--wait", "--log", f"{folder}/log", "-o", options)
        try:
            yield f"postgresql+asyncpg://prefect@127.0.0.1:{port}/postgres"
        finally:
            run("pg_ctl", "stop", "--mode=immediate")

"""What `bcdg serve` and `bcdg backfill` refuse before they start anything."""

import os
import socket
import subprocess
import sys

import pytest

from bcdg_cli.child import Child
from bcdg_cli.commands.serve import serve
from bcdg_cli.options import ForecastOptions
from bcdg_core.base.errors import BcdgError
from tests.operations import free_port
from tests.servers import environment


@pytest.fixture
def office(office, monkeypatch):
    monkeypatch.setattr(os, "environ", environment(office))
    monkeypatch.setattr(Child, "start", lambda child: pytest.fail(f"{child.name} was started"))
    return office


@pytest.mark.parametrize("password", ["", "admin", "admin:"])
def test_listening_beyond_loopback_needs_a_password(office, password):
    os.environ["PREFECT_SERVER_API_AUTH_STRING"] = password
    with pytest.raises(BcdgError, match="set PREFECT_SERVER_API_AUTH_STRING=user:password"):
        serve(host="0.0.0.0")


def test_a_port_in_use_is_named(office):
    port = free_port()
    with socket.create_server(("127.0.0.1", port)), pytest.raises(BcdgError, match=f"port {port}"):
        serve(port=port)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [({"grid": "guam"}, "bcdg grid build --area guam"), ({"elements": "tmep"}, "tmep")],
)
def test_settings_that_would_fail_every_run_fail_the_start(office, flags, cause):
    with pytest.raises(BcdgError, match=cause):
        serve(options=ForecastOptions(**flags))


def test_a_reversed_range_is_refused_before_prefect_is_even_imported(tmp_path):
    flags = ["--product", "mos", "--start", "2024-01-16", "--end", "2024-01-15"]
    command = [sys.executable, "-X", "importtime", "-m", "bcdg_cli", "backfill", *flags]
    result = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)
    *imports, message = result.stderr.splitlines()
    assert result.returncode == 1
    assert message == "bcdg: the start, 2024-01-16T00:00Z, is after the end, 2024-01-15T00:00Z"
    assert not [line for line in imports if line.endswith(" prefect")]

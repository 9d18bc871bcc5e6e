"""Behind `bcdg serve`: starting or checking Prefect's server, and keeping children alive."""

import ipaddress
import os
import signal
import socket
import sys
import time
from collections.abc import Callable
from contextlib import ExitStack
from types import FrameType

import httpx

from bcdg_cli.child import Child
from bcdg_core.base.errors import BcdgError, InputError
from bcdg_core.base.settings.serve import ServeSettings

_SERVER_PASSWORD = "PREFECT_SERVER_API_AUTH_STRING"
_CLIENT_PASSWORD = "PREFECT_API_AUTH_STRING"
_STOP_SIGNALS = ("SIGINT", "SIGTERM", "SIGHUP")
_POLL_SECONDS = 0.2
_RESTART_PAUSE_SECONDS = 10


def own_server(serve: ServeSettings) -> Child:
    """The server process, not yet started. Raises if it must not or cannot listen."""
    _check_password(serve.host)
    _check_port(serve.host, serve.port)
    defaults = {
        # By default Prefect keeps every run for ever.
        "PREFECT_SERVER_SERVICES_DB_VACUUM_ENABLED": "events,flow_runs",
        "PREFECT_SERVER_SERVICES_DB_VACUUM_RETENTION_PERIOD": f"{serve.history_days * 86400:.0f}",
        # The UI calls the API at whatever address it was loaded from, and no other site may.
        "PREFECT_SERVER_UI_API_URL": "/api",
        "PREFECT_SERVER_API_CORS_ALLOWED_ORIGINS": _origin(serve),
    }
    address = ["--host", serve.host, "--port", str(serve.port)]
    command = ["bcdg_cli.sqlite_server", "server", "start", *address]
    return Child("Prefect's server", command, defaults | dict(os.environ), quiet=True)


def client_environment(serve: ServeSettings) -> dict[str, str]:
    """What a client needs in order to reach our own server."""
    # Without /v2, the links in the log would open Prefect's older UI.
    variables = {
        "PREFECT_API_URL": f"{_origin(serve)}/api",
        "PREFECT_UI_URL": f"{_origin(serve)}/v2",
    }
    if password := os.environ.get(_SERVER_PASSWORD):
        variables[_CLIENT_PASSWORD] = password
    return variables


def is_up(api_url: str) -> bool:
    try:
        return httpx.get(f"{api_url}/health", trust_env=False).is_success
    except httpx.HTTPError:
        return False


def check_reachable(api_url: str) -> None:
    """Raise unless the server that PREFECT_API_URL names answers and lets us in."""
    from prefect.client.orchestration import get_client

    try:
        with get_client(sync_client=True) as client:
            client.read_deployments(limit=1)
    except httpx.HTTPStatusError as error:
        if error.response.status_code == httpx.codes.UNAUTHORIZED:
            raise BcdgError(f"{api_url} wants its user:password in {_CLIENT_PASSWORD}") from None
        raise BcdgError(f"PREFECT_API_URL={api_url} is not a Prefect API") from None
    except (httpx.HTTPError, httpx.InvalidURL, RuntimeError):
        raise BcdgError(f"no Prefect server answers at PREFECT_API_URL={api_url}") from None


def _origin(serve: ServeSettings) -> str:
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(serve.host, serve.host)
    return f"http://[{host}]:{serve.port}" if ":" in host else f"http://{host}:{serve.port}"


def _check_password(host: str) -> None:
    try:
        loopback = ipaddress.ip_address(host).is_loopback
    except ValueError:
        loopback = host == "localhost"
    user, _, password = os.environ.get(_SERVER_PASSWORD, "").partition(":")
    if not loopback and not (user and password):
        raise InputError(
            f"listening on {host} would let others run anything here: "
            f"set {_SERVER_PASSWORD}=user:password"
        )


def _check_port(host: str, port: int) -> None:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        socket.create_server((host, port), family=family).close()
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else "unknown host"
        raise InputError(f"cannot listen on {host}, port {port}: {cause}") from None


class Supervisor(ExitStack):
    """On leaving the `with` block, the children are stopped: the last one started goes first."""

    def __init__(self) -> None:
        super().__init__()
        self.stopping = False
        self._children: list[Child] = []
        for number in (getattr(signal, name) for name in _STOP_SIGNALS if hasattr(signal, name)):
            if signal.getsignal(number) != signal.SIG_IGN:  # as under nohup
                self.callback(signal.signal, number, signal.signal(number, self._note_signal))

    def start(self, child: Child, ready: Callable[[], bool] = lambda: True) -> None:
        if self.stopping:
            return
        self.callback(child.stop)
        self._children.append(child)
        child.start()
        while not (self.stopping or ready()):
            if not child.running:
                raise BcdgError(f"{child.name} could not start; its message is above")
            time.sleep(_POLL_SECONDS)

    def watch(self) -> None:
        """Restart any child that dies, until a signal comes."""
        while not self.stopping:
            for child in self._children:
                if not child.running and time.monotonic() > child.started + _RESTART_PAUSE_SECONDS:
                    print(f"bcdg: {child.name} has stopped; starting it again", file=sys.stderr)
                    child.stop()
                    child.start()
            time.sleep(_POLL_SECONDS)

    def _note_signal(self, number: int, frame: FrameType | None) -> None:
        self.stopping = True

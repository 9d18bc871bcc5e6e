"""Prefect's temporary server, for a program that has no other.

Prefect can start one itself, but that one prints tracebacks as it stops, outlives a program that
is killed, and cannot start until Prefect is imported. This one logs to a file, and stops when the
program's end of a pipe closes, however that comes about.
"""

import os
import socket
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from time import sleep

from bcdg_core.errors import BcdgError

_LOG = "temporary-server.log"
_STOP_SECONDS = 10


@contextmanager
def temporary_server(home: Path) -> Iterator[tuple[str, Callable[[], None]]]:
    """Give the server's URL at once, and a function that waits until it answers."""
    try:
        process = _start(home)
    except OSError as error:
        raise BcdgError(f"{home}: {error.strerror}; set BCDG_HOME to a writable folder") from None
    _bypass_proxy()

    def next_line() -> str:
        if process.stdout and (line := process.stdout.readline().strip()):
            return line
        raise BcdgError(f"Prefect's temporary server did not start: see {home / _LOG}")

    def wait_until_ready() -> None:
        while next_line() != "ready":
            pass

    try:
        yield next_line(), wait_until_ready
    finally:
        # One that is still building its database must not be cut short. It stops after that.
        with suppress(subprocess.TimeoutExpired):
            process.communicate(timeout=_STOP_SECONDS)


def _start(home: Path) -> subprocess.Popen[str]:
    home.mkdir(parents=True, exist_ok=True)
    with (home / _LOG).open("w") as log:
        return subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=log,
            text=True,
            env=os.environ | {"PREFECT_HOME": str(home), "PYTHONPATH": os.pathsep.join(sys.path)},
            start_new_session=True,  # Ctrl-C must not stop it before the run has said goodbye
        )


def _bypass_proxy() -> None:
    """A proxy for downloads cannot reach this machine's loopback address."""
    hosts = os.environ.get("no_proxy") or os.environ.get("NO_PROXY", "")
    if hosts != "*":
        os.environ["no_proxy"] = f"{hosts},127.0.0.1".lstrip(",")


def _serve() -> None:
    listener = socket.create_server(("127.0.0.1", 0))
    print(f"http://127.0.0.1:{listener.getsockname()[1]}/api", flush=True)

    import uvicorn
    from filelock import FileLock
    from prefect.server.api.server import create_app

    app = create_app(ephemeral=True, final=True)
    server = uvicorn.Server(uvicorn.Config(app, log_level="error", timeout_graceful_shutdown=2))
    thread = threading.Thread(target=server.run, args=([listener],), daemon=True)
    # Two servers that build a new database at once would ruin it.
    with FileLock(Path(os.environ["PREFECT_HOME"]) / "start.lock"):
        thread.start()
        while thread.is_alive() and not server.started:
            sleep(0.02)
    if server.started:
        print("ready", flush=True)
        sys.stdin.read()
        server.should_exit = True
        thread.join(_STOP_SECONDS)
    os._exit(0)  # unloading Prefect takes a second, for which the program would wait


if __name__ == "__main__":
    _serve()

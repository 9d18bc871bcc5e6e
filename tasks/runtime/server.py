"""Prefect's temporary server, for a program that has no other.

Prefect can start one itself, but that one prints tracebacks as it stops, outlives a program that
is killed, and cannot start until Prefect is imported. Run with arguments, this module is the
`prefect` command, through which `bcdg serve` starts the lasting server.
"""

import gc
import os
import socket
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from subprocess import PIPE

from bcdg_core.base.errors import BcdgError
from tasks.runtime import internals
from tasks.runtime.child import Child

_NAME = "Prefect's temporary server"
# bcdg uses no blocks, and looking for them imports every Prefect plug-in that is installed.
_WITHOUT_BLOCKS = {
    "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "false",
    "PREFECT_SERVER_MEMOIZE_BLOCK_AUTO_REGISTRATION": "false",
}
started_urls: set[str] = set()  # by this process


@contextmanager
def temporary_server(home: Path) -> Iterator[tuple[str, Callable[[], None]]]:
    """Give the server's URL at once, and a function that waits until it answers."""
    log = home / "temporary-server.log"
    server = _start(home, log)

    def next_line() -> str:
        if line := server.read_line():
            return line.strip()
        raise BcdgError(f"{_NAME} did not start: see {log}")

    def wait_until_ready() -> None:
        while next_line() != "ready":
            pass

    try:
        started_urls.add(url := next_line())
        yield url, wait_until_ready
    finally:
        server.stop()


def _start(home: Path, log: Path) -> Child:
    environment = os.environ | _WITHOUT_BLOCKS | {"PREFECT_HOME": str(home)}
    try:
        home.mkdir(parents=True, exist_ok=True)
        with log.open("w") as file:
            server = Child(_NAME, [__name__], environment, stdout=PIPE, stderr=file)
            server.start()
    except OSError as error:
        raise BcdgError(f"{home}: {error.strerror}; set BCDG_HOME to a writable folder") from None
    return server


def _serve() -> None:
    listener = socket.create_server(("127.0.0.1", 0))
    print(f"http://127.0.0.1:{listener.getsockname()[1]}/api", flush=True)

    import uvicorn
    from filelock import FileLock

    class Server(uvicorn.Server):
        async def startup(self, sockets: list[socket.socket] | None = None) -> None:
            # Two servers that build a new database at once would ruin it.
            with FileLock(Path(os.environ["PREFECT_HOME"]) / "start.lock"):
                await super().startup(sockets)
            with suppress(BrokenPipeError):  # the program was killed meanwhile
                print("ready", flush=True)

    app = internals.temporary_app()
    Server(uvicorn.Config(app, log_level="error", timeout_graceful_shutdown=2)).run([listener])


if __name__ == "__main__":
    gc.set_threshold(100_000)  # or it spends seconds on the objects of its own start
    internals.make_writers_wait()
    if sys.argv[1:]:
        internals.prefect_command()
    else:
        _serve()

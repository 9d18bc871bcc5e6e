"""A child process that stops with its parent, and takes along everything that it has started.

The parent holds one end of a pipe, and the child stops when that closes. So even a parent that is
killed leaves no orphan.
"""

import gc
import os
import runpy
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Mapping
from contextlib import suppress

_GRACE_SECONDS = 30


class Child:
    def __init__(
        self, name: str, module: list[str], environment: Mapping[str, str], *, quiet: bool = False
    ) -> None:
        """`module` is what would follow `python -m`. It finds the same modules as this Python."""
        self.name, self._quiet = name, quiet
        # -P: a folder called flows or tasks in the working directory is not ours.
        self._command = [sys.executable, "-P", "-m", __name__, *module]
        self._environment = {**environment, "PYTHONPATH": os.pathsep.join(sys.path)}
        self._process: subprocess.Popen[bytes] | None = None

    @property
    def running(self) -> bool:
        return self._process is not None and self._process.poll() is None

    def start(self) -> None:
        self.started = time.monotonic()
        # In a process group of its own, Ctrl-C does not reach it: we choose the order of stopping.
        self._process = subprocess.Popen(
            self._command,
            env=self._environment,
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL if self._quiet else None,
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )

    def stop(self) -> None:
        """Ask it to stop, wait a while, then kill whatever is left of its process group."""
        process, self._process = self._process, None
        if process is None:
            return
        with suppress(subprocess.TimeoutExpired):
            process.communicate(timeout=_GRACE_SECONDS)  # closes the pipe
        if hasattr(os, "killpg"):
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(process.pid, signal.SIGKILL)
        process.kill()
        process.wait()


def _stop_at_end_of_input() -> None:
    os.read(sys.stdin.fileno(), 1)
    if os.name == "nt":
        signal.raise_signal(signal.SIGTERM)
    else:
        # Unlike raise_signal, this also wakes the main thread.
        os.kill(os.getpid(), signal.SIGTERM)


if __name__ == "__main__":
    threading.Thread(target=_stop_at_end_of_input, daemon=True).start()
    gc.set_threshold(100_000)  # or it spends seconds on the objects of its own start
    del sys.argv[0]
    runpy.run_module(sys.argv[0], run_name="__main__", alter_sys=True)

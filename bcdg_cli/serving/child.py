"""A child process that can be stopped together with everything it has started."""

import os
import signal
import subprocess
import sys
from contextlib import suppress

_GRACE_SECONDS = 30


class Child:
    def __init__(
        self, name: str, module: list[str], environment: dict[str, str], *, quiet: bool = False
    ) -> None:
        """`module` is what would follow `python -m`. A quiet child shows only its errors."""
        self.name = name
        # -P: a folder called flows or tasks in the working directory is not ours.
        self._command = [sys.executable, "-P", "-m", "bcdg_cli.serving.tether", *module]
        self._environment = environment
        self._output = subprocess.DEVNULL if quiet else None
        self._process: subprocess.Popen[bytes] | None = None

    @property
    def running(self) -> bool:
        return self._process is not None and self._process.poll() is None

    def start(self) -> None:
        # In a process group of its own, Ctrl-C does not reach it: we choose the order of stopping.
        self._process = subprocess.Popen(
            self._command,
            env=self._environment,
            stdin=subprocess.PIPE,
            stdout=self._output,
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )

    def stop(self) -> None:
        """Ask it to stop, wait a while, then kill whatever is left of its process group."""
        process, self._process = self._process, None
        if process is None:
            return
        with suppress(subprocess.TimeoutExpired):
            process.communicate(timeout=_GRACE_SECONDS)  # closes the tether
        if hasattr(os, "killpg"):
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(process.pid, signal.SIGKILL)
        process.kill()
        process.wait()

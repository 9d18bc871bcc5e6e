"""Keep children alive until told to stop."""

import signal
import sys
import time
from collections.abc import Callable
from contextlib import ExitStack
from types import FrameType

from bcdg_core.errors import BcdgError
from flows.child import Child

_STOP_SIGNALS = ("SIGINT", "SIGTERM", "SIGHUP")
_POLL_SECONDS = 0.2
_RESTART_PAUSE_SECONDS = 10


class Supervisor(ExitStack):
    """On leaving the `with` block, the children are stopped: the last one started goes first."""

    def __init__(self) -> None:
        super().__init__()
        self.stopping = False
        self._started_at: dict[Child, float] = {}
        for number in (getattr(signal, name) for name in _STOP_SIGNALS if hasattr(signal, name)):
            if signal.getsignal(number) != signal.SIG_IGN:  # as under nohup
                self.callback(signal.signal, number, signal.signal(number, self._note_signal))

    def start(self, child: Child, ready: Callable[[], bool] = lambda: True) -> None:
        if self.stopping:
            return
        self.callback(child.stop)
        self._launch(child)
        while not (self.stopping or ready()):
            if not child.running:
                raise BcdgError(f"{child.name} could not start; its message is above")
            time.sleep(_POLL_SECONDS)

    def watch(self) -> None:
        """Restart any child that dies, until a signal comes."""
        while not self.stopping:
            for child, started_at in self._started_at.items():
                if not child.running and time.monotonic() > started_at + _RESTART_PAUSE_SECONDS:
                    print(f"bcdg: {child.name} has stopped; starting it again", file=sys.stderr)
                    child.stop()
                    self._launch(child)
            time.sleep(_POLL_SECONDS)

    def _launch(self, child: Child) -> None:
        child.start()
        self._started_at[child] = time.monotonic()

    def _note_signal(self, number: int, frame: FrameType | None) -> None:
        self.stopping = True

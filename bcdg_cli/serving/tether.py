"""`python -m bcdg_cli.serving.tether MODULE ...` runs MODULE until standard input is closed.

The parent holds the other end of that pipe, so even a parent that is killed leaves no orphan.
"""

import os
import runpy
import signal
import sys
import threading


def _stop_at_end_of_input() -> None:
    os.read(sys.stdin.fileno(), 1)
    if os.name == "nt":
        signal.raise_signal(signal.SIGTERM)
    else:
        # Unlike raise_signal, this also wakes the main thread.
        os.kill(os.getpid(), signal.SIGTERM)


if __name__ == "__main__":
    threading.Thread(target=_stop_at_end_of_input, daemon=True).start()
    del sys.argv[0]
    runpy.run_module(sys.argv[0], run_name="__main__", alter_sys=True)

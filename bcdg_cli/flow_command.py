"""What every command that runs a flow needs: early checks, a Prefect server, and progress."""

import logging
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from importlib import import_module
from pathlib import Path
from time import monotonic
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from bcdg_core.base.settings import Settings

log = logging.getLogger("bcdg")


@contextmanager
def flow_command(settings: "Settings", *, show_steps: bool = False) -> Iterator[Callable[[], None]]:
    """The server starts at once, which takes seconds. The block makes its checks meanwhile.

    It imports flows only after it has called what this gives, since Prefect reads its settings as
    it is imported.
    """
    from bcdg_core.runs.checks import check_analysis, check_paths
    from tasks.runtime.environment import set_defaults
    from tasks.runtime.internals import send_what_is_queued
    from tasks.runtime.server import temporary_server

    check_paths(settings)
    set_defaults()
    with ExitStack() as stack:
        stack.enter_context(_progress(show_steps))
        wait_for_server: Callable[[], None] = _check_server
        # A program that has imported Prefect already has made its own choices.
        if "prefect" not in sys.modules:
            os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "CRITICAL")
            if not os.environ.get("PREFECT_API_URL"):
                log.info("Starting Prefect's temporary server")
                home = Path(os.environ["PREFECT_HOME"]).expanduser()
                url, wait_for_server = stack.enter_context(temporary_server(home))
                os.environ["PREFECT_API_URL"] = url

        def start_prefect() -> None:
            check_analysis(settings)
            import_module("flows.frame")
            import_module("bcdg_core.runs.analyses").warm_up(settings)
            wait_for_server()
            stack.callback(send_what_is_queued)

        yield start_prefect


def _check_server() -> None:
    from bcdg_cli.serving import check_reachable

    if url := os.environ.get("PREFECT_API_URL"):
        check_reachable(url)


@contextmanager
def _progress(show_steps: bool) -> Iterator[None]:
    """Show bcdg's log on standard error, each line after the seconds since the start."""
    started = monotonic()

    class Progress(logging.Formatter):
        def format(self, record: logging.LogRecord) -> str:
            return f"{monotonic() - started:6.1f} s  {record.getMessage()}"

    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(Progress())
    handler.addFilter(lambda record: show_steps or record.name != "bcdg.run")
    log.addHandler(handler)
    try:
        yield
    finally:
        log.removeHandler(handler)

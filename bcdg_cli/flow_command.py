"""What every command that runs a flow needs: early checks, and progress."""

import logging
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from time import monotonic
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from bcdg_core.base.settings import Settings

log = logging.getLogger("bcdg")

_USUAL_URL = "http://127.0.0.1:4200/api"


@contextmanager
def flow_command(settings: "Settings", *, show_steps: bool = False) -> Iterator[None]:
    """Show bcdg's log on standard error, each line after the seconds since the start."""
    from bcdg_core.runs.checks import check_analysis, check_paths

    started = monotonic()

    class Progress(logging.Formatter):
        def format(self, record: logging.LogRecord) -> str:
            return f"{monotonic() - started:6.1f} s  {record.getMessage()}"

    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(Progress())
    handler.addFilter(lambda record: show_steps or record.name != "bcdg.run")
    check_paths(settings)
    check_analysis(settings)
    log.setLevel(logging.INFO)
    log.addHandler(handler)
    try:
        _meet_server()
        yield
    finally:
        log.removeHandler(handler)


def _meet_server() -> None:
    from tasks.environment import set_defaults

    if url := os.environ.get("PREFECT_API_URL"):
        from bcdg_cli.serving import check_reachable

        os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "CRITICAL")
        set_defaults()
        check_reachable(url)
    else:
        log.info("To see runs in the UI of `bcdg serve`, set PREFECT_API_URL=%s", _USUAL_URL)

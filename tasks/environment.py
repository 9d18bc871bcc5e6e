"""What a process that runs flows needs: Prefect's settings, and its log."""

import logging
import os
from contextlib import suppress
from pathlib import Path

from bcdg_core.base.errors import BcdgError
from bcdg_core.base.files import home


def set_defaults() -> None:
    """Keep Prefect from phoning home, and its database in bcdg's. The user's own variables win."""
    defaults = {
        "DO_NOT_TRACK": "1",
        "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
        "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
        "PREFECT_TELEMETRY_ENABLE_RESOURCE_METRICS": "false",
        "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
        "PREFECT_HOME": str(home() / "prefect"),
        # The default is inside the installed package, which may be read-only.
        "PREFECT_SERVER_UI_STATIC_DIRECTORY": str(home() / "prefect" / "ui"),
        # By default, each change of a task's state is a transaction of its own.
        "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_BATCH_SIZE": "200",
        "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_FLUSH_INTERVAL": "1",
        "PREFECT_SERVER_SERVICES_EVENT_PERSISTER_BATCH_SIZE": "200",
        # One of the server's libraries would check every type as it loads, for half a second.
        "PY_KEY_VALUE_DISABLE_BEARTYPE": "true",
        # What bcdg logs appears with the flow run in the UI.
        "PREFECT_LOGGING_EXTRA_LOGGERS": "bcdg",
        "PREFECT_LOGGING_TO_API_WHEN_MISSING_FLOW": "ignore",
    }
    for name, value in defaults.items():
        os.environ.setdefault(name, value)
    with suppress(OSError):  # Prefect makes its home, but not the folders above it
        Path(os.environ["PREFECT_HOME"]).expanduser().mkdir(parents=True, exist_ok=True)
    if logging.getLogger("bcdg").level == logging.NOTSET:
        logging.getLogger("bcdg").setLevel(logging.INFO)
    for name in ("prefect.flow_runs", "prefect.task_runs"):
        logging.getLogger(name).addFilter(_without_needless_traceback)
    _bypass_proxy()


def _without_needless_traceback(record: logging.LogRecord) -> bool:
    """Prefect logs one with every failure. Where the fault is not bcdg's, the message says all."""
    if record.exc_info and isinstance(record.exc_info[1], BcdgError | OSError):
        record.exc_info = None
    return True


def _bypass_proxy() -> None:
    """A proxy for downloads cannot reach a Prefect server on this machine's loopback address."""
    exempt = os.environ.get("no_proxy") or os.environ.get("NO_PROXY", "")
    has_proxy = any(name.lower().endswith("_proxy") for name in os.environ)
    if has_proxy and exempt != "*":
        hosts = [*filter(None, exempt.split(",")), "127.0.0.1", "localhost"]
        os.environ["no_proxy"] = ",".join(dict.fromkeys(hosts))

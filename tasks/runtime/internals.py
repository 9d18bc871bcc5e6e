"""All that relies on how Prefect works inside. A test fails clearly if a new Prefect differs.

Prefect is imported only inside these functions, so that a command can start the server first.
"""

import os
import pickle
import sys
from contextlib import AbstractContextManager, nullcontext
from functools import cache
from pathlib import Path
from typing import Any

from tasks.runtime.environment import prefect_defaults, set_defaults

_ASKED_BY_RUNS = ("/admin", "/csrf-token", "/flows", "/flow_runs", "/logs", "/events", "/artifacts")

_imported_before_its_home = False


def import_prefect() -> None:
    """Import Prefect with bcdg's defaults, and leave the environment and the disk as they were.

    As it is imported, Prefect reads its settings, reports its use and makes its home folder.
    """
    global _imported_before_its_home
    if "prefect" in sys.modules:  # a program that has imported it has made its own choices
        return
    defaults = {name: value for name, value in prefect_defaults().items() if name not in os.environ}
    if "PREFECT_HOME" in defaults and not Path(defaults["PREFECT_HOME"]).exists():
        defaults["PREFECT_HOME"] = str(Path(__file__).parent)  # any folder that is there
        _imported_before_its_home = True
    os.environ.update(defaults)
    try:
        import prefect.main  # noqa: F401
    finally:
        for name in defaults:
            del os.environ[name]


@cache
def prepare_process() -> None:
    """What importing a flow must not do, and calling one does."""
    set_defaults()
    if _imported_before_its_home:
        from prefect.context import refresh_global_settings_context

        refresh_global_settings_context()


def new_subflows() -> AbstractContextManager[object]:
    """Make a subflow a new run even when its parent is retried.

    Prefect would reuse the first try's runs in their order, although they were for other times.
    """
    from prefect.context import FlowRunContext

    parent = FlowRunContext.get()
    return parent.model_copy(update={"detached": True}) if parent else nullcontext()


def exported_context() -> bytes:
    """The flow run and the settings, for `in_context` in another process."""
    import cloudpickle
    from prefect.context import serialize_context

    return cloudpickle.dumps(serialize_context())


def in_context(exported: bytes) -> AbstractContextManager[None]:
    from prefect.context import hydrated_context

    return hydrated_context(pickle.loads(exported))


def wait_for_events() -> None:
    from prefect.events.worker import EventsWorker

    EventsWorker.instance().wait_until_empty()


def send_what_is_queued() -> None:
    """Left to the end of the process, this would find the server gone, and complain."""
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    EventsWorker.drain_all(timeout=10)
    APILogWorker.drain_all(timeout=10)


def is_bookkeeping_fault(error: BaseException) -> bool:
    """Whether Prefect's client raised this about its server. Our own requests raise no such."""
    import httpx

    # The check of the server's version wraps the error.
    cause = error.__cause__ if type(error) is RuntimeError else error
    if isinstance(cause, httpx.HTTPStatusError):
        return cause.response.is_server_error
    return isinstance(cause, httpx.TransportError)


def temporary_app() -> Any:
    """Prefect's API, without the UI and the scheduler."""
    from prefect.server.api import server

    # FastAPI builds each router as it first tries a request on it, in all for over a second.
    api: Any = server
    api.API_ROUTERS = sorted(api.API_ROUTERS, key=lambda each: each.prefix not in _ASKED_BY_RUNS)
    return server.create_app(ephemeral=True, final=True)


def prefect_command() -> None:
    from prefect.cli import app

    app()


def make_writers_wait() -> None:
    """Have each of the server's transactions on SQLite take the write lock as it begins.

    One that reads first fails at once if another has written meanwhile, and during a run others
    write all the time. The server would then answer 503.
    """
    from sqlalchemy import Engine, event

    @event.listens_for(Engine, "before_cursor_execute", retval=True, named=True)
    def begin_immediately(statement: str, parameters: Any, **_: Any) -> tuple[str, Any]:
        return "BEGIN IMMEDIATE" if statement == "BEGIN DEFERRED" else statement, parameters

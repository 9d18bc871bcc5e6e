"""Flows that can be called from Python with no server running."""

import atexit
from contextlib import ExitStack
from functools import cache
from threading import Lock
from typing import Any

from prefect import Flow
from prefect.events.worker import EventsWorker
from prefect.settings import PREFECT_API_URL, get_current_settings, temporary_settings

from flows.temporary_server import temporary_server

_starting = Lock()


class StandaloneFlow(Flow):
    """Where no server is configured, it runs on a temporary one that lasts as long as Python."""

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        if get_current_settings().api.url:
            return super().__call__(*args, **kwargs)
        with _starting:
            url = _own_server()
        with temporary_settings({PREFECT_API_URL: url}):
            try:
                return super().__call__(*args, **kwargs)
            finally:
                EventsWorker.instance().wait_until_empty()  # or Prefect complains at exit


@cache
def _own_server() -> str:
    stack = ExitStack()
    atexit.register(stack.close)
    url, wait_until_ready = stack.enter_context(temporary_server(get_current_settings().home))
    wait_until_ready()
    return url

"""How bcdg's flows and tasks differ from plain ones: the work does not depend on the server."""

import atexit
import logging
import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from functools import cache, wraps
from pathlib import Path
from threading import Event, Lock
from typing import Any, ParamSpec, TypeVar

from prefect import Flow, Task
from prefect.cache_policies import NO_CACHE
from prefect.settings import PREFECT_API_URL, get_current_settings, temporary_settings

from bcdg_core.base.errors import BcdgError
from tasks.runtime import internals
from tasks.runtime.server import started_urls, temporary_server

P = ParamSpec("P")
R = TypeVar("R")

log = logging.getLogger("bcdg")

_is_recorded = ContextVar("is_recorded", default=True)
_results: ContextVar[list[Any]] = ContextVar("results")
_stop: ContextVar[Event | None] = ContextVar("stop", default=None)
_starting = Lock()


class Stopped(BaseException):
    """Like KeyboardInterrupt, which only the main thread gets, this is no failure of the run."""


@contextmanager
def stoppable() -> Iterator[Event]:
    """Once the event is set, runs that were begun in this block end at their next step."""
    token = _stop.set(stop := Event())
    try:
        yield stop
    finally:
        _stop.reset(token)


def stop_if_asked() -> None:
    if (stop := _stop.get()) and stop.is_set():
        raise Stopped


def is_recorded() -> bool:
    return _is_recorded.get()


def has_temporary_server() -> bool:
    """Whether the runs are recorded where no UI shows them, and no other program asks."""
    return get_current_settings().api.url in started_urls


@contextmanager
def unrecorded() -> Iterator[None]:
    """Within this block flows and steps are plain functions, and need no server."""
    token = _is_recorded.set(False)
    try:
        yield
    finally:
        _is_recorded.reset(token)


def record(entry: Callable[P, R], *args: P.args, **kwargs: P.kwargs) -> R | None:
    """Call one of Prefect's functions that only keep the books, such as making an artifact."""
    if not _is_recorded.get():
        return None
    try:
        return entry(*args, **kwargs)
    except Exception as error:
        _tolerate(error)
        return None


def _tolerate(error: Exception) -> None:
    if not internals.is_bookkeeping_fault(error):
        raise error
    log.warning("Prefect's server is in trouble, and the work goes on: %s", type(error).__name__)


class Step(Task[P, R]):
    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        stop_if_asked()
        if _is_recorded.get():
            try:
                return super().__call__(*args, **kwargs)
            except Exception as error:  # only outside a flow, and before the step has begun
                _tolerate(error)
        return self.fn(*args, **kwargs)


def step(**options: Any) -> Callable[[Callable[P, R]], Step[P, R]]:
    """Make a task. Its real inputs and outputs are files, so Prefect must not cache it."""
    return lambda work: Step(work, cache_policy=NO_CACHE, persist_result=False, **options)


class StandaloneFlow(Flow[P, R]):
    """Where no server is configured, it runs on a temporary one that lasts as long as Python."""

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        internals.prepare_process()
        results: list[Any] = []
        token = _results.set(results)
        try:
            if _is_recorded.get():
                try:
                    with _a_server(), internals.new_subflows():
                        return super().__call__(*args, **kwargs)
                except Exception as error:
                    _tolerate(error)
            if results:  # only its final state was lost
                return results[0]
            with unrecorded():
                return self.fn(*args, **kwargs)
        finally:
            _results.reset(token)


def standalone_flow(**options: Any) -> Callable[[Callable[P, R]], StandaloneFlow[P, R]]:
    def make(work: Callable[P, R]) -> StandaloneFlow[P, R]:
        @wraps(work)
        def keeping_result(*args: P.args, **kwargs: P.kwargs) -> R:
            result = work(*args, **kwargs)
            _keep(result)
            return result

        return StandaloneFlow(keeping_result, **options)

    return make


def _keep(result: object) -> None:
    _results.get([]).append(result)


@contextmanager
def _a_server() -> Iterator[None]:
    if get_current_settings().api.url:
        yield
        return
    with _starting:
        url = _own_server()
    with temporary_settings({PREFECT_API_URL: url}):
        try:
            yield
        finally:
            internals.wait_for_events()  # or Prefect complains at exit


@cache
def _own_server() -> str:
    stack = ExitStack()
    atexit.register(stack.close)
    home = Path(os.environ["PREFECT_HOME"]).expanduser()
    url, wait_until_ready = stack.enter_context(temporary_server(home))
    wait_until_ready()
    return url


@contextmanager
def dask_runner(cluster: int | str) -> Iterator[Any]:
    """Prefect's runner for a scheduler's address, or for a number of local processes."""
    try:
        from prefect_dask import DaskTaskRunner
    except ImportError:
        raise BcdgError('the setting run.dask needs Dask: pip install ".[dask]"') from None
    local = {
        "n_workers": cluster,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        "silence_logs": logging.ERROR,
    }
    where: dict[str, Any] = (
        {"address": cluster} if isinstance(cluster, str) else {"cluster_kwargs": local}
    )
    with DaskTaskRunner(**where) as runner:
        try:
            runner.client  # noqa: B018  (connects)
        except (OSError, ValueError) as error:
            raise BcdgError(f"setting run.dask: no Dask scheduler there: {error}") from None
        yield runner

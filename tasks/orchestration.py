"""Flows and tasks that are Prefect's where there is a server, and plain functions elsewhere.

Prefect takes over a second to import, so it is imported only once a server is known of.
"""

import logging
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from datetime import datetime
from functools import cached_property, partial, update_wrapper, wraps
from importlib import import_module
from threading import Event
from typing import Any, Generic, ParamSpec, TypeVar, cast

from bcdg_core.base.times import now, utc
from tasks.environment import set_defaults

P = ParamSpec("P")
R = TypeVar("R")

log = logging.getLogger("bcdg")

_is_unrecorded = ContextVar("is_unrecorded", default=False)
_results: ContextVar[list[Any]] = ContextVar("results")
_stop: ContextVar[Event | None] = ContextVar("stop", default=None)


def is_recorded() -> bool:
    """Whether there is a server: one that is named, or that of the flow which is calling."""
    if _is_unrecorded.get():
        return False
    if "prefect" not in sys.modules:
        return bool(os.environ.get("PREFECT_API_URL"))
    context = import_module("prefect.context")
    return bool(context.FlowRunContext.get() or context.get_settings_context().settings.api.url)


@contextmanager
def unrecorded() -> Iterator[None]:
    """Within this block flows and steps are plain functions, even if there is a server."""
    token = _is_unrecorded.set(True)
    try:
        yield
    finally:
        _is_unrecorded.reset(token)


class _Deferred(Generic[P, R]):
    """Passes for the Prefect object that `_build` makes when it is first needed."""

    def __init__(self, fn: Callable[P, R], options: dict[str, Any]) -> None:
        update_wrapper(cast(Any, self), fn)
        self.fn, self._options = fn, options

    def _build(self, prefect: Any) -> Any:
        raise NotImplementedError

    @cached_property
    def real(self) -> Any:
        set_defaults()
        return self._build(import_module("prefect"))

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self.real, name)


class Step(_Deferred[P, R]):
    def _build(self, prefect: Any) -> Any:
        # Its real inputs and outputs are files, so Prefect must not cache it.
        never = import_module("prefect.cache_policies").NO_CACHE
        return prefect.task(self.fn, cache_policy=never, persist_result=False, **self._options)

    def __call__(self, *args: P.args, **kwargs: P.kwargs) -> R:
        stop_if_asked()
        return (self.real if is_recorded() else self.fn)(*args, **kwargs)


class Pipeline(_Deferred[P, R]):
    """A flow whose work is done, and done once, even if the server fails before or after it."""

    @property  # type: ignore[misc]
    def __class__(self) -> type:  # Prefect deploys only what is an instance of its `Flow`
        return type(self.real)

    def __reduce__(self) -> str:  # by name, like a function
        return self.fn.__name__

    def _build(self, prefect: Any) -> Any:
        return prefect.flow(_for_prefect(self.fn), **self._options)

    def __call__(self, *args: P.args, **kwargs: P.kwargs) -> R:
        if not is_recorded():
            return self.fn(*args, **kwargs)
        flow, results = self.real, list[R]()
        parent = import_module("prefect.context").FlowRunContext.get()
        # A retried parent would reuse its first try's subflows, which were for other times.
        anew = parent.model_copy(update={"detached": True}) if parent else nullcontext()
        token = _results.set(results)
        try:
            with _tolerantly(), anew:
                return flow(*args, **kwargs)
        except import_module("prefect.exceptions").CancelledRun:
            raise Stopped from None
        finally:
            _results.reset(token)
        with unrecorded():
            return results[0] if results else self.fn(*args, **kwargs)


def step(**options: Any) -> Callable[[Callable[P, R]], Step[P, R]]:
    """In place of `prefect.task`."""
    return partial(Step, options=options)


def pipeline(**options: Any) -> Callable[[Callable[P, R]], Pipeline[P, R]]:
    """In place of `prefect.flow`."""
    return partial(Pipeline, options=options)


def _for_prefect(work: Callable[P, R]) -> Callable[P, R]:
    @wraps(work)
    def flow(*args: P.args, **kwargs: P.kwargs) -> R:
        return _called(partial(work, *args, **kwargs))

    return flow


def _called(work: Callable[[], R]) -> R:
    try:
        _results.get([]).append(result := work())
    except Stopped:  # to Prefect, that would be a crash
        return import_module("prefect.states").Cancelled(message="Its backfill was stopped.")
    return result


@contextmanager
def _tolerantly() -> Iterator[None]:
    """Pass over what Prefect's client raises about its server. Our own requests raise no such."""
    import httpx

    try:
        yield
    except (httpx.HTTPStatusError, httpx.TransportError, RuntimeError) as error:
        # The check of the server's version wraps the error.
        cause = error.__cause__ if isinstance(error, RuntimeError) else error
        is_down = isinstance(cause, httpx.HTTPStatusError) and cause.response.is_server_error
        if not (is_down or isinstance(cause, httpx.TransportError)):
            raise
        log.warning("Prefect's server is in trouble (%s). The work goes on.", type(cause).__name__)


def artifact(function: str, *args: Any, **kwargs: Any) -> Any:
    """Call this function of `prefect.artifacts`, if there is a UI to show its result."""
    if is_recorded():
        with _tolerantly():
            return getattr(import_module("prefect.artifacts"), function)(*args, **kwargs)
    return None


def run_parameters() -> dict[str, Any]:
    return import_module("prefect.runtime.flow_run").parameters


def scheduled_start() -> datetime:
    """When this flow run was to start, which a retry keeps."""
    if not is_recorded():
        return now()
    return utc(import_module("prefect.runtime.flow_run").scheduled_start_time.isoformat())


def portable(function: Callable[..., R]) -> Callable[..., R]:
    """The function, as part of this flow run in whatever process it is called."""
    context = import_module("prefect.context").serialize_context() if is_recorded() else None
    return partial(_call_in, context, function)


def _call_in(context: dict[str, Any] | None, function: Callable[..., R], *arguments: Any) -> R:
    if context:
        set_defaults()
    with import_module("prefect.context").hydrated_context(context) if context else unrecorded():
        return function(*arguments)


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

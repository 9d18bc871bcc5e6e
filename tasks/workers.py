"""Where work runs beside the calling thread: in a backfill's workers, or on Dask."""

import logging
import operator
import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import contextmanager
from contextvars import copy_context
from typing import Any

from bcdg_core.base.compiled import share_cores
from bcdg_core.base.errors import BcdgError
from tasks.orchestration import Step, is_recorded, portable, stoppable

Call = Callable[..., Any]  # takes a function and its arguments

_IDLE_SECONDS = 30  # after which a process ends, so that a parent that is killed leaves no orphan


def side_by_side(work: Callable[[Call], None], count: int, *, nice: int, apart: bool) -> None:
    """Run `work` in this many threads, each with its own way of calling a function.

    With `apart`, all but the first thread call it in a process. If one thread fails or this one is
    interrupted, the others stop at their next step.
    """

    def worker(number: int) -> None:
        if hasattr(os, "nice"):  # of this thread, and of the threads and processes that it starts
            os.nice(max(0, nice - os.nice(0)))
        share_cores(None if apart else count)
        if not (apart and number):
            return work(operator.call)
        import loky  # Python's own pool would run the caller's script again

        with loky.ProcessPoolExecutor(1, timeout=_IDLE_SECONDS, initializer=share_cores) as process:
            return work(lambda task, *given: process.submit(portable(task), *given).result())

    with stoppable() as stop, ThreadPoolExecutor(count) as threads:
        try:
            # With a copy of the context, a flow that a thread calls is a subflow of this one.
            started = [threads.submit(copy_context().run, worker, n) for n in range(count)]
            for each in as_completed(started):
                each.result()
        finally:
            stop.set()


@contextmanager
def dask_client(cluster: int | str) -> Iterator[Any]:
    """A client of the scheduler at this address, or of this many local processes."""
    try:
        from distributed import Client
    except ImportError:
        raise BcdgError('the setting run.dask needs Dask: pip install ".[dask]"') from None
    local = {
        "n_workers": cluster,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        "silence_logs": logging.ERROR,
    }
    where: dict[str, Any] = {"address": cluster} if isinstance(cluster, str) else local
    try:
        client = Client(**where, set_as_default=False)
    except (OSError, ValueError) as error:
        raise BcdgError(f"setting run.dask: no Dask scheduler there: {error}") from None
    with client:
        yield client


@contextmanager
def on_dask(step: Step, cluster: int | str) -> Iterator[Callable[..., Any]]:
    """A function that takes the step's keywords, and runs it on the cluster."""
    with dask_client(cluster) as client:
        if not is_recorded():
            yield lambda **given: client.submit(step.fn, pure=False, **given).result()
            return
        from prefect_dask import DaskTaskRunner

        with DaskTaskRunner(address=client.scheduler.address) as runner:
            yield lambda **given: runner.submit(step.real, given).result()

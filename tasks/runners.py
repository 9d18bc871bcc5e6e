"""Where the elements' tasks run: on threads, or on Dask."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from prefect.task_runners import TaskRunner, ThreadPoolTaskRunner

from bcdg_core.compiled import thread_count
from bcdg_core.errors import BcdgError
from bcdg_core.settings.run import RunSettings

_MOST_AT_ONCE = 3  # each holds about 200 MB on the CONUS grid


@contextmanager
def task_runner(settings: RunSettings) -> Iterator[TaskRunner[Any]]:
    if settings.dask is None:
        threads = settings.concurrency or min(thread_count(), _MOST_AT_ONCE)
        runner: TaskRunner[Any] = ThreadPoolTaskRunner(max_workers=threads)
        with runner:
            yield runner
        return
    with _dask_runner(settings.dask) as dask_runner:
        try:
            dask_runner.client  # noqa: B018  (connects)
        except (OSError, ValueError) as error:
            raise BcdgError(f"setting run.dask: no Dask scheduler there: {error}") from None
        yield dask_runner


def _dask_runner(cluster: int | str) -> Any:
    try:
        from prefect_dask import DaskTaskRunner
    except ImportError:
        raise BcdgError("the setting run.dask needs Dask: pip install 'bcdg[dask]'") from None
    if isinstance(cluster, str):
        return DaskTaskRunner(address=cluster)
    local = {
        "n_workers": cluster,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        "silence_logs": logging.ERROR,
    }
    return DaskTaskRunner(cluster_kwargs=local)

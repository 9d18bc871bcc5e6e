"""Fetch what a run needs: a task for each source, side by side."""

from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from datetime import datetime

from bcdg_core.base import times
from bcdg_core.base.settings import Settings
from bcdg_core.products import PRODUCTS
from bcdg_core.runs.layout import RAW
from tasks.orchestration import step
from tasks.services.plan import Plan
from tasks.services.store import Downloads, collect

download_source = step(name="download", task_run_name="download {source.name}")(collect)


def download(
    product: str, time: datetime, settings: Settings, *, now: datetime | None = None
) -> Downloads:
    """The run's raw files, kept under `raw` in the output folder. A source's failure is listed."""
    now, store = now or times.now(), settings.out / RAW
    sources = Plan(PRODUCTS[product], time, settings, store, now).sources()
    # Threads of their own: the flow's runner has one for each core, and these mostly wait.
    with ThreadPoolExecutor(max_workers=len(sources) or 1) as pool:
        results = [
            pool.submit(copy_context().run, download_source, source, store, settings.download, now)
            for source in sources
        ]
    return sum((result.result() for result in results), Downloads())

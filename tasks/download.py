"""Fetch what a run needs: a task for each source, side by side."""

from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from datetime import datetime

from bcdg_core.base import times
from bcdg_core.base.settings import Settings
from bcdg_core.grids import load_grid
from bcdg_core.products import PRODUCTS
from bcdg_core.runs.layout import RAW
from bcdg_core.runs.operations import RunIndex
from tasks.orchestration import step
from tasks.services.plan import Plan
from tasks.services.store import Downloads, Source, collect

download_source = step(name="download", task_run_name="download {source.name}")(collect)


def download(
    product: str, time: datetime, settings: Settings, *, now: datetime | None = None
) -> Downloads:
    """The run's raw files, kept under `raw` in the output folder. A source's failure is listed."""
    now, store = now or times.now(), settings.out / RAW
    sources = Plan(PRODUCTS[product], time, settings, store, now).sources()
    # A run that was whole without some optional file does not miss it, so it needs no network.
    index = RunIndex(settings.out, PRODUCTS[product], load_grid(settings.grid).name)
    stored = index.published(time)
    was_whole = bool(stored and not stored.failed_sources)

    def fetch(source: Source) -> Downloads:
        wary = all(f.optional and (was_whole or (store / f.name).exists()) for f in source.wanted)
        return download_source(source, store, settings.download, now, wary)

    # Threads of their own: the flow's runner has one for each core, and these mostly wait.
    with ThreadPoolExecutor(max_workers=len(sources) or 1) as pool:
        results = [pool.submit(copy_context().run, fetch, source) for source in sources]
    downloads = sum((result.result() for result in results), Downloads())
    if not was_whole:
        downloads.failures = downloads.given_up | downloads.failures
    return downloads

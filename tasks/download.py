"""Fetching what a run needs, and asking whether what a published run lacked has arrived."""

from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from datetime import datetime

from bcdg_core.base.errors import BcdgError
from bcdg_core.base.settings import Settings
from bcdg_core.base.times import HOUR, now
from bcdg_core.grids import load_grid
from bcdg_core.io.model import ModelFiles
from bcdg_core.io.readers.source import path_label
from bcdg_core.products import PRODUCTS
from bcdg_core.runs.inputs import input_files, readings_for
from bcdg_core.runs.layout import RAW
from bcdg_core.runs.operations import RunIndex, as_scheduled
from bcdg_core.runs.record import RunRecord
from tasks.orchestration import step
from tasks.services.plan import Needs
from tasks.services.raw_files import Downloads, Supply, collect

_FEED_MAY_LAG = 3 * HOUR
_REST_AFTER_REFUSAL = 6 * HOUR  # or input that makes a run worse would be tried every hour

download_source = step(name="download", task_run_name="download {source.name}")(collect)


def download(product: str, time: datetime, settings: Settings) -> Downloads:
    """The run's raw files, kept under `raw` in the output folder. A source's failure is listed."""
    asked, store = now(), settings.out / RAW
    sources = Needs(PRODUCTS[product], time, settings, store, asked).sources()
    # A run that was whole without some optional file does not miss it, so it needs no network.
    index = RunIndex(settings.out, PRODUCTS[product], load_grid(settings.grid).name)
    stored = index.published(time)
    was_whole = bool(stored and not stored.failed_sources)

    def fetch(source: Supply) -> Downloads:
        wary = all(f.optional and (was_whole or (store / f.name).exists()) for f in source.wanted)
        return download_source(source, store, settings.download, asked, wary)

    # Threads of their own: the flow's runner has one for each core, and these mostly wait.
    with ThreadPoolExecutor(max_workers=len(sources) or 1) as pool:
        results = [pool.submit(copy_context().run, fetch, source) for source in sources]
    downloads = sum((result.result() for result in results), Downloads())
    if not was_whole:
        downloads.failures = downloads.given_up | downloads.failures
    return downloads


def has_arrived(record: RunRecord, settings: Settings) -> bool:
    if record.refused and now() - record.refused < _REST_AFTER_REFUSAL:
        return False
    try:
        return (_is_in_the_feed if settings.input else _can_be_had)(record, settings)
    except (BcdgError, OSError):  # such as a full disk, which the newest run reports
        return False


def awaited(record: RunRecord) -> set[str]:
    """The sources that were not yet due. An early analysis has heard from all, if only in part."""
    return set(record.early) if PRODUCTS[record.product].is_forecast else set()


def awaits_hours(record: RunRecord, settings: Settings) -> bool:
    """Whether a forecast's later hours may yet come. One's own feed does not say if they will."""
    if not settings.input:
        return bool(awaited(record))
    product = as_scheduled(record.product, settings)
    last = record.time + product.hours(settings.max_hours) * HOUR
    is_short = product.is_forecast and all(valid < last for valid in record.valid_times)
    return is_short and now() < record.time + product.delay + _FEED_MAY_LAG


def _can_be_had(record: RunRecord, settings: Settings) -> bool:
    """Each source that the run lacked is asked, and what comes is kept for the next run."""
    early, failed = awaited(record), set(record.failed_sources)
    if not (early or failed):
        return False
    plan = Needs(PRODUCTS[record.product], record.time, settings, settings.out / RAW, now())
    lacking = (source for source in plan.sources() if source.name in early | failed)
    asked = (collect(each, plan.store, settings.download, plan.now, wary=True) for each in lacking)
    got = sum(asked, Downloads())
    if failed.difference(got.failures, got.given_up):
        return True
    # One that was not due has come, or its stand-in has, or it is overdue and a fault.
    is_new = not set(map(path_label, got.files)) <= {file.path for file in record.inputs}
    return bool(early.difference(got.early) and (is_new or got.failures.keys() - failed))


def _is_in_the_feed(record: RunRecord, settings: Settings) -> bool:
    """A feed changes all the time, so only what it holds for this run counts."""
    readings = readings_for(PRODUCTS[record.product], record.time, settings, settings.input)
    files = input_files(readings.values())
    rows = {file.path: file.rows for file in record.inputs}
    broken, was_broken = ({f.path for f in each if f.error} for each in (files, record.inputs))
    if was_broken - broken or any(file.rows > rows.get(file.path, 0) for file in files):
        return True
    models = {path for reading in readings.values() for path in reading.model_files}
    new_models = (path for path in models if path_label(path) not in rows)
    return bool(ModelFiles(new_models, latest_cycle=record.time).fields)

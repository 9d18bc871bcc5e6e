"""Pruning the output tree."""

import logging
from datetime import UTC, datetime, timedelta
from pathlib import Path

from prefect import task
from prefect.cache_policies import NO_CACHE

from bcdg_core.operations.retention import prune_raw, prune_runs
from bcdg_core.output import layout
from bcdg_core.output.report import write_index

log = logging.getLogger("bcdg")


@task(cache_policy=NO_CACHE)
def prune(out: Path, keep_days: float) -> None:
    cutoff = datetime.now(UTC) - timedelta(days=keep_days)
    runs, files = prune_runs(out, cutoff), prune_raw(out, cutoff)
    log.info("Deleted %d runs and %d raw files older than %g days.", runs, files, keep_days)
    if runs and (out / layout.INDEX).exists():
        write_index(out)

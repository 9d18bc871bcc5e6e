"""What the commands that analyse without Prefect have in common."""

from collections.abc import Callable, Sequence
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path

import pandas as pd

from bcdg_cli.outputs import say_briefly, say_of_input
from bcdg_core.base.errors import InputError
from bcdg_core.base.progress import showing_progress
from bcdg_core.base.times import HOUR, this_hour
from bcdg_core.io.readers import read_files
from bcdg_core.products import PRODUCTS
from bcdg_core.products.request import Request
from bcdg_core.quality.history import HOURS_MADE
from bcdg_core.quality.selection import unmatched_names

_MOST_LINES = 5


@showing_progress()
def read_reports(
    files: Sequence[Path], time: datetime | None, request: Request, *others: Request
) -> pd.DataFrame:
    """The reports in the files. Model files among them become the requests' background.

    What was skipped is said on standard error.
    """
    if not files:
        raise InputError("name at least one file or folder of reports")
    settings = request.settings
    read = partial(
        read_files,
        files,
        time=time,
        stations=settings.stations,
        settings=settings.reading,
        undated=this_hour(),
    )
    reading, margin = None, max(timedelta(minutes=30), settings.prepare.window)
    if time and request.element.name in PRODUCTS["hourly"].elements:
        # Of a large archive, only the hours that quality control looks at are read.
        reading = read(
            window=(time - HOURS_MADE * HOUR - margin, time + margin),
            kinds={"observations"},
        )
    if (
        reading is None
        or reading.reports.empty
        or (time and reading.reports["time"].max() < time - margin)
    ):
        reading = read()
    if reading.reports.empty:
        raise InputError(reading.why_empty())
    damaged, *_ = [each.use_models(reading.model_files) for each in (request, *others)]
    remarks = (
        reading.errors
        + damaged
        + unmatched_names(reading.reports, settings.prepare)
        + reading.losses()
        + reading.notes
    )
    say_of_input(remarks)
    return reading.reports


@showing_progress()
def over_times(
    work: Callable[[pd.DataFrame], pd.DataFrame],
    reports: pd.DataFrame,
    request: Request,
    *,
    time: datetime | None = None,
    every: int = 1,
) -> pd.DataFrame:
    rows, remarks = request.over_times(work, reports, time, every)
    say_briefly(remarks, _MOST_LINES, "they are for other times")
    return rows

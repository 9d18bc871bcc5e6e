"""The daily analysis."""

from datetime import datetime
from typing import Any

from bcdg_core.base.settings import Settings
from bcdg_core.products import DAILY
from bcdg_core.runs.record import RunRecord
from flows.frame import product_flow, running
from tasks.extras import present
from tasks.steps import (
    analyze_elements,
    enforce_consistency,
    export_grib2,
    ingest,
    prepare,
    publish,
)


@product_flow(DAILY)
def daily(
    date: datetime | str | None = None,
    settings: Settings | None = None,
    *,
    overwrite: bool = False,
    **options: Any,
) -> RunRecord:
    """Analyse a day's maximum, minimum and precipitation, each with its expected error.

    Args:
        date: Such as 2017-01-11, from local midnight on. The default is the newest that is due.
        settings: All of the settings. Without it, they are loaded as the command loads them.
        overwrite: Replace a stored run of this date even if it is clearly better.
        options: In place of the command's flags, such as `input=["ghcn/"], grid="alps.nc"`.
    """
    with running(DAILY, date, settings, options, overwrite) as run:
        reports = ingest(run)
        points = prepare(run, reports)
        fields = analyze_elements(run, points)
        consistent = enforce_consistency(run, fields)
        record = publish(run, export_grib2(run, consistent))
        present(run, record)
    return record

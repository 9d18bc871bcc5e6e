"""Forecasts from a model and the stations."""

from datetime import datetime
from typing import Any

from bcdg_core.base.settings import Settings
from bcdg_core.products import FORECAST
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


@product_flow(FORECAST)
def forecast(
    cycle: datetime | str | None = None,
    settings: Settings | None = None,
    *,
    overwrite: bool = False,
    **options: Any,
) -> RunRecord:
    """Grid a model's forecasts, corrected by the stations' reports, as far as the model goes.

    Args:
        cycle: The hour of issue, from which leads count. The default is the newest that is due.
        settings: All of the settings. Without it, they are loaded as the command loads them.
        overwrite: Replace a stored run of this time even if it is clearly better.
        options: In place of the command's flags, such as `input=["gfs/", "farms.csv"]`.

    Example:
        >>> files = ["forecasts.csv", "demo"]
        >>> run = forecast("2017-01-11T16:00Z", input=files, grid="conus5km", elements=["temp"])
        >>> run.status, len(run.elements["temp"].valid_times)
        ('ok', 2)
    """
    with running(FORECAST, cycle, settings, options, overwrite) as run:
        reports = ingest(run)
        points = prepare(run, reports)
        fields = analyze_elements(run, points)
        consistent = enforce_consistency(run, fields)
        record = publish(run, export_grib2(run, consistent))
        present(run, record)
    return record

"""Gridded MOS."""

from datetime import datetime
from typing import Any

from bcdg_core.base.settings import Settings
from bcdg_core.products import MOS
from bcdg_core.runs.record import RunRecord
from flows.frame import product_flow, running
from tasks.extras import present
from tasks.steps import (
    analyze_elements,
    check_stations,
    enforce_consistency,
    export_grib2,
    ingest,
    prepare,
    publish,
)


@product_flow(MOS)
def mos(
    cycle: datetime | str | None = None,
    settings: Settings | None = None,
    *,
    overwrite: bool = False,
    **options: Any,
) -> RunRecord:
    """Grid a cycle of MOS forecasts, merged with the cycle before, out to 192 hours.

    Args:
        cycle: Such as 2021-01-03T12:00Z. The default is the newest that is due.
        settings: All of the settings. Without it, they are loaded as the command loads them.
        overwrite: Replace a stored run of this time even if it is clearly better.
        options: In place of the command's flags, such as `input=["mav.txt"], max_hours=48`.

    Example:
        >>> run = mos("2017-01-11T16:00Z", input="forecasts.csv", grid="conus5km")
        >>> [time.hour for time in run.elements["temp"].valid_times]
        [17, 18]
    """
    with running(MOS, cycle, settings, options, overwrite) as run:
        reports = ingest(run)
        points = prepare(run, reports)
        points = check_stations(run, points)
        fields = analyze_elements(run, points)
        consistent = enforce_consistency(run, fields)
        record = publish(run, export_grib2(run, consistent))
        present(run, record)
    return record

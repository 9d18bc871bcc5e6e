"""The hourly analysis."""

from datetime import datetime
from typing import Any

from bcdg_core.base.settings import Settings
from bcdg_core.products import HOURLY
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


@product_flow(HOURLY)
def hourly(
    time: datetime | str | None = None,
    settings: Settings | None = None,
    *,
    overwrite: bool = False,
    **options: Any,
) -> RunRecord:
    """Analyse one hour's observations, and publish the grids with their expected errors.

    Args:
        time: The hour, in UTC unless it names a zone. The default is the newest that is due.
        settings: All of the settings. Without it, they are loaded as the command loads them.
        overwrite: Replace a stored run of this time even if it is clearly better.
        options: In place of the command's flags, such as `input=["metar/"], grid="conus5km"`.

    Example:
        >>> run = hourly("2017-01-11T18:00Z", input="demo", grid="conus5km", elements=["temp"])
        >>> run.status, run.elements["temp"].files
        ('ok', ['ds.temp.bin', 'ds.utemp.bin'])
    """
    with running(HOURLY, time, settings, options, overwrite) as run:
        reports = ingest(run)
        points = prepare(run, reports)
        points = check_stations(run, points)
        fields = analyze_elements(run, points)
        consistent = enforce_consistency(run, fields)
        record = publish(run, export_grib2(run, consistent))
        present(run, record)
    return record

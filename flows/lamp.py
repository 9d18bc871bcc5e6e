"""Gridded LAMP."""

from datetime import datetime
from typing import Any

from bcdg_core.base.settings import Settings
from bcdg_core.products import LAMP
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


@product_flow(LAMP)
def lamp(
    cycle: datetime | str | None = None,
    settings: Settings | None = None,
    *,
    overwrite: bool = False,
    **options: Any,
) -> RunRecord:
    """Grid an hour's LAMP forecasts, given detail by observations and MOS, out to 25 hours.

    Args:
        cycle: The hour: 18:00 for the bulletin of 1830 UTC. The default is the newest that is due.
        settings: All of the settings. Without it, they are loaded as the command loads them.
        overwrite: Replace a stored run of this time even if it is clearly better.
        options: In place of the command's flags, such as `input=["lamp/"], elements=["temp"]`.

    Example:
        >>> from bcdg_core import read
        >>> read("forecasts.csv").assign(network="lamp").to_csv("lamp.csv", index=False)
        >>> files = ["lamp.csv", "demo"]
        >>> run = lamp("2017-01-11T16:00Z", input=files, grid="conus5km", elements=["temp"])
        >>> run.status, len(run.elements["temp"].valid_times)  # degraded, for want of MOS
        ('degraded', 2)
    """
    with running(LAMP, cycle, settings, options, overwrite) as run:
        reports = ingest(run)
        points = prepare(run, reports)
        points = check_stations(run, points)
        fields = analyze_elements(run, points)
        consistent = enforce_consistency(run, fields)
        record = publish(run, export_grib2(run, consistent))
        present(run, record)
    return record

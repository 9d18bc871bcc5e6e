"""Gridded LAMP."""

from datetime import datetime
from typing import Any

from bcdg_core.output.record import RunRecord
from bcdg_core.products import LAMP
from bcdg_core.settings import Settings
from flows.frame import product_flow, running
from tasks.grids import make_grids
from tasks.reports import augment_forecasts, fetch, read
from tasks.results import present, publish


@product_flow(LAMP)
def lamp(
    cycle: datetime | str | None = None, settings: Settings | None = None, **options: Any
) -> RunRecord:
    """Grid an hour's LAMP forecasts, given detail by observations and MOS, out to 25 hours.

    Args:
        cycle: The hour: 18:00 for the bulletin of 1830 UTC. The default is the newest that is due.
        settings: All of the settings. Without it, they are loaded as the command loads them.
        options: In place of the command's flags, such as `input=["lamp/"], elements=["temp"]`.
    """
    with running(LAMP, cycle, settings, options) as run:
        read(run, fetch(run))
        augment_forecasts(run)
        record = publish(run, make_grids(run))
        present(run, record)
    return record

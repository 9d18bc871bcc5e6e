"""The hourly analysis."""

from datetime import datetime
from typing import Any

from bcdg_core.output.record import RunRecord
from bcdg_core.products import HOURLY
from bcdg_core.settings import Settings
from flows.frame import product_flow, running
from tasks.grids import make_grids
from tasks.reports import choose_observations, fetch, read
from tasks.results import present, publish


@product_flow(HOURLY)
def hourly(
    time: datetime | str | None = None, settings: Settings | None = None, **options: Any
) -> RunRecord:
    """Analyse one hour's observations, and publish the grids with their expected errors.

    Args:
        time: The hour, in UTC unless it names a zone. The default is the newest that is due.
        settings: All of the settings. Without it, they are loaded as the command loads them.
        options: In place of the command's flags, such as `input=["metar/"], grid="conus5km"`.
    """
    with running(HOURLY, time, settings, options) as run:
        read(run, fetch(run))
        choose_observations(run)
        record = publish(run, make_grids(run))
        present(run, record)
    return record

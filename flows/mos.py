"""Gridded MOS."""

from datetime import datetime
from typing import Any

from bcdg_core.output.record import RunRecord
from bcdg_core.products import MOS
from bcdg_core.settings import Settings
from flows.frame import product_flow, running
from tasks.grids import make_grids
from tasks.reports import fetch, merge_cycles, read
from tasks.results import present, publish


@product_flow(MOS)
def mos(
    cycle: datetime | str | None = None, settings: Settings | None = None, **options: Any
) -> RunRecord:
    """Grid a cycle of MOS forecasts, merged with the cycle before, out to 192 hours.

    Args:
        cycle: Such as 2021-01-03T12:00Z. The default is the newest that is due.
        settings: All of the settings. Without it, they are loaded as the command loads them.
        options: In place of the command's flags, such as `input=["mav.txt"], max_hours=48`.
    """
    with running(MOS, cycle, settings, options) as run:
        read(run, fetch(run))
        merge_cycles(run)
        record = publish(run, make_grids(run))
        present(run, record)
    return record

"""The times of the reports that a run can use."""

from datetime import datetime

from bcdg_core.settings import Settings
from bcdg_core.times import HOUR

PREVIOUS_CYCLE = 12 * HOUR
# MOS may come only twice a day, and a cycle's first forecast is for six hours ahead.
OLDEST_MOS = 18 * HOUR


def input_window(
    product: str, time: datetime, settings: Settings
) -> dict[str, tuple[datetime, datetime]]:
    """First and last time of the "observations", and first and last cycle of the "forecasts"."""
    if product == "mos":
        return {
            "forecasts": (time - PREVIOUS_CYCLE if settings.prepare.merge_cycles else time, time)
        }
    # Up to the half hour, so that a report which just misses the window is listed as such.
    observations = (time - HOUR - settings.prepare.window, time + HOUR / 2)
    return {"observations": observations, "forecasts": (time - OLDEST_MOS, time + HOUR / 2)}
